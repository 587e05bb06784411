"""``at`` and ``exclude``."""

import time
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from repbid.errors import InputError, StoreError
from repbid.serving import Bidder, load
from tests.serving.rows import CA, DAY, row, store, table

NEXT = DAY + timedelta(1)
NEW_YORK = {"timezone": "America/New_York", "format_version": 2}
HIGH = {"bid_cpm": [5, 6]}
#: DAY is a Monday.
MORNING = row("morning", dayparts=[360, 600], **HIGH, **NEW_YORK)


def winner(bidder, **options):
    bid = bidder.bid("news", CA, **options)
    return bid and bid.contract_id


@pytest.fixture
def bidder():
    return Bidder.from_table(table(MORNING, row("steady", **NEW_YORK)), DAY)


LOCAL = [datetime(2026, 6, 1, *clock) for clock in [(10, 0), (5, 59, 59), (9, 59, 59), (6, 0)]]
AWARE = [(moment + timedelta(hours=4)).replace(tzinfo=UTC) for moment in LOCAL]


@pytest.mark.parametrize("times", [LOCAL, AWARE], ids=["on the plan's clock", "with a zone"])
@pytest.mark.parametrize("column", [list, pa.array, pd.Series, pd.DatetimeIndex, np.array])
def test_a_day_part_is_kept_to_the_second_and_the_others_get_the_rest(bidder, times, column):
    expected = ["steady", "steady", "morning", "morning"]
    assert [winner(bidder, at=at) for at in times] == expected
    assert bidder.bid_batch("news", CA, size=4, at=column(times)).contract_id.tolist() == expected
    assert [bidder.claim("news", "morning", at=at) for at in times] == [0, 0, 1, 1]


def test_without_at_the_clock_decides_and_on_another_day_only_whole_days_are_served(bidder, monkeypatch):
    for now, expected in [(AWARE[3], "morning"), (AWARE[0], "steady"), (AWARE[3] + timedelta(7), "steady")]:
        monkeypatch.setattr(time, "time", now.timestamp)
        assert winner(bidder) == bidder.bid_batch("news", CA, size=1).contract_id[0] == expected
    ends_later = row(end_time=datetime(2026, 6, 2, 12, tzinfo=UTC), **NEW_YORK)
    assert winner(Bidder.from_table(table(ends_later), DAY)) == "spring"


def test_a_whole_day_flight_is_served_without_at_where_the_day_has_periods():
    rows = table(
        MORNING | {"minutes": [360, 600]},
        row("steady", minutes=[360, 600], bid_cpm=[3, 4], **NEW_YORK),
        row("steady", minutes=[0, 360, 600, 1440], **NEW_YORK),
    )
    assert Bidder.from_table(rows, DAY).bid("news", CA).bid_cpm <= 2
    with pytest.raises(StoreError, match="repeats a segment"):
        Bidder.from_table(pa.concat_tables([rows, table(row("all day", **NEW_YORK))]), DAY)


def test_at_chooses_the_day_of_the_limits():
    bidder = Bidder.from_table(table(row(daily_cap=2, remaining_impressions=3, end_date=NEXT)), DAY)
    before, today, tomorrow, after = (datetime(2026, 6, 1, 12) + timedelta(n) for n in range(-1, 3))
    assert bidder.claim("news", "spring", 5, at=today) == 2
    days = [before, today, tomorrow, after]
    assert [winner(bidder, at=at) for at in days] == [None, None, "spring", None]
    assert bidder.bid_batch("news", CA, size=4, at=days).contract.tolist() == [-1, -1, 0, -1]
    assert winner(bidder, at=tomorrow) == "spring"
    bidder.record_win("news", "spring", at=tomorrow)
    assert winner(bidder, at=tomorrow) is None
    assert bidder.wins() == {("news", "spring", DAY): 2, ("news", "spring", NEXT): 1}


def test_the_hour_that_the_clock_skips_is_never_open():
    day, vienna = date(2026, 3, 29), {"timezone": "Europe/Vienna", "format_version": 2}
    rows = table(row(plan_date=day, dayparts=[6 * 1440 + 120, 6 * 1440 + 210], **vienna))
    minutes = pd.date_range("2026-03-28 23:00", periods=23 * 60, freq="min", tz="UTC")
    served = minutes[
        Bidder.from_table(rows, day).bid_batch("news", CA, size=23 * 60, at=minutes).contract == 0
    ]
    assert (len(served), f"{served[0].tz_convert('Europe/Vienna'):%H:%M}") == (30, "03:00")


def test_the_others_win_an_excluded_contracts_auctions():
    bidder = Bidder.from_table(table(row("101", **HIGH), row("b"), row("b", segment="*", targeting="")), DAY)
    for exclude in (["101"], "101", {101}, ("101", "ended"), iter(["101"])):
        assert winner(bidder, exclude=exclude) == "b"
    assert (winner(bidder, exclude=[]), winner(bidder, exclude=["b", "101"])) == ("101", None)
    assert bidder.bid("news", {"region": "TX"}, exclude=["b"]) is None
    assert bidder.bid_batch("news", CA, size=2, exclude=["101"]).contract_id.tolist() == ["b", "b"]
    each = [["101"], [], ["101", "b"]]
    for column in (list, pa.array, pd.Series):
        assert bidder.bid_batch("news", CA, size=3, exclude=column(each)).contract_id.tolist() == [
            "b",
            "101",
            None,
        ]


def test_a_frequency_cap_costs_the_others_nothing():
    bidder, seen = Bidder.from_table(table(row("capped", **HIGH), row("other")), DAY), {}
    winners = []
    for reader in list(range(20)) * 3:
        winners.append(winner(bidder, exclude=seen.get(reader)))
        seen[reader] = ["capped"]
    assert (winners.count("capped"), winners.count("other")) == (20, 40)


def test_a_replan_that_pauses_and_resumes_a_contract_keeps_its_count(tmp_path):
    bidder = load(store(tmp_path, row(daily_cap=5), row("other", cdf=[1, 1])), DAY)
    bidder.record_win("news", "spring", 4)
    store(tmp_path, row("other", cdf=[1, 1], run_id="paused"))
    assert bidder.refresh()
    assert (winner(bidder), bidder.claim("news", "spring")) == (None, 0)
    store(tmp_path, row(daily_cap=7, run_id="resumed"))
    assert bidder.refresh()
    assert bidder.claim("news", "spring", 9) == 3


@pytest.mark.parametrize("at", ["2026-06-01T08:00", DAY, 1_780_000_000, pd.NaT])
def test_what_is_not_a_time_is_refused(bidder, at):
    with pytest.raises(InputError, match="Give a datetime"):
        winner(bidder, at=at)
    with pytest.raises(InputError, match="Give a datetime"):
        bidder.bid_batch("news", CA, size=1, at=at)


def test_columns_of_the_wrong_length_are_refused(bidder):
    with pytest.raises(InputError, match="4 times for 2 auctions"):
        bidder.bid_batch("news", CA, size=2, at=LOCAL)
    with pytest.raises(InputError, match="1 lists for 2 auctions"):
        bidder.bid_batch("news", CA, size=2, exclude=[["steady"]])
    with pytest.raises(InputError, match="none missing"):
        bidder.bid_batch("news", CA, size=2, at=pd.Series([LOCAL[0], None]))


def test_tables_of_the_first_release_keep_their_meaning():
    rows = table(
        row("float", segment="region=101.0"),
        row("literal", segment="*", targeting="region=/a/*|1..3"),
        row("other", segment="region=101"),
    )
    bidder = Bidder.from_table(rows.select(rows.column_names[:13]), DAY)
    values = [" 101.0", 101.0, "/a/*", "1..3", "/a/b", "2"]
    expected = ["float", "other", "literal", "literal", None, None]
    assert [(bid := bidder.bid("news", {"region": v})) and bid.contract_id for v in values] == expected

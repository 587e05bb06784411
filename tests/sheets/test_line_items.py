"""Status, times, goals, day parts, pacing and rates, as ad servers and people write them."""

from datetime import UTC, date, datetime

import pyarrow as pa
import pytest
from pyarrow import parquet

from repbid.contracts import parse_contracts, read_contracts
from repbid.errors import InputError
from repbid.model.contract import OPEN_END
from repbid.settings.sheets import SheetSettings
from tests.sheets.files import HEADER, NAMES, ROWS, saved, text

NEW_YORK = "America/New_York"
BASE = dict(zip(HEADER, ROWS[0], strict=True))


def one(zone=NEW_YORK, **cells):
    """The contract of a row with these cells, and its warnings."""
    warnings = []
    (contract,) = parse_contracts([BASE | cells], NAMES, timezone=zone, warn=warnings.append)
    return contract, warnings


def utc(text):
    return text and datetime.fromisoformat(f"2026-{text}Z")


@pytest.mark.parametrize(
    ("status", "words"),
    [
        ("active", ["", "Delivering", "READY", "DELIVERY_EXTENDED", True]),
        ("paused", ["Paused", "PAUSED_INVENTORY_RELEASED", "Paused (inventory released)", "inactive", False]),
        ("draft", ["DRAFT", "Pending approval"]),
        ("canceled", ["Cancelled", "CANCELED", "Completed", "archived"]),
    ],
)
def test_statuses(status, words):
    assert [(c.status, warnings) for c, warnings in (one(Status=word) for word in words)] == [
        (status, [])
    ] * len(words)


def test_an_unknown_status_is_active_with_a_warning_until_a_setting_maps_it(tmp_path):
    contract, (warning,) = one(status="Pausiert")
    assert contract.active
    assert 'contracts.statuses = { "Pausiert" = "paused" }' in warning
    content = text([[*HEADER, "Status"], [*ROWS[0], "PAUSIERT"]])
    assert (
        read_contracts(saved(tmp_path, content, statuses={"Pausiert": "paused"}), NAMES)[0].status == "paused"
    )


@pytest.mark.parametrize(
    ("start", "end", "days", "times"),
    [
        ("2026-06-15T04:00:00Z", "2026-07-01T03:59:00Z", (15, 30), (None, None)),
        ("6/15/26 12:00 AM EDT", "6/30/26 11:59\u202fPM EDT", (15, 30), (None, None)),
        ("2026-06-15 00:00", "2026-06-30 00:00", (15, 30), (None, None)),
        ("46188.395833333336", 46203.9993055, (15, 30), ("06-15T13:30", None)),
        ("2026-06-15", "2026-06-30 24:00", (15, 30), (None, None)),
        ("2026-06-10T00:00:00-04:00", "2026-06-15T00:00:00-04:00", (10, 14), (None, None)),
        ("2026-06-16T00:00:00Z", "2026-06-20T23:59:00Z", (15, 20), ("06-16T00:00", "06-21T00:00")),
        ("2026-06-15T23:59:00-04:00", "2026-06-20T23:59:59-04:00", (15, 20), ("06-16T03:59", None)),
        ("2026-06-15T12:00:00-04:00", "Jun 30, 2026 at 5 pm", (15, 30), ("06-15T16:00", "06-30T21:00")),
        ("15.6.2026 08:30 CEST", "30.6.2026 6:00 Europe/Vienna", (15, 29), ("06-15T06:30", None)),
        ("6/15/26 9:00 AM PT", "2026-06-30 12:00 GMT+5:30", (15, 30), ("06-15T16:00", "06-30T06:30")),
        (
            datetime(2026, 6, 15, 9),
            datetime(2026, 6, 30, tzinfo=UTC),
            (15, 29),
            ("06-15T13:00", "06-30T00:00"),
        ),
    ],
)
def test_a_flight_is_local_days_and_instants(start, end, days, times):
    contract, warnings = one(start_date=start, end_date=end)
    assert (contract.start_date, contract.end_date) == tuple(date(2026, 6, day) for day in days)
    assert (contract.start_time, contract.end_time, warnings) == (*map(utc, times), [])


def test_a_zone_name_of_several_meanings_is_read_only_in_the_runs_own_zone():
    assert one("Asia/Kolkata", start_date="2026-06-15 12:00 IST")[0].start_time == utc("06-15T06:30")
    assert one("Asia/Shanghai", start_date="2026-06-15 12:00 CST")[0].start_time == utc("06-15T04:00")
    assert one(start_date="2026-01-15 12:00 CST")[0].start_time == utc("01-15T18:00")
    assert one("Asia/Kolkata", end_date="2026-06-30T18:29:00Z")[0].end_time is None
    with pytest.raises(InputError, match="zone 'IST', which is unknown or has several meanings"):
        one(start_date="2026-06-15 12:00 IST")


def test_winter_time_in_summer_is_taken_at_its_word_with_a_warning():
    contract, (warning,) = one(end_date="6/30/26 11:59 PM EST")
    assert (contract.end_date, contract.end_time) == (date(2026, 7, 1), utc("07-01T05:00"))
    assert "EST is read as UTC-0500" in warning


def test_dates_that_a_table_stores_as_utc_timestamps_stay_whole_days(tmp_path):
    row = BASE | {"start_date": utc("06-01T00:00"), "end_date": utc("06-30T00:00")}
    parquet.write_table(pa.Table.from_pylist([row]), tmp_path / "book")
    section, warnings = SheetSettings(path=str(tmp_path / "book")), []
    (contract,) = read_contracts(section, NAMES, timezone=NEW_YORK, warn=warnings.append)
    assert (contract.start_date.day, contract.end_date.day, contract.timed) == (1, 30, False)
    assert "read as whole days" in warnings[0]


@pytest.mark.parametrize(
    ("cells", "share"),
    [
        ({"impressions": "100%"}, 1),
        ({"impressions": "12,5 %"}, 0.125),
        ({"impressions": "0.5%"}, 0.005),
        ({"impressions": "12.125%", "goal_type": "percentage"}, 0.12125),
        ({"impressions": 100, "Goal type": "Percentage"}, 1),
    ],
)
@pytest.mark.parametrize("end", ["", "Unlimited", "9999-12-31T23:59:59Z"])
def test_a_share_of_voice_may_have_no_end(cells, share, end):
    contract, warnings = one(end_date=end, **cells)
    assert (contract.share, contract.impressions, contract.end_date, warnings) == (share, 0, OPEN_END, [])


def test_a_number_of_impressions_with_no_end_is_delivered_at_once():
    contract, (warning,) = one(end_date="Unlimited")
    assert (contract.end_date, contract.pacing) == (OPEN_END, "asap")
    assert "as fast as possible" in warning
    assert one(end_date="Unlimited", pacing="asap")[1] == []


def test_day_parts_pacing_rate_and_float_ids():
    cells = {"Day parts": "Sat 22:00-02:00", "pacing": "FRONTLOADED", "rate_cpm": "$12.50"}
    contract, warnings = one(contract_id="6543210987.0", publisher="7.0", targeting="region!=102.0", **cells)
    assert contract.dayparts.text == "Sat 22:00-24:00; Sun 00:00-02:00"
    assert (contract.pacing, contract.rate_cpm, warnings) == ("front_loaded", 12.5, [])
    assert (contract.contract_id, contract.publisher, str(contract.targeting)) == (
        "6543210987",
        "7",
        "region!=102",
    )


@pytest.mark.parametrize(
    ("cells", "said"),
    [
        ({"end_date": ""}, "end_date is empty"),
        ({"end_date": "Unlimited", "pacing": "even"}, "no flight to pace over"),
        ({"start_date": "2026-06-30 14:00", "end_date": "2026-06-30 09:00"}, "is before start_date"),
        ({"impressions": "0%"}, "above 0% and at most 100%"),
        ({"impressions": 5000, "goal_type": "percentage"}, "at most 100%"),
        ({"impressions": "50,000", "goal_type": "sponsorship"}, "may be impressions or a percentage"),
        ({"impressions": "100.000", "goal_type": "percentage"}, "may be impressions or a percentage"),
        ({"impressions": 0.3, "goal_type": "percentage"}, "a fraction or a percentage"),
        ({"goal_type": "Clicks"}, "goal_type is 'Clicks'"),
        ({"goal_type": "DAILY"}, "of the whole flight"),
        ({"dayparts": "mornings"}, "in dayparts, 'mornings'"),
    ],
)
def test_what_cannot_be_planned_is_refused(cells, said):
    with pytest.raises(InputError, match=said):
        one(**cells)


@pytest.mark.parametrize(
    ("cells", "said"),
    [
        (
            {"Frequency cap": "1 per user per day"},
            "'Frequency cap' is ignored, but it looks like a restriction on 'spring'",
        ),
        ({"dailyCap": 500}, "Nothing enforces it"),
        ({"Geo targeting": "US"}, "use the targeting column"),
        ({"Start time": "09:00"}, "Write the time and its zone in start_date"),
        ({"Is paused": True}, "contracts.columns.status"),
        ({"Stage": "Paused"}, "contracts.columns.status"),
        ({"Product": "Sponsorship"}, "write the goal as 30%"),
        ({"pacing": "95%"}, "the pacing of 'spring' is unknown"),
        ({"rate_cpm": "TBD"}, "rate_cpm is 'TBD', which is not a number"),
        ({"rate_cpm": 2_000_000}, "contracts.rate_unit"),
    ],
)
def test_what_is_not_applied_draws_a_warning(cells, said):
    (warning,) = one(**cells)[1]
    assert said in warning


def test_harmless_columns_draw_no_warning():
    cells = {"Frequency cap": "None", "Daily cap": "", "Advertiser": "Acme", "Caption": "x", "Notes": "cap"}
    assert one(**cells)[1] == []

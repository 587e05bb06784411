"""Replans within the day, and the rules of line items, in the closed loop."""

from dataclasses import replace
from datetime import UTC, datetime

import pandas as pd
import pytest

from repbid.backtesting import METHODS, backtest_publishers
from repbid.backtesting.timetable import Timetable
from repbid.model.contract import OPEN_END
from repbid.model.dayparts import DayParts
from repbid.planning import PublisherInputs
from tests.backtesting.hourly import flat, hourly_cells
from tests.planning.books import DAY, contract, on, settings


def run(
    *contracts, volume=lambda k, h: 1_000, last=0, every=None, delay=None, methods=("repbid",), **options
):
    inputs = PublisherInputs("news", hourly_cells(flat(volume=volume)), contracts, ())
    timetable = Timetable.parse(every, delay)
    return backtest_publishers(
        [inputs], DAY, on(last), settings(), timetable=timetable, methods=methods, **options
    )


def halved_at_six(k, h):
    return 500 if k == 0 and h >= 6 else 1_000


def test_replanning_makes_up_for_a_drop_in_traffic():
    daily, often = (
        run(contract("c", 6_000), volume=halved_at_six, every=every).contracts.delivery[0]
        for every in (None, "3h")
    )
    assert daily < 0.9
    assert 0.99 <= often <= 1


def test_a_plan_knows_nothing_of_the_hours_that_have_not_arrived():
    steady, dropped = (
        run(contract("c", 6_000, 4.5), volume=volume, every="6h", delay="2h").plans.set_index("planned_at")
        for volume in (lambda k, h: 1_000, halved_at_six)
    )
    assert steady.index.hour.tolist() == [2, 8, 14, 20]
    # The run at 08:00 has logs to 06:00. Its draws differ by chance, but it has not seen the drop.
    pd.testing.assert_series_equal(steady.iloc[0], dropped.iloc[0])
    assert dropped.demand.iloc[1] == pytest.approx(steady.demand.iloc[1], rel=0.03)
    assert dropped.demand.iloc[2] > 1.1 * steady.demand.iloc[2]


def test_yesterdays_plan_serves_until_the_late_logs_are_in():
    rows = run(contract("old", 8_000, last=1), contract("new", 4_000, first=1, last=1), last=1, delay="12h")
    uneven = rows.contracts.set_index("contract_id").uneven_hours
    assert uneven["new"] >= 0.5 > 0.25 > uneven["old"]
    assert (rows.contracts.delivered <= rows.contracts.goal).all()


def test_lost_wins_do_not_count():
    whole, lossy = (
        run(contract("c", 10**6), lost_wins=lost).contracts.delivered[0] for lost in (None, {"c": 0.3})
    )
    assert lossy / whole == pytest.approx(0.7, abs=0.01)


def test_nothing_falls_due_to_a_goal_with_no_end():

    result = run(replace(contract("c", 500), end_date=OPEN_END, pacing="asap"))
    assert result.contracts.loc[0, ["due", "delivered"]].tolist() == [0, 500]


@pytest.fixture(scope="module")
def line_items():
    """One contract of each kind, on a day of 24,000 auctions."""
    contracts = (
        replace(contract("paused", 5_000), status="paused"),
        replace(contract("share", 0), share=0.2, end_date=OPEN_END),
        replace(contract("morning", 1_000), dayparts=DayParts.parse("Mon 06:00-09:30")),
        replace(contract("noon", 1_000, last=1), start_time=datetime(2026, 6, 15, 12, tzinfo=UTC)),
    )
    return run(*contracts, methods=METHODS).contracts.set_index(["contract_id", "method"])


def test_no_method_serves_a_paused_contract(line_items):
    assert line_items.loc["paused"].delivered.tolist() == [0] * len(METHODS)


def test_a_share_of_voice_is_due_its_part_of_the_traffic(line_items):
    rows = line_items.loc["share"]
    assert rows.due.tolist() == pytest.approx([4_800] * len(METHODS))
    assert rows.delivery.between(0.95, 1.05).all()


def test_every_method_keeps_to_a_day_part_and_fills_it(line_items):
    rows = line_items.loc["morning"]
    assert (rows.delivery >= 0.97).all()
    assert rows.last_win_hour.dropna().between(6, 9.5).all()


def test_a_goal_falls_due_over_the_open_hours(line_items):
    assert line_items.loc["noon"].due.tolist() == pytest.approx([1_000 / 3] * len(METHODS))

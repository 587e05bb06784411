"""The scores of warnings, from plans and wins that are laid down by hand."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pytest

from repbid.backtesting import Backtest
from repbid.backtesting.auctions import draw_auctions
from repbid.backtesting.scenario import Scenario
from repbid.backtesting.score import Score
from repbid.backtesting.serve import Wins
from tests.backtesting.hourly import flat, hourly_cells
from tests.planning.books import DAY, contract, settings

MIDNIGHT = datetime(2026, 6, 15, tzinfo=UTC).timestamp()
#: Each contract's goal, and the hour of the first plan that warned of it. All of them win 600 impressions.
STORIES = {
    "calm": (600, None),
    "cried_wolf": (600, 20),
    "early": (900, 0),
    "late": (900, 20),
    "silent": (900, None),
}


@pytest.fixture(scope="module")
def result():
    contracts = [contract(name, goal) for name, (goal, _) in STORIES.items()]
    contracts.append(replace(contract("paused", 900), status="paused"))
    histogram = hourly_cells(flat([0], lambda k, h: 500))
    scenario = Scenario("news", tuple(contracts), DAY, DAY, histogram, "UTC")
    auctions = draw_auctions(histogram, DAY, settings(), np.random.default_rng(0))
    scenario.add_day(auctions)
    score, draws = Score("repbid", scenario), np.arange(3_000)
    score.add_wins(0, Wins(draws, draws % 5, auctions.price[draws], np.ones(3_000)), auctions)
    for hour in (0, 20):
        warned = [since is not None and since <= hour for _, since in STORIES.values()]
        columns = {"status": np.where(warned, "at_risk", "ok"), "finish_chance": np.where(warned, 0.1, 0.9)}
        columns |= dict.fromkeys(("delivered_impressions", "demand", "final_cpm"), np.zeros(len(STORIES)))
        score.add_plan(0, MIDNIGHT + 3600 * hour, pa.table({"contract_id": list(STORIES), **columns}))
    return Backtest(score.contracts(), score.publisher(), score.days(), [], score.plans())


def test_a_miss_is_announced_only_by_a_warning_in_time(result):
    assert result.contracts.notice_hours[:5].tolist() == [0, 4, 24, 4, 0]
    row = result.summary().loc["repbid"]
    assert (row.filled, row.unannounced, row.false_alarms) == pytest.approx((2 / 5, 2 / 5, 1 / 5))


def test_contracts_that_stop_at_six_are_dark_and_uneven(result):
    row = result.summary().loc["repbid"]
    assert (row.last_win_hour, row.uneven_hours) == pytest.approx((6, 0.75), abs=0.02)


def test_calibration_sets_each_chance_against_what_happened(result):
    rows = result.calibration().to_numpy().ravel()
    assert rows == pytest.approx([4, 3, 0.1, 1 / 4, 6, 4, 0.9, 3 / 6])


def test_nothing_is_due_to_a_paused_contract(result):
    assert result.contracts.due.iloc[-1] == 0
    assert result.publishers.delivery[0] == pytest.approx(3_000 / 3_900)

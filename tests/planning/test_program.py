"""The whole-flight program: when a contract buys, and how far it may stray to do so."""

import cvxpy as cp
import numpy as np
import pytest

from repbid.planning import program
from repbid.planning.day import plan_day
from tests.planning.books import (
    DAY,
    EXACT,
    PRICES,
    book,
    by,
    contract,
    planned,
    random_book,
    settings,
    steady,
)

EARLY, RIVAL = contract("early", 10_000, 2.4, last=3), contract("rival", 4_000, 2.2, first=2, last=3)


def today(*contracts, **plan):
    return by(planned(book(*contracts, rows=steady("a")), margin=0, **plan).plans)


def test_the_flights_optimum_is_that_of_a_program_with_every_day_and_price():
    early, rival = cp.Variable((4, 10), nonneg=True), cp.Variable((2, 10), nonneg=True)
    limits = [early[:2] <= 1, early[2:] + rival <= 1]
    for shares, terms in ((early, EARLY), (rival, RIVAL)):
        wins, spend = 1_000 * cp.sum(shares), 1_000 * cp.sum(shares @ PRICES)
        limits += [wins == terms.impressions, spend <= terms.target_cpm * wins, cp.diff(shares, axis=1) <= 0]
    cp.Problem(cp.Minimize(cp.sum_squares(early - 0.25) + cp.sum_squares(rival - 0.2)), limits).solve(
        cp.CLARABEL
    )

    placed = plan_day(book(EARLY, RIVAL, rows=steady("a")), DAY, settings(**EXACT)).buffered.placed
    first_day = 1_000 * early.value[0]
    assert placed.today[0] == pytest.approx(first_day.sum(), rel=2e-3)
    assert placed.price_today[0] == pytest.approx(first_day @ PRICES / first_day.sum(), rel=2e-3)


def test_a_contract_buys_cheap_auctions_before_its_rival_starts_as_far_as_it_may_run_ahead():
    free = today(EARLY, RIVAL, ahead=1)["early"]
    assert (free["status"], free["final_cpm"]) == ("ok", pytest.approx(2.4, rel=1e-3))
    assert today(EARLY, RIVAL, ahead=0)["early"]["demand"] == pytest.approx(2_500)
    assert today(EARLY, RIVAL, ahead=0.02)["early"]["demand"] == pytest.approx(2_700)
    assert free["demand"] > 2_900


@pytest.mark.parametrize(("behind", "demand"), [(0, 2_000), (0.02, 1_600), (0.05, 1_000)])
def test_a_contract_waits_for_cheaper_days_as_far_as_it_may_fall_behind(behind, demand):
    rows = today(contract("long", 20_000, 1.7, last=9), contract("brief", 3_000, 2.1), ahead=0, behind=behind)
    assert rows["long"]["demand"] == pytest.approx(demand)


def test_merging_far_periods_changes_little(monkeypatch):
    inputs = random_book(4, load=0.9)
    whole = planned(inputs).plans["demand"].to_numpy()
    monkeypatch.setattr(program, "MOST_PERIODS", 2)
    merged = planned(inputs).plans
    assert merged["demand"].to_numpy() == pytest.approx(whole, rel=0.1)
    assert not merged["flight_shortfall"].to_numpy().any()


def test_the_chance_of_finishing_falls_as_a_flight_needs_more_of_uncertain_traffic():
    noise = np.random.default_rng(0).lognormal(0, 0.2, 28)
    rows = steady("a", volume=lambda k: 10_000 * noise[k])
    forecast = planned(book(rows=rows)).landscapes["forecast_supply"][0].as_py()
    found = [
        by(planned(book(contract("c", int(part * forecast)), rows=rows)).plans)["c"]
        for part in (0.3, 0.9, 1, 2)
    ]
    assert [row["status"] for row in found] == ["ok", "at_risk", "at_risk", "short"]
    chances = [row["finish_chance"] for row in found]
    assert chances[0] > 0.9 > chances[1] > chances[2] > 0.01 > chances[3]
    assert chances[2] == pytest.approx(0.5, abs=0.03)


def test_a_risk_to_delivery_comes_before_a_price_and_the_reason_tells_both():
    noise = np.random.default_rng(0).lognormal(0, 0.25, 28)
    rows = steady("a", volume=lambda k: 10_000 * noise[k])
    forecast = planned(book(rows=rows)).landscapes["forecast_supply"][0].as_py()
    row = by(planned(book(contract("c", int(0.95 * forecast), 2.0), rows=rows)).plans)["c"]
    assert row["status"] == "at_risk"
    assert "chance of finishing" in row["reason"]
    assert "Raise target_cpm" in row["reason"]


def test_a_flight_that_will_end_over_target_is_not_on_course_although_today_is_cheap():
    crowd = contract("crowd", 27_000, 2.0, first=1, last=3)
    row = today(contract("c", 8_000, 1.6, last=3), crowd, ahead=0)["c"]
    assert row["status"] == "target_raised"
    assert row["final_cpm"] > 1.6 * 1.05
    assert "On course" not in row["reason"]

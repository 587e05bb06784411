"""What gave way, by how much and why."""

import numpy as np
import pytest

from repbid.forecast import fit_forecast
from repbid.planning import plan_publisher
from tests.planning.books import DAY, EXACT, book, by, contract, planned, settings, steady


def rows_of(*contracts, **plan):
    return by(planned(book(*contracts), **plan).plans)


def test_overbooking_cuts_the_lowest_priority_and_names_who_took_the_supply():
    rows = rows_of(
        contract("gold", 7_000, None, "region=a", priority=1),
        contract("house", 5_000, None, "region=a", priority=9),
        contract("apart", 5_000, 4.0, "region=b"),
        **EXACT,
    )
    assert {name: row["status"] for name, row in rows.items()} == {
        "apart": "ok",
        "gold": "ok",
        "house": "short",
    }
    assert rows["house"]["shortfall"] == pytest.approx(2_000)
    assert rows["apart"]["effective_target_cpm"] == 4
    assert rows["house"]["reason"] == (
        "Short by 2,000 of today's 5,000 impressions (40%). Its targeting has 10,000 auctions today, shared "
        "with gold (higher priority). Widen its targeting, extend its flight or lower its goal, or give it "
        "priority over the others."
    )


def test_equals_are_cut_alike_and_the_flight_shortfall_is_forecast():
    rows = rows_of(contract("x", 150_000, last=9), contract("y", 100_000, last=9))
    assert [rows[name]["shortfall"] for name in "xy"] == pytest.approx([3_000, 2_000])
    assert [rows[name]["flight_shortfall"] for name in "xy"] == pytest.approx([30_000, 20_000])
    assert "forecast to end 30,000 impressions short" in rows["x"]["reason"]


def test_a_target_that_the_market_cannot_meet():
    row = rows_of(contract("c", 10_000, 2.0), **EXACT)["c"]
    assert (row["status"], row["shortfall"]) == ("target_raised", 0)
    assert row["effective_target_cpm"] == pytest.approx(3, rel=1e-4)
    assert "from 2.00 to 3.00 CPM (50%): its targeting has too few auctions that cheap" in row["reason"]
    assert "Raise target_cpm" in row["reason"]


def test_targets_that_crowd_each_other():
    rows = rows_of(contract("x", 6_000, 2.5), contract("y", 6_000, 2.5), **EXACT)
    assert rows["x"]["effective_target_cpm"] == pytest.approx(3.5, rel=1e-3)
    assert "too few cheap auctions are left beside y" in rows["x"]["reason"]


def test_a_flight_that_needs_nearly_all_of_uncertain_traffic_is_at_risk():
    noise = np.random.default_rng(0).lognormal(0, 0.25, 28)
    rows = steady("a", volume=lambda k: 10_000 * noise[k])
    supply = np.sum(planned(book(rows=rows), margin=0).landscapes["supply"])
    row = by(planned(book(contract("c", int(0.97 * supply)), rows=rows)).plans)["c"]
    assert (row["status"], row["shortfall"]) == ("at_risk", 0)
    assert "needs 97% of" in row["reason"]


def test_targeting_that_matches_no_traffic_is_reported_with_the_nearest_values():
    rows = steady(["north", "south"])
    plan = planned(
        book(
            contract("typo", 100, None, "region=North"),
            contract("half", 100, None, "region=north|suoth"),
            contract("soon", 100, None, "region=west", first=2, last=3),
            rows=rows,
        )
    )
    plans = by(plan.plans)
    assert (plans["typo"]["status"], plans["typo"]["shortfall"], plans["half"]["status"]) == (
        "no_supply",
        100,
        "ok",
    )
    assert (
        "region=North matches no traffic. The nearest values of region seen are 'north'"
        in plans["typo"]["reason"]
    )
    for start in (
        "typo: region=North",
        "half: region=suoth",
        "soon: region=west",
        "soon starts on 2026-06-17",
    ):
        assert any(warning.startswith(start) for warning in plan.warnings)


def test_a_publisher_without_traffic():
    plan = planned(book(contract("c", 100, 2.0, last=1), rows=[]))
    assert by(plan.plans)["c"]["status"] == "no_supply"
    assert "no traffic for the publisher 'news'" in by(plan.plans)["c"]["reason"]
    assert plan.bid_tables["cdf"].to_pylist() == [[1, 1]]


def test_plans_that_rest_on_assumed_prices_are_reported():
    hidden = [(k, "a", None, 0, 1.0, 9_000) for k in range(-28, 0)]
    plan = planned(book(contract("c", 5_000, 1.0), rows=steady("a") + hidden))
    assert any("landscapes.assumed" in warning for warning in plan.warnings)


def test_spend_without_impressions_is_not_an_infinite_price():
    spent = book(contract("c", 10_000, 3.0, first=-1, last=1), delivery=[("c", -1, 0, 20.0)])
    reason = by(planned(spent).plans)["c"]["reason"]
    assert "20.00 for no impressions" in reason
    assert "inf" not in reason


def test_a_contract_whose_forecast_the_latest_logs_contradict_is_not_ok():
    contracts = contract("cheap", 9_000, 3.0, last=8), contract("any", 9_000, last=8)
    hopeful = fit_forecast(book(*contracts), DAY, settings())
    dearer = [row for row in steady() if row[0] < -3 or row[3] > 2]
    plans = by(plan_publisher(book(*contracts, rows=dearer), DAY, settings(), fitted=hopeful).plans)
    assert (plans["cheap"]["status"], plans["any"]["status"]) == ("at_risk", "ok")
    assert "under the forecast" in plans["cheap"]["reason"]

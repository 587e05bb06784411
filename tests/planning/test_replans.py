"""Planning the rest of a day."""

from dataclasses import replace

import pytest

from repbid.planning.records import with_plan
from tests.planning.books import EXACT, at, by, contract, hourly_book, on, planned, served


def test_a_replan_spreads_what_is_left_over_the_rest_and_counts_limits_from_midnight():
    flight = contract("c", 20_000, first=-1, last=1)
    inputs = hourly_book(flight, delivery=[("c", -1, 6_000), ("c", 0, 5_000)], hour=12)
    plan = planned(inputs, **EXACT)
    row, bids = by(plan.plans)["c"], by(plan.bid_tables)["c"]
    assert (row["delivered_impressions"], row["today_impressions"], row["as_of"]) == (6_000, 5_000, at(12))
    assert (row["demand"], row["even_line_impressions"]) == pytest.approx((3_000, 10_000))
    assert (bids["remaining_impressions"], bids["daily_cap"]) == (14_000, 8_000)
    supply = by(plan.landscapes, "segment")["region=a"]
    assert (supply["supply"], supply["forecast_supply"]) == pytest.approx((12_000, 24_000))
    assert bids["format_version"] == 1


def test_replans_keep_a_last_day_going_into_the_evening():
    flight, won = contract("c", 8_000, first=-7), 0
    for hour in range(0, 24, 3):
        plan = planned(hourly_book(flight, delivery=[("c", -1, 7_000), ("c", 0, won)], hour=hour))
        hours = served(plan, first=hour, stop=hour + 3, auctions=3_000).get("c")
        if hours is not None:
            won, last_hour = min(won + len(hours.hour), 1_000), hours.hour[: 1_000 - won].max()
    assert won == 1_000
    assert last_hour >= 20


def test_a_flight_whose_hours_are_over_has_ended():
    inputs = hourly_book(replace(contract("c", 5_000), end_time=at(10)), delivery=[("c", 0, 4_000)], hour=12)
    plan = planned(inputs)
    row = by(plan.plans)["c"]
    assert (row["status"], row["flight_shortfall"], row["finish_chance"]) == ("ended", 1_000, 0)
    assert "c" not in by(plan.bid_tables)


def test_a_flight_that_ends_within_the_hour_gets_only_those_minutes():
    inputs = hourly_book(
        replace(contract("c", 5_000), end_time=at(12.75)), delivery=[("c", 0, 4_000)], hour=12
    )
    row = by(planned(replace(inputs, as_of=at(12.5)), **EXACT).plans)["c"]
    assert (row["status"], row["expected_impressions"]) == ("short", pytest.approx(250))


def test_a_contract_that_loses_wins_bids_for_more():
    flight, records, delivery = contract("c", 20_000, first=-3, last=1), (), []
    for k in range(-3, 1):
        inputs = replace(hourly_book(flight, days=range(-21, k), delivery=delivery), earlier_plans=records)
        plan = planned(inputs, k, margin=0)
        records = with_plan(records, plan.plans, on(k))
        wins = sum(plan.allocations["expected_impressions"].to_pylist())
        delivery.append(("c", k, 0.7 * wins))
    row = by(plan.plans)["c"]
    assert row["win_ratio"] == pytest.approx(0.7, abs=0.03)
    assert wins == pytest.approx(row["demand"] / row["win_ratio"])
    assert row["expected_spend"] == pytest.approx(wins * row["expected_cpm"] / 1000)
    assert "of its planned wins" in row["reason"]

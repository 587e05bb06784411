"""The closed loop beside its baselines."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from repbid.backtesting import METHODS, backtest_publishers
from repbid.backtesting.baselines import Demands, cheapest_bids, serving_rates
from repbid.errors import InputError
from tests.planning.books import EXACT, book, contract, on, planned, random_book, settings, steady

WEEK = range(-14, 7)


def small(k):
    return 2_000


def run(*books, first=0, last=6, methods=("repbid",), seed=0, **plan):
    return backtest_publishers(
        books, on(first), on(last), settings(**plan), seed, methods=methods, most_draws=10_000
    )


@pytest.fixture(scope="module")
def week():
    """28,000 auctions at a mean price of 5.5, a quarter of them sold at a target of 4."""
    return run(book(contract("c", 7_000, 4.0, last=6), rows=steady(days=WEEK, volume=small)), methods=METHODS)


def test_every_method_fills_an_easy_contract_and_none_passes_its_goal(week):
    assert week.contracts.method.tolist() == list(METHODS)
    assert week.contracts.delivered.between(0.995 * 7_000, 7_000).all()
    assert week.warnings == []


def test_each_method_pays_what_its_rule_implies(week):
    rows = week.contracts.set_index("method")
    paid = {"repbid": 4, "paper": 4, "hindsight": 4, "contracts_first": 5.5, "high_water_mark": 5.5}
    assert rows.mean_cpm[list(paid)].to_dict() == pytest.approx(paid, rel=0.02)
    assert rows.mean_cpm["fixed_bid"] < 2.6
    assert rows.market_cpm.tolist() == pytest.approx([5.5] * 6)
    assert (
        rows.distance["high_water_mark"] < 0.03 < rows.distance["repbid"] < 0.3 < rows.distance["fixed_bid"]
    )
    assert rows.distance["repbid"] == pytest.approx(rows.distance["hindsight"], abs=0.02)


def test_spot_revenue_is_what_the_contracts_leave(week):
    row = week.publishers.set_index("method").loc["hindsight"]
    assert (row.auctions, row.market_revenue, row.spot_revenue) == pytest.approx(
        (28_000, 154, 154 - 28), 1e-4
    )
    assert week.summary().spot_kept["hindsight"] == pytest.approx(126 / 154, 1e-4)


def test_days_add_up_and_give_the_pace(week):
    days = week.days[week.days.method == "repbid"]
    assert days.even_line.tolist() == pytest.approx(1_000 * np.arange(1, 8))
    assert days.delivered.tolist() == pytest.approx(days.impressions.cumsum().tolist())
    assert (days.delivered - days.even_line).between(0, 0.12 * 7_000).all()
    assert week.summary().loc["repbid", ["filled", "past_goal", "on_target", "on_pace"]].tolist() == [
        1,
        0,
        1,
        1,
    ]
    assert week.summary().on_target["contracts_first"] == 0


@pytest.mark.parametrize(("seed", "objective"), [(0, "l2"), (1, "kl"), (2, "l2")])
def test_overlapping_flights_finish_in_full_and_on_target(seed, objective):
    rows = run(random_book(seed, days=range(-14, 9)), last=8, objective=objective).contracts
    assert (rows.delivered >= 0.99 * rows.goal).all()
    assert (rows.delivered <= rows.goal).all()
    assert not (rows.mean_cpm > 1.02 * rows.target_cpm).any()


def test_the_loop_recovers_from_a_lost_day_and_dearer_prices():
    rows = [
        (k, region, None, *[low * (1.25 if k > 2 else 1)] * 2, count)
        for k, region, _, low, _, count in steady(days=range(-14, 14), volume=small)
        if k != 1
    ]
    result = run(book(contract("c", 10_000, 4.0, last=13), rows=rows), last=13)
    assert result.contracts.delivered[0] == 10_000
    assert result.contracts.mean_cpm[0] <= 4.08
    assert "no auctions on 2026-06-16" in result.warnings[0]


def test_later_days_do_not_change_earlier_ones():
    flight = contract("c", 7_000, 4.0, last=6)
    methods = [method for method in METHODS if method != "hindsight"]
    calm, wild = (
        run(book(flight, rows=steady(days=WEEK, volume=volume)), last=3, methods=methods).days
        for volume in (small, lambda k: 2_000 if k < 3 else 500)
    )
    pd.testing.assert_frame_equal(calm[calm.day < on(3)], wild[wild.day < on(3)])
    # The day that changes is planned blind, so it delivers a quarter as much.
    surprised, usual = (
        days.impressions[(days.method == "repbid") & (days.day == on(3))].sum() for days in (wild, calm)
    )
    assert surprised == pytest.approx(usual / 4, rel=0.25)


def test_a_flight_in_progress_starts_from_its_real_delivery_alone():
    delivery = [("c", -1, 1_000, 6.0), ("c", 0, 4_000, 1.0)]
    flight = book(contract("c", 5_000, 4.0, first=-1, last=3), rows=steady(days=WEEK), delivery=delivery)
    result = run(flight, last=1, **EXACT)
    row = result.contracts.iloc[0]
    assert (row.complete, row.due) == (False, 3_000)
    assert result.days.impressions.tolist() == pytest.approx([1_000, 1_000], rel=0.1)
    assert row.mean_cpm == pytest.approx((6 + 3.5 + 3.5) / 3, rel=0.05)


def test_results_depend_on_the_seed_and_not_on_other_publishers():
    one = book(contract("c", 1_000, 4.0, last=1), rows=steady(days=WEEK, volume=small))
    alone, together = run(one, last=1).days, run(replace(one, publisher="other"), one, last=1).days
    pd.testing.assert_frame_equal(alone, together[together.publisher == "news"].reset_index(drop=True))
    assert not alone.equals(run(one, last=1, seed=1).days)


def test_a_publisher_without_traffic_delivers_nothing():
    result = run(book(contract("c", 10, 1.0, last=1), rows=[]), last=1, methods=METHODS)
    assert result.contracts.delivered.tolist() == [0] * 6


def test_targeting_that_matches_no_traffic_is_a_warning():
    result = run(book(contract("c", 10, None, "region=A"), rows=steady(days=WEEK, volume=small)), last=0)
    assert result.contracts.delivered[0] == 0
    assert result.warnings[0].startswith("Publisher news: c: region=A matches no traffic.")


def test_high_water_mark_serves_the_scarcest_first_and_the_rest_from_what_is_left():
    two = book(contract("broad", 9_000), contract("narrow", 8_000, None, "region=a"))
    order, rate = serving_rates(Demands.of(planned(two, **EXACT), two.contracts, np.ones(2)))
    assert order.tolist() == [1, 0]
    assert rate == pytest.approx([0.7, 0.8])


def test_the_cheapest_bid_is_just_above_the_last_price_needed():
    two = book(contract("x", 2_500, None, "region=a"), contract("y", 900, None, "region=b"))
    assert cheapest_bids(Demands.of(planned(two, **EXACT), two.contracts, np.ones(2))).tolist() == [3.5, 1.5]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"last": -1}, "Swap the dates"),
        ({"first": 3}, "No contract is in flight"),
        ({"methods": ["x"]}, "Choose from"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        run(book(contract("c", 10)), **options)

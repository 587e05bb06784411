"""What is still owed, in impressions and in spend."""

import pytest

from repbid.planning import history_start
from tests.planning.books import DAY, EXACT, book, by, contract, on, planned, settings, steady

WINS = {"contract": "line_item"}
FLIGHT = contract("c", 10_000, 4.0, first=-5, last=4)


def row_of(plan):
    return by(plan.plans)["c"]


def told(plan, words):
    return any(words in warning for warning in plan.warnings)


def test_a_table_sets_what_is_owed_and_what_it_may_cost():
    rows = [("c", k, 400, 2.0) for k in range(-5, 0)]
    plan = planned(book(FLIGHT, delivery=rows), **EXACT)
    row = row_of(plan)
    assert (row["delivered_impressions"], row["delivery_source"]) == (2_000, "table")
    assert (row["last_day_impressions"], row["last_day_cpm"], row["delivered_cpm"]) == (400, 5, 5)
    assert row["demand"] == pytest.approx(8_000 / 5)
    assert row["expected_cpm"] == pytest.approx((40 - 10) / 8)
    assert set(plan.bid_tables["remaining_impressions"].to_pylist()) == {8_000}
    assert plan.warnings == []


def test_savings_raise_the_days_target_and_unpriced_delivery_counts_as_on_target():
    row = row_of(planned(book(FLIGHT, delivery=[("c", -2, 2_000, 6.0), ("c", -1, 3_000)]), **EXACT))
    assert row["day_target_cpm"] == pytest.approx((40 - 6 - 12) / 5)


def test_an_overspend_beyond_repair_still_delivers_and_says_where_the_flight_ends():
    row = row_of(planned(book(FLIGHT, delivery=[("c", -1, 9_000, 54.0)]), **EXACT))
    assert row["expected_impressions"] == pytest.approx(200)
    assert row["status"] == "target_raised"
    assert "paid 6.00 CPM so far" in row["reason"]
    assert "ends at 5.50 CPM" in row["reason"]


def test_logs_count_over_the_whole_flight_and_not_before_it():
    long = contract("c", 100_000, 4.0, first=-60, last=9)
    wins = [(k, "a", name, 3, 3, 1_000) for k in range(-70, 2) for name in ("c", "other")]
    row = row_of(planned(book(long, rows=steady() + wins, delivery=None), columns=WINS, **EXACT))
    assert (row["delivered_impressions"], row["delivered_cpm"], row["delivery_source"]) == (60_000, 3, "logs")
    assert row["demand"] == pytest.approx(4_000)
    assert history_start(settings(WINS), [long], DAY) == on(-60)
    assert history_start(settings(WINS), [long], on(10)) == on(-60)
    assert history_start(settings(WINS), [long], on(11)) == on(11 - 28)
    assert history_start(settings(), [long], DAY) == on(-28)


def test_a_win_with_a_hidden_price_costs_the_mean_price_under_its_bid():
    wins = [(-1, "a", "c", 0, 3.5, 100)]
    row = row_of(planned(book(FLIGHT, rows=steady() + wins, delivery=None), columns=WINS))
    assert row["delivered_cpm"] == pytest.approx(2, rel=0.01)


def test_a_table_is_not_added_to_the_logs():
    both = book(FLIGHT, rows=[*steady(), (-1, "a", "c", 3, 3, 700)], delivery=[("c", -1, 500)])
    assert row_of(planned(both, columns=WINS))["delivered_impressions"] == 500


def test_late_rows_count_once_they_arrive():
    early = [("c", k, 1_000) for k in range(-5, -2)]
    plan = planned(book(FLIGHT, delivery=early))
    assert row_of(plan)["delivered_impressions"] == 3_000
    assert row_of(plan)["last_day_impressions"] is None
    assert told(plan, "no rows for 2026-06-13 and 2026-06-14")
    assert told(plan, "plan.lag_days")
    late = [*early, ("c", -2, 900), ("c", -1, 800), ("c", -5, 50)]
    assert row_of(planned(book(FLIGHT, delivery=late)))["delivered_impressions"] == 4_750


def test_days_within_the_lag_are_taken_to_have_kept_pace():
    plan = planned(book(FLIGHT, delivery=[("c", k, 1_000) for k in range(-5, -2)]), lag_days=2)
    assert row_of(plan)["delivered_impressions"] == 5_000
    assert told(plan, "adds 2,000 impressions")
    fresh = book(contract("c", 10_000, first=-1, last=8))
    assert row_of(planned(fresh, lag_days=2))["delivered_impressions"] == 1_000


def test_partial_logs_are_a_warning_on_delivery():
    rows = [*steady(volume=lambda k: 2_000 if k == -1 else 10_000), (-1, "a", "c", 3, 3, 10)]
    assert told(planned(book(FLIGHT, rows=rows, delivery=None), columns=WINS), "partial logs of 2026-06-14")


def test_a_misspelt_id_and_rows_before_the_flight_are_reported():
    plan = planned(book(FLIGHT, delivery=[("C ", -1, 500), ("c", -6, 500)]))
    assert row_of(plan)["delivered_impressions"] == 0
    assert told(plan, "Unknown ids there include C ")
    assert told(plan, "from before the flight of c")


def test_without_a_source_delivery_is_assumed_and_the_days_add_up_to_the_goal():
    rows = steady(days=range(-28, 10), volume=lambda k: 5_000 if k % 7 > 4 else 10_000)
    blind = book(contract("c", 30_000, last=9), rows=rows, delivery=None)
    plans = [planned(blind, k) for k in range(10)]
    assert sum(plan.bid_tables["daily_cap"][0].as_py() for plan in plans) == pytest.approx(30_000, rel=0.005)
    assert row_of(plans[3])["delivery_source"] == "assumed"
    assert "assumed to be even" in row_of(plans[3])["reason"]
    assert told(plans[3], "assumed to be even")
    assert planned(blind, 10).plans.num_rows == 0


def test_a_finished_contract_takes_nothing():
    plan = planned(book(FLIGHT, delivery=[("c", -1, 10_020)]))
    assert (row_of(plan)["status"], row_of(plan)["demand"]) == ("finished", 0)
    assert "20 more" in row_of(plan)["reason"]
    assert plan.allocations.num_rows == 0
    assert plan.bid_tables["contract_id"].to_pylist() == [""]


@pytest.mark.parametrize(
    ("delivery", "status", "words"),
    [
        ([("c", 4, 10_000, 35.0)], "finished", "met, at 3.50 CPM against a target of 4.00"),
        ([("c", 4, 9_000)], "ended", "1,000 impressions short (10% of its goal). Extend end_date"),
        ([("c", 3, 9_000)], "ended", "has not been reported yet"),
    ],
)
def test_an_ended_contract_takes_nothing_and_has_one_closing_row(delivery, status, words):
    rows = steady(days=range(-28, 6))
    over = book(contract("d", 50, last=9), FLIGHT, rows=rows, delivery=delivery)
    plan = planned(over, 5, lag_days=1)
    assert plan.plans["contract_id"].to_pylist() == ["c", "d"]
    assert (row_of(plan)["status"], row_of(plan)["demand"]) == (status, 0)
    assert words in row_of(plan)["reason"]
    assert set(plan.bid_tables["contract_id"].to_pylist()) == {"d"}
    assert planned(over, 6).plans["contract_id"].to_pylist() == ["d"]

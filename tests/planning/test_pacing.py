"""How much of a flight falls to today, and on what supply."""

import numpy as np
import pytest

from tests.planning.books import EXACT, book, by, contract, planned, steady


def demands(plan):
    return {name: row["demand"] for name, row in by(plan.plans).items()}


def supplies(plan, column="supply"):
    return {segment: row[column] for segment, row in by(plan.landscapes, "segment").items()}


def wins(plan):
    """What each contract's bids win on the plain forecast, in a book with one margin for all segments."""
    counted_on = supplies(plan)["region=a"] / supplies(plan, "forecast_supply")["region=a"]
    return {k: row["expected_impressions"] * row["overbid"] / counted_on for k, row in by(plan.plans).items()}


def cap(plan, name="c"):
    return by(plan.bid_tables)[name]["daily_cap"]


def test_demand_follows_the_weekdays_traffic():
    rows = steady(volume=lambda k: 5_000 if k % 7 > 4 else 10_000)
    plan = planned(book(contract("c", 6_000, last=6), rows=rows), **EXACT)
    assert demands(plan)["c"] == pytest.approx(1_000, rel=0.03)


def test_a_contract_hurries_when_a_later_one_will_take_its_supply():
    early = contract("early", 30_000, targeting="region=a", last=9)
    later = contract("later", 45_000, targeting="region=a", first=5, last=9)
    plan = planned(book(early, later), **EXACT)
    assert demands(plan)["early"] >= (30_000 - 5_000) / 5 - 1
    assert by(plan.plans)["early"]["status"] == "ok"
    elsewhere = contract("later", 45_000, targeting="region=b", first=5, last=9)
    assert demands(planned(book(early, elsewhere), **EXACT))["early"] == pytest.approx(3_000)


def test_a_long_flight_waits_for_one_that_cannot():
    long, brief = contract("long", 100_000, last=9), contract("brief", 19_000)
    rows = by(planned(book(long, brief)).plans)
    assert rows["brief"]["expected_impressions"] == pytest.approx(19_000)
    assert rows["long"]["demand"] <= 1_001
    assert rows["long"]["status"] == "ok"
    assert "holds back" in rows["long"]["reason"]


@pytest.mark.parametrize("days", [2, 7, 14, 90, 1_000])
def test_a_flight_runs_slightly_ahead(days):
    today = demands(planned(book(contract("c", 1_000 * days, last=days - 1))))["c"]
    assert 1_000 < today <= 1_000 * (1 + 1.01 * max(1 / (days - 1), 0.003))


def test_a_contract_that_is_far_enough_ahead_takes_no_more_lead():
    flight = contract("c", 10_000, first=-2, last=7)
    assert cap(planned(book(flight, delivery=[("c", -1, 2_900)]), ahead=0.1)) == 3_000 + 1_000 - 2_900


def test_the_last_day_overbids_unless_the_margin_is_zero_and_stops_at_the_goal():
    nearly = book(contract("c", 10_000, 4.0, "region=a", first=-6), delivery=[("c", -1, 9_000)])
    for margin, overbid in ((0, 1), (0.1, 1.6)):
        plan = planned(nearly, margin=margin)
        row = by(plan.plans)["c"]
        assert (row["demand"], row["expected_impressions"], cap(plan)) == (1_000, 1_000, 1_000)
        assert (row["overbid"], row["expected_spend"]) == pytest.approx((overbid, 4))
        assert plan.allocations["expected_impressions"][0].as_py() == pytest.approx(1_000 * overbid)


def test_an_overbid_never_costs_another_contract_its_goal():
    nearly, full = contract("c", 10_000, first=-6, priority=1), contract("full", 19_000)
    rows = by(planned(book(nearly, full, delivery=[("c", -1, 9_000)])).plans)
    assert [rows[name]["expected_impressions"] for name in rows] == pytest.approx([1_000, 19_000])


def test_an_overbid_shrinks_to_the_supply():
    nearly, full = contract("c", 10_000, first=-6), contract("full", 17_800)
    plan = planned(book(nearly, full, delivery=[("c", -1, 9_000)]))
    rows = by(plan.plans)
    assert 1_000 < wins(plan)["c"] < 1_600
    assert sum(wins(plan).values()) <= 20_000
    assert rows["full"]["shortfall"] == 0


def test_the_cap_bounds_a_day_and_never_passes_the_goal():
    assert cap(planned(book(contract("c", 5_000)))) == 5_000
    assert cap(planned(book(contract("c", 5_000, last=4)), **EXACT)) == 1_000
    assert cap(planned(book(contract("c", 365_000, last=364)))) < 2_000


def test_margin_plans_on_less_supply_and_zero_on_the_forecast():
    one = book(contract("c", 4_000, targeting="region=a"))
    for margin, share in ((0, 0.4), (0.2, 0.5)):
        plan = planned(one, margin=margin)
        assert supplies(plan)["region=a"] == pytest.approx(10_000 * (1 - margin))
        assert supplies(plan, "forecast_supply")["region=a"] == pytest.approx(10_000)
        assert demands(plan)["c"] == 4_000
        assert 1 - by(plan.bid_tables, "segment")["region=a"]["cdf"][0] == pytest.approx(share, rel=1e-3)


def test_margin_gives_way_before_a_goal_and_only_where_it_must():
    tight, easy = contract("t", 9_900, None, "region=a"), contract("easy", 1_000, targeting="region=b")
    plan = planned(book(tight, easy), margin=0.2)
    assert by(plan.plans)["t"]["shortfall"] == 0
    assert supplies(plan) == pytest.approx({"region=a": 9_900, "region=b": 8_000, "*": 0})


def test_margin_gives_way_before_a_target_while_later_days_remain():
    tight = contract("t", 30_000, 2.01, "region=a", last=9)
    plan = planned(book(tight, contract("easy", 1_000, targeting="region=b")), margin=0.2)
    row = by(plan.plans)["t"]
    assert (row["status"], row["effective_target_cpm"]) == ("ok", 2.01)
    assert supplies(plan) == pytest.approx({"region=a": 10_000, "region=b": 8_000, "*": 0}, rel=0.01)


def test_a_high_priority_keeps_its_margin_in_an_overbooked_segment():
    first, second = contract("first", 10_000, priority=1), contract("second", 30_000, priority=2)
    plan = planned(book(first, second), margin=0.2)
    assert wins(plan)["first"] == pytest.approx(10_000 / 0.8)
    assert by(plan.plans)["first"]["shortfall"] == 0


def test_own_forecast_replaces_the_models_where_it_has_rows():
    forecast = [("a", 0, 30_000), ("a", 1, 0), ("a", 9, 1)]
    plan = planned(book(contract("c", 4_000, targeting="region=a", last=2), forecast=forecast), **EXACT)
    assert supplies(plan) == pytest.approx({"region=a": 30_000, "region=b": 10_000, "*": 0})
    assert demands(plan)["c"] == pytest.approx(3_000)
    assert plan.warnings == []


def test_own_forecast_may_name_a_new_segment():
    plan = planned(book(contract("c", 400, 4.0, "region=new"), forecast=[("new", 0, 1_000)]), **EXACT)
    assert by(plan.plans)["c"]["expected_cpm"] == pytest.approx(4)
    assert by(plan.landscapes, "segment")["region=new"]["assumed"]
    assert "segments that the logs lack: region=new" in plan.warnings[0]


def test_a_forecast_that_has_run_out_is_reported():
    assert "no row for 2026-06-15" in planned(book(contract("c", 4), forecast=[("a", -1, 5)])).warnings[0]


@pytest.mark.parametrize(
    ("rescale", "supply", "words"), [(False, 30_000, "Correct it"), (True, 15_000, "scaled")]
)
def test_a_biased_forecast_is_reported_and_rescaled_on_request(rescale, supply, words):
    forecast = [("a", -2, 20_000), ("a", -1, 20_000), ("a", 0, 30_000)]
    plan = planned(book(contract("c", 4), forecast=forecast), rescale_forecast=rescale, **EXACT)
    assert supplies(plan)["region=a"] == pytest.approx(supply)
    assert "held 50% of" in plan.warnings[0]
    assert words in plan.warnings[0]


def test_a_missing_day_neither_lowers_supply_nor_discredits_the_forecast():
    rows = steady(volume=lambda k: 0 if k == -2 else 10_000)
    plan = planned(
        book(contract("c", 4), rows=rows, forecast=[("a", k, 10_000) for k in range(-3, 1)]), **EXACT
    )
    assert supplies(plan)["region=b"] == pytest.approx(10_000)
    assert len(plan.warnings) == 1
    assert "2026-06-13" in plan.warnings[0]


def test_unseen_segments_get_a_row_for_each_contract_with_its_targeting():
    contracts = contract("all", 2_000, 4.0), contract("not_a", 1_000, None, "region!=a")
    plan = planned(book(*contracts, contract("launch", 100, 3.0, "region=z")))
    rows = {row["contract_id"]: row for row in plan.bid_tables.to_pylist() if row["segment"] == "*"}
    assert {k: row["targeting"] for k, row in rows.items()} == {
        "all": "",
        "not_a": "region!=a",
        "launch": "region=z",
    }
    assert all(row["cdf"][0] < 1 for row in rows.values())
    assert rows["launch"]["bid_cpm"][-1] <= 3


def test_traffic_from_ever_new_segments_counts_as_supply():
    passing = [row for k in range(-28, 0) for row in steady([f"once{-k}"], [k])]
    plan = planned(book(contract("c", 4_000), rows=steady("a") + passing), **EXACT)
    assert np.sum(plan.landscapes["supply"]) == pytest.approx(20_000, rel=0.05)
    assert supplies(plan, "forecast_supply")["*"] > 5_000

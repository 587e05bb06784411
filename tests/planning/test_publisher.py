"""The four tables of one publisher's day, and the check before publishing."""

import subprocess
import sys
from collections import Counter
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

from repbid.errors import PlanError
from repbid.planning import history_start, idle_rows
from repbid.planning.day import plan_day
from repbid.planning.verify import verify
from repbid.solver.plan import converged
from repbid.tables.planned import ALLOCATIONS, LANDSCAPES, PLANS
from tests.bidding.oracle import stored_shares
from tests.planning.books import DAY, EXACT, book, by, contract, on, planned, random_book, settings, steady

TABLES = ("landscapes", "allocations", "plans", "bid_tables")
HIDDEN = {"price_below": "own_bid"}


def stored_wins(plan):
    """Each contract's impressions and sum of CPM, from ``bid_tables`` and ``landscapes`` alone."""
    won, paid = Counter(), Counter()
    for segment, landscape in by(plan.landscapes, "segment").items():
        rows = [row for row in plan.bid_tables.to_pylist() if row["segment"] == segment]
        if rows:
            prices = np.array(landscape["price_cpm"])
            shares = stored_shares([(row["bid_cpm"], row["cdf"]) for row in rows], prices)
            for row, wins in zip(rows, shares * landscape["probability"] * landscape["supply"], strict=True):
                won[row["contract_id"]] += wins.sum()
                paid[row["contract_id"]] += wins @ prices
    return won, paid


@pytest.mark.parametrize("objective", ["l2", "kl"])
@pytest.mark.parametrize("seed", range(12))
def test_stored_bids_deliver_each_contract_and_keep_its_target(seed, objective):
    load, columns = (0.3, 0.9, 2.5)[seed % 3], HIDDEN if seed % 4 == 0 else None
    plan = planned(random_book(seed, load=load), columns=columns, objective=objective)
    won, paid = stored_wins(plan)
    for name, row in by(plan.plans).items():
        assert won[name] == pytest.approx(row["demand"] - row["shortfall"], rel=0.005)
        assert paid[name] / 1000 == pytest.approx(row["expected_spend"], rel=0.005)
        if load < 0.5:
            assert row["shortfall"] == 0
        if row["target_cpm"] is not None:
            assert paid[name] <= 1.005 * row["effective_target_cpm"] * won[name]
            assert row["status"] != "ok" or row["final_cpm"] <= 1.001 * row["target_cpm"]


@pytest.mark.parametrize("objective", ["l2", "kl"])
@pytest.mark.parametrize("columns", [None, HIDDEN])
def test_allocations_and_landscapes_alone_give_the_shares(objective, columns):
    plan = planned(random_book(1, load=0.9), columns=columns, objective=objective)
    landscapes, totals = by(plan.landscapes, "segment"), Counter()
    for row in plan.allocations.to_pylist():
        landscape = landscapes[row["segment"]]
        line = row["alpha"] - row["slope"] * np.array(landscape["price_cpm"])
        share = np.clip(np.exp(line.clip(max=0)) if objective == "kl" else line, 0, row["cap"])
        wins = landscape["supply"] * share @ landscape["probability"]
        assert wins == pytest.approx(row["expected_impressions"], rel=1e-5, abs=1e-3)
        totals[row["contract_id"]] += wins
    assert totals == pytest.approx(
        {k: row["expected_impressions"] for k, row in by(plan.plans).items()}, 1e-5
    )


def test_a_plain_day_has_the_figures_worked_out_by_hand():
    row = by(planned(book(contract("c", 5_000, 4.5, "region=a")), **EXACT).plans)["c"]
    assert (row["demand"], row["status"], row["targeting"]) == (5_000, "ok", "region=a")
    assert (row["market_cpm"], row["expected_cpm"], row["expected_spend"]) == pytest.approx((5.5, 4.5, 22.5))


def test_scale_targets_raises_targets_that_the_default_meets():
    tight = book(contract("x", 3_000, 3.0, "region=a"), contract("y", 3_000, 4.6, "region=a"))
    default, paper = (
        by(planned(tight, method=name, **EXACT).plans) for name in ("reachable", "scale_targets")
    )
    assert [row["status"] for row in default.values()] == ["ok", "ok"]
    lifts = [row["effective_target_cpm"] / row["target_cpm"] for row in paper.values()]
    assert lifts[0] == pytest.approx(lifts[1])
    assert lifts[0] > 1.001
    assert "scale_targets" in paper["x"]["reason"]


def test_explore_leaves_some_auctions_alone_only_where_wins_hide_prices():
    cheap = book(contract("c", 3_000, 2.1, "region=a"))
    for columns, left_alone in ((None, 0), (HIDDEN, 0.01)):
        rows = by(planned(cheap, columns=columns, **EXACT).bid_tables, "segment")["region=a"]
        assert 1 - stored_shares([(rows["bid_cpm"], rows["cdf"])], np.ones(1))[0, 0] == pytest.approx(
            left_alone, abs=1e-3
        )


def test_tables_ignore_the_future_and_the_order_of_the_inputs():
    whole = random_book(3, days=range(-14, 9))
    rows = [(c.contract_id, k, 1000.1 * (k + 1), 0.7) for c in whole.contracts[:2] for k in range(5)]
    whole = replace(whole, delivery=book(delivery=rows).delivery)
    known = replace(
        whole,
        cells=whole.cells.between(history_start(settings(), whole.contracts, on(3)), on(3)),
        contracts=whole.contracts[::-1],
        delivery=tuple(row for row in whole.delivery[::-1] if row.day < on(3)),
    )
    first, second = planned(whole, 3), planned(known, 3)
    assert all(getattr(first, name).equals(getattr(second, name)) for name in TABLES)
    assert first.warnings == second.warnings


def test_day_problem_is_what_was_published():
    the_book = random_book(5, load=1.2)
    problem, plans = plan_day(the_book, DAY, settings()).problem, planned(the_book).plans
    assert problem.solve().delivered == pytest.approx(plans["expected_impressions"].to_numpy(), rel=1e-5)


@pytest.mark.parametrize(
    "contracts", [(), (contract("old", 9, first=-9, last=-5), contract("new", 9, first=2, last=3))]
)
def test_a_publisher_with_nothing_in_flight_has_landscapes_and_one_idle_row(contracts):
    plan = planned(book(*contracts))
    assert plan.landscapes["segment"].to_pylist() == ["region=a", "region=b", "*"]
    assert plan.plans.num_rows == plan.allocations.num_rows == 0
    assert plan.bid_tables.equals(idle_rows("news", DAY, settings()))
    assert plan.bid_tables["cdf"].to_pylist() == [[1, 1]]


def test_a_segment_that_the_plan_leaves_alone_is_not_served_as_unseen():
    dear = [(k, "dear", None, 50, 50, 10_000) for k in range(-28, 0)]
    plan = planned(book(contract("c", 1_000, 2.0), rows=steady("a") + dear))
    won, _ = stored_wins(plan)
    row = by(plan.bid_tables, "segment")["region=dear"]
    assert row["cdf"][0] == 1 or row["bid_cpm"][-1] < 50
    assert won["c"] == pytest.approx(1_000, rel=0.005)


def test_an_unfinished_solve_is_refused():
    plan = plan_day(book(contract("c", 100)), DAY, settings()).plan
    with pytest.raises(PlanError, match="without converging"):
        converged(replace(plan, status="not_converged"))


@pytest.mark.parametrize(
    ("column", "spoil", "message"),
    [
        ("bid_cpm", lambda values: 1.02 * values, "miss the plan by more than 0.5%: c would win"),
        ("cdf", lambda values: values**1.02, "miss the plan"),
        ("cdf", lambda values: 0.999 * values, "not a distribution"),
        ("bid_cpm", lambda values: values[::-1], "not a distribution"),
        ("bid_cpm", lambda values: values * np.nan, "not a distribution"),
    ],
)
def test_the_check_catches_spoilt_bids(column, spoil, message):
    plan = planned(book(contract("c", 5_000, 4.0)))
    verify(plan.bid_tables, plan.landscapes, plan.plans)
    spoilt = pa.array([spoil(np.array(values)) for values in plan.bid_tables[column].to_pylist()])
    rows = plan.bid_tables.drop_columns(column).append_column(column, spoilt)
    with pytest.raises(PlanError, match=message):
        verify(rows, plan.landscapes, plan.plans)


def test_the_check_catches_a_lost_row():
    plan = planned(book(contract("c", 5_000, 4.0)))
    with pytest.raises(PlanError, match="miss the plan"):
        verify(plan.bid_tables.slice(1), plan.landscapes, plan.plans)


def test_every_number_has_a_unit():
    for table in (LANDSCAPES, ALLOCATIONS, PLANS):
        for name, kind, comment in table.columns:
            if kind in (pa.float64(), pa.int64(), pa.list_(pa.float64())):
                assert comment.endswith("]."), name


def test_planning_and_backtests_do_not_import_spark():
    code = "import sys, repbid.planning, repbid.backtesting; print('pyspark' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"

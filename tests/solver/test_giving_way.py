"""When not everything fits: cuts and lifts, against linear programs."""

import numpy as np
import pytest
from scipy.optimize import linprog

from benchmarks.solver_books import random_book
from benchmarks.solver_peers import Program
from repbid.solver import solve

PRICES, LANDSCAPE = [1, 2, 3, 4], [0.25] * 4
both = pytest.mark.parametrize("objective", ["l2", "kl"])


def fair_fractions(book, priority):
    """Raise each priority's fractions together, and fix each contract as it can rise no more."""
    segment, contract = np.nonzero(book.eligible)
    segments, contracts = book.eligible.shape
    load = (segment == np.arange(segments)[:, None]) * 1.0
    gets = (contract == np.arange(contracts)[:, None]) * book.supply[segment] / book.demand[:, None]

    def highest(rising, floor):
        rows = np.block([[load, np.zeros((segments, 1))], [-gets, rising[:, None] * 1.0]])
        limits = np.concatenate([np.ones(segments), -(floor - 1e-10) * ~rising])
        return linprog(np.append(np.zeros(len(segment)), -1), rows, limits, bounds=(0, 1)).x[-1]

    fraction = np.zeros(contracts)
    for rank in np.unique(priority):
        rising = priority == rank
        while rising.any():
            fraction[rising] = level = highest(rising, fraction)
            for j in np.flatnonzero(rising):
                rising[j] = highest(np.arange(contracts) == j, fraction) > level + 1e-6
    return fraction


@pytest.mark.parametrize("seed", range(1, 250, 10))
def test_cuts_follow_priority_and_are_equal_within_it(seed):
    book, priority = random_book(seed, most_segments=6, most_contracts=6)
    plan = solve(*book, priority=priority)
    expected = fair_fractions(book, priority)
    np.testing.assert_allclose(plan.delivered / book.demand, expected, atol=1e-5)
    assert not plan.shortfall[expected > 1 - 1e-8].any()


def test_no_contract_is_cut_unless_that_helps_another():
    eligible = [[1, 1, 1, 0], [0, 0, 0, 1]]
    arrays = PRICES, [LANDSCAPE] * 2, [100, 100], eligible, [40, 40, 80, 90], [np.inf] * 4
    plan = solve(*arrays, priority=[1, 2, 2, 9])
    np.testing.assert_allclose(plan.shortfall, [0, 20, 40, 0])
    np.testing.assert_array_equal(plan.bottleneck, [0, 0, 0, -1])
    rivals, taken = plan.rivals(1)
    assert sorted(rivals) == [0, 2]
    np.testing.assert_allclose(taken, [40, 40])
    assert len(plan.rivals(3)[0]) == 0


def test_a_tiny_segment_is_not_lost_beside_a_huge_one():
    plan = solve([1], [[1], [1]], [1e10, 1], [[1, 0], [1, 1]], [2e10, 0.75], [1, 1], priority=[2, 1])
    np.testing.assert_allclose(plan.delivered, [1e10 + 0.25, 0.75], rtol=1e-9)
    assert plan.shortfall[1] == 0


def test_delivery_comes_before_spend():
    plan = solve(PRICES, [LANDSCAPE], [100], [[1, 1]], [25, 75], [1, np.inf], priority=[1, 2])
    np.testing.assert_array_equal(plan.shortfall, [0, 0])
    assert plan.effective_target[0] == pytest.approx(2.5)


@both
@pytest.mark.parametrize("seed", [*range(2, 120, 10), *range(4, 60, 10), *range(9, 60, 10)])
def test_no_lift_could_be_smaller_without_raising_another(seed, objective):
    book, _ = random_book(seed, most_segments=6, most_contracts=5)
    plan = solve(*book, objective)
    program = Program(book)
    assert program.measure(program.shares_of(plan))[1] > 1e-8 or plan.status == "optimal"
    for j in np.flatnonzero(plan.effective_target > book.target):
        least = program.least_price(j, plan.effective_target)
        assert plan.effective_target[j] == pytest.approx(least, rel=1e-5)


@both
def test_only_the_bottleneck_is_lifted(objective):
    eligible = [[1, 1, 0, 0], [0, 0, 1, 1]]
    target = [1.1, 1.1, 1.6, 2.0]
    plan = solve(PRICES, [LANDSCAPE] * 2, [100, 100], eligible, [25, 25, 20, 20], target, objective)
    np.testing.assert_allclose(plan.effective_target[:2], 1.5, rtol=1e-7)
    np.testing.assert_array_equal(plan.effective_target[2:], target[2:])
    np.testing.assert_array_equal(plan.bottleneck, [0, 0, -1, -1])
    np.testing.assert_allclose(plan.least_target, 1)
    alone = solve(PRICES, [LANDSCAPE], [100], [[1, 1]], [20, 20], target[2:], objective)
    np.testing.assert_allclose(plan.shares(1)[2:], alone.shares(0), atol=1e-7)


@both
def test_an_absurd_target_has_no_more_claim_than_the_least_possible_one(objective):
    lifts = [
        solve(PRICES, [LANDSCAPE], [100], [[1, 1]], [40, 20], [low, 1.9], objective).effective_target
        for low in (0, 1.375)
    ]
    np.testing.assert_allclose(*lifts)


@both
def test_a_lifted_contract_keeps_a_slope_that_bids_can_follow(objective):
    plan = solve(PRICES, [LANDSCAPE], [100], [[1, 1]], [30, 30], [1, 1], objective)
    assert plan.status == "relaxed"
    assert plan.slope.max() < 200


@pytest.mark.parametrize("seed", range(40))
def test_what_one_objective_achieves_the_other_does_not_give_up(seed):
    book, priority = random_book(seed)
    first = solve(*book, "kl", priority=priority)
    edge = book._replace(demand=book.demand - first.shortfall, target=first.effective_target)
    plan = solve(*edge, "l2", priority=priority)
    assert plan.converged
    np.testing.assert_allclose(plan.delivered, edge.demand, rtol=1e-7)
    np.testing.assert_allclose(plan.effective_target, edge.target, rtol=1e-6)

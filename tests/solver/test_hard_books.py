"""Every book gets a plan. ``./dev bench solver_hard`` does the same for 10,000."""

import numpy as np
import pytest

from benchmarks.solver_books import KINDS, random_book
from benchmarks.solver_data import real_books
from benchmarks.solver_hard import breach
from repbid.solver import solve

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.parametrize("objective", ["l2", "kl"])]
NARROW_VALLEYS = (858, 1358, 2249, 4109, 4578, 6189, 6724, 8848, 9108, 9158, 9359)


def assert_sound(book, plan):
    assert plan.converged
    assert plan.optimality < 1e-6
    assert breach(book, plan) < 1e-6
    assert np.isfinite([plan.alpha, plan.slope, plan.distance]).all()
    assert (plan.slope >= 0).all()
    assert (plan.effective_target >= book.target).all()
    gave_way = (plan.shortfall > 0) | (plan.effective_target > book.target)
    assert plan.status == ("relaxed" if gave_way.any() else "optimal")
    assert (plan.bottleneck[gave_way] >= 0).all()


@pytest.mark.parametrize("kind", KINDS)
def test_seeded_books(kind, objective):
    for seed in range(KINDS.index(kind), 300, len(KINDS)):
        book, priority = random_book(seed)
        assert_sound(book, solve(*book, objective, priority=priority))


@pytest.mark.parametrize("seed", NARROW_VALLEYS)
def test_books_whose_duals_have_narrow_valleys(seed, objective):
    book, priority = random_book(seed)
    plan = solve(*book, objective, priority=priority)
    assert_sound(book, plan)
    assert plan.iterations < 300


@pytest.mark.parametrize("part", [0.2, 0.7, np.inf])
def test_real_books(real_data, part, objective):
    books = [book._replace(target=book.target * part) for book in real_books(real_data).values()]
    assert len(books) == 5
    for book in books:
        assert_sound(book, solve(*book, objective))


def test_demand_equal_to_supply_is_met_in_full(objective):
    plan = solve([1, 2, 5], [[0.2, 0.5, 0.3]], [1000], [[1, 1, 1]], [100, 200, 700], [np.inf] * 3, objective)
    assert plan.status == "optimal"
    np.testing.assert_allclose(plan.shares(0), np.outer([0.1, 0.2, 0.7], np.ones(3)), rtol=1e-8)


def test_a_target_at_its_exact_minimum_splits_an_atom(objective):
    plan = solve([1, 2, 5], [[0.2, 0.5, 0.3]], [1000], [[1]], [400], [1.5], objective)
    assert (plan.status, plan.effective_target[0]) == ("optimal", 1.5)
    np.testing.assert_allclose(plan.shares(0), [[1, 0.4, 0]], atol=1e-7)


def test_a_single_price(objective):
    plan = solve([3], [[1]], [1000], [[1, 1]], [100, 300], [3, 2], objective)
    np.testing.assert_allclose(plan.shares(0), [[0.1], [0.3]])
    np.testing.assert_allclose(plan.effective_target, [3, 3])


def test_no_eligible_supply(objective):
    plan = solve(
        [1, 2], [[0.5, 0.5], [0, 0]], [10, 0], [[1, 0, 0], [0, 1, 0]], [5, 7, 9], [2, 2, 2], objective
    )
    np.testing.assert_array_equal(plan.shortfall, [0, 7, 9])
    np.testing.assert_array_equal(plan.effective_target, [2, 2, 2])
    assert not plan.shares(1).any()


def test_identical_contracts_get_identical_shares(objective):
    plan = solve([1, 2, 5], [[0.2, 0.5, 0.3]], [1000], [[1, 1, 1]], [200] * 3, [1.2] * 3, objective)
    np.testing.assert_allclose(plan.shares(0), np.outer(np.ones(3), [1 / 3, 0.8 / 3, 0]), atol=1e-7)
    np.testing.assert_allclose(plan.effective_target, 5 / 3, rtol=1e-7)


def test_one_impression_beside_a_billion(objective):
    demand, target = [1, 6e8], [100, 1e-4]
    plan = solve([1e-4, 1, 1e4], [[0.5, 0.3, 0.2]], [1e9], [[1, 1]], demand, target, objective)
    assert plan.converged
    np.testing.assert_allclose(plan.delivered, demand, rtol=1e-7)
    assert plan.effective_target[1] == pytest.approx((5e4 + 1e8) / 6e8, rel=1e-6)


@pytest.mark.parametrize(("segments", "contracts"), [(0, 0), (0, 2), (2, 0)])
def test_empty_books(segments, contracts, objective):
    arrays = np.ones((segments, 1)), np.ones(segments), np.ones((segments, contracts))
    plan = solve([1], *arrays, np.ones(contracts), np.ones(contracts), objective)
    assert plan.converged
    np.testing.assert_array_equal(plan.shortfall, np.ones(contracts))


def test_contracts_bid_in_a_segment_that_expects_no_supply(objective):
    plan = solve([1, 2], [[0.5, 0.5]] * 2, [10, 0], np.ones((2, 2)), [2, 3], [1.25, 2], objective)
    np.testing.assert_allclose(plan.shares(1), plan.shares(0))

"""The paper's remedy as a method."""

import numpy as np
import pytest

from benchmarks.solver_books import random_book, sized_book
from benchmarks.solver_data import real_histograms
from benchmarks.solver_hard import breach
from benchmarks.solver_peers import Program
from repbid.solver import solve

both = pytest.mark.parametrize("objective", ["l2", "kl"])


def load_if_alone(book, multiplier, objective):
    """The fullest segment's share taken, if each contract were planned with no rivals."""
    total = 0
    for j in range(len(book.demand)):
        own = book.eligible[:, [j]], book.demand[[j]], multiplier * book.target[[j]]
        plan = solve(*book[:3], *own, objective)
        total += np.array([plan.shares(i)[0] for i in range(len(book.supply))])
    return total.max()


@both
@pytest.mark.parametrize("segments", [1, 4])
def test_the_multiplier_is_the_least_that_decouples(segments, objective):
    book = sized_book(segments, 3, 24, 3 * segments, load=0.7, tightness=(0.45, 0.7))
    book = book._replace(target=book.target.mean() * np.array([0.8, 1.0, 1.4]))
    plan = solve(*book, objective, method="scale_targets")
    assert plan.status == "relaxed"
    np.testing.assert_allclose(plan.effective_target, plan.multiplier * book.target)
    assert load_if_alone(book, plan.multiplier, objective) <= 1 + 1e-9
    assert load_if_alone(book, plan.multiplier * (1 - 1e-4), objective) > 1
    assert plan.spend.sum() > solve(*book, objective).spend.sum()


def test_the_result_is_the_papers_own_optimum():
    book = sized_book(3, 3, 16, 7, load=0.6, tightness=(0.5, 0.8))
    plan = solve(*book, method="scale_targets")
    unrestricted = Program(book._replace(target=plan.effective_target), monotone=False).solve()
    assert plan.total_distance == pytest.approx(unrestricted.distance, rel=1e-5)


@both
@pytest.mark.parametrize(("demand", "target"), [([10, 20], [2.0, 2.2]), ([30, 30], [1.8, 1.8])])
def test_decoupled_and_equal_slopes_need_no_scaling(demand, target, objective):
    plan = solve(
        [1, 2, 3, 4], [[0.25] * 4], [100], [[1, 1]], demand, target, objective, method="scale_targets"
    )
    assert (plan.status, plan.multiplier) == ("optimal", 1)


def test_no_multiplier_mends_a_target_of_zero():
    plan = solve([1, 2], [[0.5, 0.5]], [100], [[1, 1]], [10, 20], [0, 1.4], method="scale_targets")
    assert (plan.status, plan.multiplier) == ("relaxed", np.inf)
    np.testing.assert_allclose(plan.effective_target, [1, 1.4])


@pytest.mark.parametrize("seed", range(20))
def test_every_kind_of_book_gets_a_plan(seed):
    book, priority = random_book(seed, most_segments=6, most_contracts=4)
    plan = solve(*book, priority=priority, method="scale_targets")
    assert plan.converged
    assert breach(book, plan) < 1e-6


def test_the_default_meets_targets_that_the_remedy_raises_on_real_prices(real_data):
    books = real_histograms(real_data).values()
    assert [solve(*book).status for book in books] == ["optimal"] * 9
    multipliers = np.array([solve(*book, method="scale_targets").multiplier for book in books])
    assert (multipliers > 1).sum() == 6
    assert multipliers.max() == pytest.approx(1.21, abs=0.005)

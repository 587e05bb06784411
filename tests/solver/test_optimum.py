"""The solver against cvxpy with Clarabel, on the program written out cell by cell."""

import numpy as np
import pytest
from scipy import sparse

from benchmarks.solver_books import KINDS, random_book, sized_book
from benchmarks.solver_peers import Program
from repbid.solver import ascent, coupling, solve

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate", "ignore::RuntimeWarning:cvxpy")
both = pytest.mark.parametrize("objective", ["l2", "kl"])
TIGHT = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
# Clarabel itself is not accurate to 1e-5 on books with no interior, or with eight orders of magnitude.
ROOMY = [KINDS.index(kind) for kind in ("ordinary", "tight targets", "identical contracts")]


def assert_matches_clarabel(book, plan, objective):
    program = Program(book)
    distance, breach = program.measure(program.shares_of(plan), objective)
    answer = program.solve(objective, **TIGHT)
    assert max(breach, answer.breach) < 1e-7
    assert distance == pytest.approx(answer.distance, rel=1e-5, abs=1e-8 * book.demand.sum())
    assert plan.total_distance == pytest.approx(distance, rel=1e-7, abs=1e-9 * book.demand.sum())


@both
@pytest.mark.parametrize("seed", [10 * tens + kind for tens in range(10) for kind in ROOMY])
def test_random_books_with_atoms_and_empty_bins(seed, objective):
    book, _ = random_book(seed, most_segments=8, most_contracts=6)
    first = solve(*book, objective)
    # Where something gave way, ask for slightly less than the first plan achieved.
    demand = np.where(first.shortfall > 0, 0.98 * first.delivered, book.demand)
    target = np.where(first.effective_target > book.target, 1.02 * first.effective_target, book.target)
    book = book._replace(demand=demand, target=target)
    plan = solve(*book, objective)
    assert plan.status == "optimal"
    assert_matches_clarabel(book, plan, objective)


@pytest.mark.parametrize("seed", [10 * tens + kind for tens in range(4) for kind in (1, 3, 4, 5, 6, 9)])
def test_a_relaxed_plan_is_the_best_for_what_it_still_promises(seed):
    book, priority = random_book(seed, most_segments=6, most_contracts=5)
    plan = solve(*book, priority=priority)
    promised = book._replace(demand=book.demand - plan.shortfall, target=plan.effective_target)
    if not promised.demand.any():
        assert not plan.cap.any()
        return
    program = Program(promised)
    distance, breach = program.measure(program.shares_of(plan))
    assert breach < 1e-7
    assert distance <= program.solve(**TIGHT).distance * (1 + 1e-5) + 1e-8 * promised.demand.sum()


@both
def test_a_book_in_which_most_segments_are_full(objective):
    book = sized_book(20, 8, 24, 70, load=0.8, tightness=(0.8, 1.0), lumpy=True)
    plan = solve(*book, objective)
    assert plan.status == "optimal"
    assert (np.bincount(plan.pair_segment, plan.cap) > 1 - 1e-9).mean() > 0.5
    assert_matches_clarabel(book, plan, objective)


@both
@pytest.mark.parametrize("load", [0.9, 1.2])
def test_conjugate_gradients_and_cholesky_give_the_same_plan(objective, load, monkeypatch):
    book = sized_book(600, 200, 16, 4000, load=load)
    iterated = solve(*book, objective)
    monkeypatch.setattr(coupling, "_WORTH_ITERATING", 10**9)
    factored = solve(*book, objective)
    assert iterated.converged
    assert factored.converged
    np.testing.assert_allclose(iterated.spend, factored.spend, rtol=1e-6)
    assert iterated.total_distance == pytest.approx(factored.total_distance, rel=1e-6)


@both
@pytest.mark.parametrize("seed", range(20))
def test_the_totals_describe_the_shares(seed, objective):
    book, priority = random_book(seed)
    plan = solve(*book, objective, priority=priority)
    shares = np.array([plan.shares(i) for i in range(len(book.supply))])
    auctions = book.supply[:, None, None] * book.landscapes[:, None, :] * book.eligible[:, :, None]
    won, pairs = auctions * shares, (plan.pair_segment, plan.pair_contract)
    close = {"rtol": 1e-7, "atol": 1e-9 * plan.delivered.max()}
    np.testing.assert_allclose(plan.pair_impressions, won.sum(axis=2)[pairs], **close)
    np.testing.assert_allclose(plan.pair_spend, (won @ book.prices)[pairs], **close)
    np.testing.assert_allclose(plan.spend, (won @ book.prices).sum(axis=0), **close)
    np.testing.assert_allclose(plan.eligible_supply, auctions.sum(axis=(0, 2)))
    for j in np.flatnonzero(plan.delivered):
        mix = auctions[:, j] / auctions[:, j].sum()
        ratio = shares[:, j] * plan.eligible_supply[j] / plan.delivered[j]
        terms = (ratio - 1) ** 2 / 2 if objective == "l2" else ratio * np.log(np.maximum(ratio, 1e-300))
        assert plan.distance[j] == pytest.approx((mix * terms).sum(), rel=1e-6, abs=1e-8)
        assert plan.market_price[j] == pytest.approx((mix @ book.prices).sum())


@both
def test_units_order_and_storage_do_not_matter(objective):
    book = sized_book(30, 8, 20, 100, load=0.85, tightness=(0.4, 0.9), lumpy=True)
    plan = solve(*book, objective)
    assert plan.status == "relaxed"
    order = np.random.default_rng(0).permutation(8)
    eligible = sparse.coo_matrix(book.eligible.toarray()[::-1, order])
    arrays = book.landscapes[::-1], book.supply[::-1] * 1e5, eligible, book.demand[order] * 1e5
    other = solve(book.prices / 1e3, *arrays, book.target[order] / 1e3, objective)
    np.testing.assert_allclose(other.spend / 100, plan.spend[order], rtol=1e-6)
    np.testing.assert_array_equal(solve(*book, objective).cap, plan.cap)


def test_running_out_of_steps_is_reported(monkeypatch):
    monkeypatch.setattr(ascent, "_MAX_STEPS", 1)
    plan = solve(*sized_book(20, 8, 24, 70))
    assert (plan.status, plan.converged) == ("not_converged", False)
    assert plan.optimality > 1e-6

"""Many contracts on one segment."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.solver_books import Book
from benchmarks.solver_peers import Program
from repbid.errors import InputError
from repbid.paper import (
    can_decentralize,
    decoupled,
    discretize,
    equal_slopes,
    least_multiplier,
    unrestricted_optimum,
)
from repbid.solver import solve

both = pytest.mark.parametrize("objective", ["l2", "kl"])
PRICES, CHANCES = discretize(stats.gamma(4), 100)
SHARES = np.array([0.3, 0.2, 0.1])
TIGHT, LOOSE = 4 * np.array([0.62, 0.7, 0.9]), 4 * np.array([0.85, 0.9, 2.0])


def book(target):
    return Book(PRICES, CHANCES[None], np.ones(1), np.ones((1, 3), bool), SHARES, target)


@both
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate", "ignore::RuntimeWarning:cvxpy")
@pytest.mark.parametrize(("target", "case"), [(TIGHT, "unreachable"), (LOOSE, "decoupled")])
def test_the_unrestricted_optimum_matches_clarabel(target, case, objective):
    optimum = unrestricted_optimum(PRICES, CHANCES, SHARES, target, objective)
    program = Program(book(target), monotone=False)
    distance, _ = program.measure(optimum.shares, objective)
    assert distance == pytest.approx(program.solve(objective).distance, rel=1e-5)
    np.testing.assert_allclose(optimum.shares @ CHANCES, SHARES, rtol=1e-7)
    assert (optimum.mean_price <= target * (1 + 1e-7)).all()
    assert optimum.case == case
    assert distance <= solve(*book(target), objective).total_distance * (1 + 1e-7)


@both
def test_decoupled_solutions_are_the_optimum_exactly_when_they_fit(objective):
    arrays = PRICES, CHANCES, SHARES
    alone = decoupled(*arrays, LOOSE, objective)
    np.testing.assert_allclose(
        alone.shares, unrestricted_optimum(*arrays, LOOSE, objective).shares, atol=1e-7
    )
    assert (alone.case, alone.p_star) == ("decoupled", 0)
    assert decoupled(*arrays, TIGHT, objective).case == "unreachable"


@pytest.mark.parametrize(("slope", "case"), [(0.01, "decoupled"), (0.15, "coupled"), (1.0, "coupled")])
def test_equal_slopes_are_optimal_for_their_own_prices(slope, case):
    equal = equal_slopes(PRICES, CHANCES, SHARES, slope)
    optimum = unrestricted_optimum(PRICES, CHANCES, SHARES, equal.mean_price)
    assert (equal.case, optimum.case) == (case, case)
    np.testing.assert_allclose(optimum.shares, equal.shares, atol=1e-6)
    np.testing.assert_allclose(optimum.slope, slope, rtol=1e-5)
    assert np.ptp(equal.shares[:, max(equal.p_star, PRICES[0]) >= PRICES], axis=1).max() < 1e-9
    assert least_multiplier(PRICES, CHANCES, SHARES, equal.mean_price) == 1


def test_equal_slopes_that_take_all_the_supply_are_flat():
    np.testing.assert_allclose(
        equal_slopes([1, 2], [0.5, 0.5], [0.25, 0.75], 1).shares, [[0.25] * 2, [0.75] * 2]
    )


@both
def test_the_least_multiplier_makes_the_optimum_reachable(objective):
    multiplier = least_multiplier(PRICES, CHANCES, SHARES, TIGHT, objective)
    factors = (multiplier, 1 + 0.8 * (multiplier - 1))
    cases = [unrestricted_optimum(PRICES, CHANCES, SHARES, k * TIGHT, objective).case for k in factors]
    assert cases[0] != "unreachable"
    assert cases[1] == "unreachable"


def test_the_test_of_decentralization():
    assert can_decentralize([1, 0.5, 0])
    assert not can_decentralize([[0.6, 0.1], [0.5, 0.1]])
    assert not can_decentralize([[0.5, -0.1]])
    assert not can_decentralize(np.linspace(0.1, 0.2, 10**6))  # each single rise is within the tolerance


def test_empty_bins_are_left_out():
    optimum = unrestricted_optimum([1, 2, 3], [0.5, 0, 0.5], [0.5], [1.5])
    np.testing.assert_array_equal(optimum.prices, [1, 3])
    np.testing.assert_allclose(optimum.shares, [[0.75, 0.25]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: unrestricted_optimum([1, 3], [0.5, 0.5], [0.75], [1]), "raise it to 1.66667"),
        (lambda: decoupled([1, 3], [0.5, 0.5], [0.75, 0.5], [3, 3]), "their sum at most 1"),
        (lambda: unrestricted_optimum(np.arange(5000), np.full(5000, 2e-4), [0.1], [9]), "at most 4,000"),
        (lambda: equal_slopes([1, 3], [0.5, 0.5], [0.5], 0), "slope is 0"),
        (lambda: can_decentralize([[np.nan]]), "must be finite"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()

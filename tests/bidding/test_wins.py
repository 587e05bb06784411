import numpy as np
import pytest

from repbid.bidding import BidCurves, curves_from_parameters, win_totals
from tests.bidding.books import random_ramps
from tests.bidding.oracle import independent_draws, stored_shares

PRICES = np.append(0, np.geomspace(0.05, 20, 30))


def arbitrary_curve(rng):
    """A table that no plan made: it has flat stretches, and knots on the prices."""
    bid = np.unique(np.append(rng.choice(PRICES, 3), rng.uniform(0, 25, 3)))
    cdf = (rng.random(len(bid)) * (rng.random(len(bid)) < 0.6) + 1e-3 * (bid == bid[-1])).cumsum()
    return BidCurves(np.array([0, len(bid)]), bid, cdf / cdf[-1])


@pytest.mark.parametrize("seed", range(12))
def test_totals_match_exact_integration(seed):
    rng = np.random.default_rng(seed)
    groups = [BidCurves.concatenate([arbitrary_curve(rng) for _ in range(n)]) for n in rng.integers(1, 15, 2)]
    groups.append(curves_from_parameters(*random_ramps(rng, 9, "kl", PRICES), PRICES, "kl"))
    landscapes, supply, rows = (
        rng.dirichlet(np.full(len(PRICES), 0.3), 5),
        10 ** rng.uniform(0, 8, 5),
        [0, 2, 4],
    )
    segment = np.repeat(rows, list(map(len, groups)))
    impressions, spend = win_totals(BidCurves.concatenate(groups), segment, PRICES, landscapes, supply)
    won = np.vstack(
        [
            stored_shares(list(group), PRICES) * landscapes[row]
            for group, row in zip(groups, rows, strict=True)
        ]
    )
    np.testing.assert_allclose(impressions / supply[segment], won.sum(axis=1), rtol=2e-4, atol=1e-10)
    np.testing.assert_allclose(spend / supply[segment], won @ PRICES, rtol=2e-4, atol=1e-9)


def test_the_integral_is_what_draws_by_the_documented_rule_win():
    rng = np.random.default_rng(0)
    tables = [arbitrary_curve(rng)[0] for _ in range(4)]
    winner, bid = independent_draws(tables, 400_000, rng)
    drawn = [[((winner == j) & (bid > price)).mean() for price in PRICES[::6]] for j in range(4)]
    np.testing.assert_allclose(drawn, stored_shares(tables, PRICES[::6]), atol=0.003)


def test_a_tie_goes_to_the_outside_bid():
    up_to_two = BidCurves(np.array([0, 2]), np.array([1.0, 2.0]), np.array([0.0, 1.0]))
    impressions, spend = win_totals(up_to_two, [0], [1, 2], [[0.25, 0.75]], [100])
    np.testing.assert_allclose([impressions, spend], [[25], [25]])

"""Maximum likelihood for a distribution on a grid, from exact prices and bounds.

A bound is a bid, drawn without sight of the price, so it says only that the price lies on one side of it.
With p[k] the chance of bin k, an auction known to lie in the bins S adds log(sum of p over S) to the
log-likelihood. How that is maximized depends on the bounds:

- **Upper bounds only.** Going down from the top bin, h[k] is the share of the auctions known to be in bin k
  or under it that are exactly in it. Then p[k] = h[k] times the product of 1 - h over the higher bins
  (Kaplan and Meier, "Nonparametric Estimation from Incomplete Observations", 1958). Lower bounds mirror it.
- **Upper and lower bounds**, on different auctions: Newton's method, in ``two_sided``.
- **Two bounds on one auction.** It is shared out over its range in proportion to the last estimate, until
  the estimate settles (Turnbull, "The Empirical Distribution Function with Arbitrarily Grouped, Censored
  and Truncated Data", 1976).
"""

import numpy as np

from repbid.arrays import Floats
from repbid.forecast.landscape.counts import DenseCounts, Ranges
from repbid.forecast.landscape.two_sided import maximize

#: A range with less probability than this is treated as having this much.
_TINY = 1e-200


def estimate(
    dense: DenseCounts,
    prior: Floats,
    strength: float,
    steadying: float = 0.0,
    tolerance: float = 1e-4,
    max_steps: int = 200,
) -> Floats:
    """The most likely distribution of each row, after adding ``strength`` auctions drawn from ``prior``.

    Where the data cannot tell, the result has the prior's shape. ``steadying`` adds that many more
    auctions (a twentieth of the row at most), which follow the data wherever they are exact and the prior
    inside each bound. Without them, one stray price under all the bids would draw all the hidden mass.
    It also limits the part of ``strength`` that counts as exact prices, which would outweigh the few that a
    row has among its bounds. The rest is mixed in at the end.
    """
    trace = np.where(dense.size > 0, 1e-12 * dense.size, 1)
    if not dense.censored:
        return normalized(dense.exact + np.maximum(strength, trace) * prior)
    as_exact = np.maximum(min(strength, steadying or strength), trace)
    current = normalized(complete(dense, prior) + as_exact * prior)
    seen = dense.exact + as_exact * prior + np.minimum(steadying, dense.size / 20) * current
    moving = np.ones_like(dense.size, bool)
    for _ in range(max_steps):
        previous = current
        placed = seen + _share_between(dense.between, current)
        if dense.at_least is None:
            current = _product_limit(placed, dense.at_most)
        elif dense.at_most is None:
            current = _product_limit(placed[:, ::-1], dense.at_least[:, ::-1])[:, ::-1]
        else:
            current = maximize(placed, dense.at_most, dense.at_least, current, tolerance)
        if dense.between is None:
            break
        current = np.where(moving, current, previous)
        moving &= np.abs(np.cumsum(current - previous, 1)).max(1, keepdims=True) >= tolerance
        if not moving.any():
            break
    return normalized((dense.size + as_exact) * current + np.maximum(strength - as_exact, 0) * prior)


def complete(dense: DenseCounts, probability: Floats) -> Floats:
    """The expected auctions in each bin: the censored ones are shared out by ``probability``."""
    if not dense.censored:
        return dense.exact
    probability = np.broadcast_to(probability, dense.exact.shape)
    below, above = _share_below(dense.at_most, probability), _share_above(dense.at_least, probability)
    return dense.exact + below + above + _share_between(dense.between, probability)


def normalized(counts: Floats) -> Floats:
    """Scale the last axis to sum to 1. All zeros stay zeros."""
    total = counts.sum(-1, keepdims=True)
    return counts / np.where(total > 0, total, 1)


def _product_limit(seen: Floats, at_most: Floats | None) -> Floats:
    """Kaplan-Meier from the top down: of the auctions known to be in a bin or under it, the share in it."""
    if at_most is None:
        return normalized(seen)
    under = np.zeros_like(seen)
    np.cumsum((seen + at_most)[:, :-1], 1, out=under[:, 1:])
    at_risk = under + seen
    hazard = seen / np.maximum(at_risk, _TINY)
    passing = np.where(at_risk > 0, under / np.maximum(at_risk, _TINY), 1)
    hazard[:, :-1] *= np.cumprod(passing[:, :0:-1], 1)[:, ::-1]
    return normalized(hazard)


def _share_below(at_most: Floats | None, probability: Floats) -> Floats | float:
    if at_most is None:
        return 0.0
    pull = at_most / np.maximum(np.cumsum(probability, 1), _TINY)
    return probability * np.cumsum(pull[:, ::-1], 1)[:, ::-1]


def _share_above(at_least: Floats | None, probability: Floats) -> Floats | float:
    if at_least is None:
        return 0.0
    pull = at_least / np.maximum(np.cumsum(probability[:, ::-1], 1)[:, ::-1], _TINY)
    return probability * np.cumsum(pull, 1)


def _share_between(ranges: Ranges | None, probability: Floats) -> Floats | float:
    if ranges is None:
        return 0.0
    rows, bins = probability.shape
    # The floor keeps a range's mass clear of the rounding error in a difference of running sums.
    probability = probability + 1e-11
    cdf = np.zeros((rows, bins + 1))
    np.cumsum(probability, 1, out=cdf[:, 1:])
    first, stop = ranges.row * (bins + 1) + ranges.first, ranges.row * (bins + 1) + ranges.stop
    pull = ranges.weight / (cdf.ravel()[stop] - cdf.ravel()[first])
    steps = np.bincount(first, pull, cdf.size) - np.bincount(stop, pull, cdf.size)
    return probability * np.maximum(np.cumsum(steps.reshape(rows, -1)[:, :-1], 1), 0)

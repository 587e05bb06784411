"""Maximum likelihood for a distribution on a grid, from exact prices and bounds (Turnbull, 1976).

A bound is a bid, drawn without sight of the price, so it says only that the price lies on one side of it.
Bounds on one side have a closed form, Kaplan and Meier's. Bounds on both sides alternate the two closed
forms, each after sharing out the other side's auctions: an EM step with less missing than Turnbull's own.
"""

import numpy as np

from repbid.arrays import Floats
from repbid.landscape.counts import Ranges, Tally

#: A range with less probability than this is treated as having this much.
_TINY = 1e-200
#: A twentieth of a landscape is blind if fewer rows than this have their price or a bound in it.
_SLICES, _WITNESSES = 20, 2


def estimate(
    tally: Tally,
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
    """
    strength_or_trace = np.maximum(strength, np.where(tally.size > 0, 1e-12 * tally.size, 1))
    seen = tally.exact + strength_or_trace * prior
    if not tally.censored:
        return normalized(seen)
    current = normalized(complete(tally, prior) + strength_or_trace * prior)
    seen += np.minimum(steadying, tally.size / 20) * current
    if tally.between is None and tally.at_least is None:
        return _product_limit(seen, tally.at_most)
    if tally.between is None and tally.at_most is None:
        return _mirrored_limit(seen, tally.at_least)
    for _ in range(max_steps):
        previous = current
        fixed = seen + _share_between(tally.between, current)
        current = _product_limit(fixed + _share_above(tally.at_least, current), tally.at_most)
        if tally.at_least is not None:
            current = _mirrored_limit(fixed + _share_below(tally.at_most, current), tally.at_least)
        if np.abs(np.cumsum(current - previous, 1)).max() < tolerance:
            break
    return current


def complete(tally: Tally, probability: Floats) -> Floats:
    """The expected auctions in each bin: the censored ones are shared out by ``probability``."""
    if not tally.censored:
        return tally.exact
    probability = np.broadcast_to(probability, tally.exact.shape)
    below, above = _share_below(tally.at_most, probability), _share_above(tally.at_least, probability)
    return tally.exact + below + above + _share_between(tally.between, probability)


def blind_weight(tally: Tally, probability: Floats, unit: float) -> Floats:
    """(rows,): the censored auctions that fall where the row has next to no prices and no bounds."""
    rows, bins = tally.exact.shape
    if not tally.censored:
        return np.zeros(rows)
    witnesses = tally.exact + sum(side for side in (tally.at_most, tally.at_least) if side is not None)
    if (ranges := tally.between) is not None:
        witnesses += np.bincount(ranges.row * bins + ranges.first, ranges.weight, rows * bins).reshape(
            -1, bins
        )
    middle = np.cumsum(probability, 1) - probability / 2
    part = np.minimum((middle * _SLICES).astype(np.intp), _SLICES - 1) + _SLICES * np.arange(rows)[:, None]
    blind = np.bincount(part.ravel(), witnesses.ravel(), rows * _SLICES) < _WITNESSES * unit
    return ((complete(tally, probability) - tally.exact) * blind[part]).sum(1)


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


def _mirrored_limit(seen: Floats, at_least: Floats | None) -> Floats:
    return _product_limit(seen[:, ::-1], None if at_least is None else at_least[:, ::-1])[:, ::-1]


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

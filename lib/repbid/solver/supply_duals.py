"""Share out each segment: the rent (its multiplier) at which the contracts' caps sum to at most 1.

A pair's curve is flat at its cap up to a knee, and then falls. The knee q solves E[(q - p)+] = rent / slope,
which is a search in one running sum. With F and m the mass and mean price below the knee, the line's height
at the cap is alpha - slope * m - rent / F.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from repbid.arrays import Floats, Ints
from repbid.solver.prefix_sums import Lines, PrefixSums

_PASSES, _ROUNDS = 20, 30
_FULL = 1e-12
_ROUNDING = 2e-15
_WORTH_SHRINKING = 800  # pairs


@dataclass(frozen=True)
class Caps:
    """Each segment's rent; each pair's cap and height, and its capped range's last cell, mass and mean."""

    rent: Floats
    cap: Floats
    height: Floats
    knee: Ints
    mass: Floats
    mean: Floats


class Guess(NamedTuple):
    """Where the last allocation and the Hessian expect each rent, and each pair's knee and height."""

    rent: Floats
    knee: Ints
    height: Floats


def share_out(market: PrefixSums, lines: Lines, exponential: bool, guess: Guess | None) -> Caps:
    """Solve for every rent at once by Newton's method from a guess. Each equation is convex, so none cycles.

    Under a high rent, a height is a small difference of large numbers. The guess holds it as a sum of the
    steps that led there, and is kept wherever the formula agrees to within its own rounding. That lets a cap
    of 1e-9 be tuned under a rent of 1e9.
    """
    # With no rent, a cap is the line at the segment's lowest price. Most segments need no more than this.
    knee, mass, mean = market.lowest
    anchor, level, slope = (part.take(market.contract) for part in (lines.anchor, lines.level, lines.slope))
    height = level + slope * (anchor - mean)
    cap = np.exp(np.minimum(np.maximum(height, -300.0), 1.0)) if exponential else np.maximum(height, 0.0)
    guess = guess or Guess(np.zeros(len(market.supply)), knee, height)
    caps = Caps(guess.rent.copy(), cap, height, knee.copy(), mass.copy(), mean.copy())

    segments = np.flatnonzero((guess.rent > 0) | (market.by_segment(cap) > 1))
    for _ in range(_PASSES):
        if len(segments) == 0:
            break
        pairs = market.pairs_of(segments)
        line = Lines(anchor[pairs], level[pairs], slope[pairs])
        segments = _improve(caps, market, segments, pairs, line, exponential, guess)
        guess = Guess(caps.rent, caps.knee, caps.height)
    return caps


def _improve(
    caps: Caps,
    market: PrefixSums,
    segments: Ints,
    pairs: Ints | slice,
    line: Lines,
    exponential: bool,
    guess: Guess,
) -> Ints:
    """Update ``caps`` for ``segments`` until the rest are few enough to go on alone, and return that rest."""
    settle = _settle_exponential if exponential else _settle_linear
    rent, knee, height = guess.rent[segments], guess.knee[pairs], guess.height[pairs]
    degree, row = market.degree[segments], market.row[pairs]
    starts, run = degree.cumsum() - degree, 1 / np.maximum(line.slope, 1e-100)
    for _ in range(_ROUNDS):
        pair_rent = rent.repeat(degree)
        knee = market.knees(row, pair_rent * run, knee)
        mass = market.mass.take(knee)
        mean = market.cost.take(knee) / mass
        charge = pair_rent / mass
        afresh = line.at(mean) - charge
        height = np.where(np.abs(height - afresh) <= 10 * _ROUNDING * charge, height, afresh)
        cap, height, change, excess = settle(height, mass, rent, starts, degree)
        rent = rent + change
        unsettled = (np.abs(excess) > _FULL) & (change != 0)
        left = np.count_nonzero(unsettled)
        if not left or (len(row) > _WORTH_SHRINKING and 2 * left <= len(rent)):
            break
    caps.rent[segments], caps.cap[pairs], caps.height[pairs] = rent, cap, height
    caps.knee[pairs], caps.mass[pairs], caps.mean[pairs] = knee, mass, mean
    return segments[unsettled]


def _settle_linear(
    height: Floats, mass: Floats, rent: Floats, starts: Ints, degree: Ints
) -> tuple[Floats, Floats, Floats, Floats]:
    """One Newton step on the rents: the caps and heights after it, the step, and the excess before it."""
    excess = np.add.reduceat(np.maximum(height, 0.0), starts) - 1
    change = excess / np.maximum(np.add.reduceat((height > 0) / mass, starts), 1e-100)
    # No single cap exceeds 1, which bounds the rent from below even where no pair is active.
    change = np.maximum(np.maximum(change, np.maximum.reduceat((height - 1) * mass, starts)), -rent)
    change *= np.abs(excess) > _ROUNDING
    height = height - change.repeat(degree) / mass
    return np.maximum(height, 0.0), height, change, excess


def _settle_exponential(
    height: Floats, mass: Floats, rent: Floats, starts: Ints, degree: Ints
) -> tuple[Floats, Floats, Floats, Floats]:
    """The same for caps of exp(height), stepping on the logarithm of their sum."""
    top = np.maximum.reduceat(height, starts)
    weight = np.exp(np.maximum(height - top.repeat(degree), -300.0))
    total = np.add.reduceat(weight, starts)
    excess = top + np.log(total)
    change = excess * total / np.add.reduceat(weight / mass, starts)
    change = np.maximum(np.maximum(change, np.maximum.reduceat(height * mass, starts)), -rent)
    scale = np.where(rent + change > 0, 1 / total, np.exp(np.minimum(np.maximum(top, -300.0), 0.0)))
    return weight * scale.repeat(degree), height - change.repeat(degree) / mass, change, excess

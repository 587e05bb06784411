"""Finds each segment's supply dual mu: the least mu >= 0 at which its contracts' caps sum to at most 1.

A pair's share is flat at its cap up to a price q, the *knee*, and then follows its contract's line
alpha - slope * p (see ``dual``). The cap is optimal when E[(line - cap)+] = mu, that is, when
E[(q - p)+] = mu / slope: one search in a prefix sum. With F and m the probability (*mass*) and mean price up
to the knee, the line's *height* at the cap is alpha - slope * m - mu / F. The sum of the caps is convex and
falling in mu, so Newton's method finds the root.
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
    """Each segment's dual; each pair's cap, height and knee, and the mass and mean price up to the knee."""

    supply_dual: Floats
    cap: Floats
    height: Floats
    knee: Ints
    mass: Floats
    mean: Floats


class Guess(NamedTuple):
    """Where the last allocation and the Hessian expect each dual, and each pair's knee and height."""

    supply_dual: Floats
    knee: Ints
    height: Floats


def share_out(sums: PrefixSums, lines: Lines, exponential: bool, guess: Guess | None) -> Caps:
    """Solve for all the segments' duals at once, by Newton's method from a guess.

    Under a high dual, a height is a small difference of large numbers. The guess holds it as a sum of the
    steps that led there, and is kept wherever the formula agrees to within its own rounding. That lets a cap
    of 1e-9 be tuned under a dual of 1e9.
    """
    # With a dual of 0, a cap is the line at the segment's lowest price. That settles most segments.
    knee, mass, mean = sums.lowest
    anchor, level, slope = (part.take(sums.contract) for part in (lines.anchor, lines.level, lines.slope))
    height = level + slope * (anchor - mean)
    cap = np.exp(np.minimum(np.maximum(height, -300.0), 1.0)) if exponential else np.maximum(height, 0.0)
    guess = guess or Guess(np.zeros(len(sums.supply)), knee, height)
    caps = Caps(guess.supply_dual.copy(), cap, height, knee.copy(), mass.copy(), mean.copy())

    segments = np.flatnonzero((guess.supply_dual > 0) | (sums.by_segment(cap) > 1))
    for _ in range(_PASSES):
        if len(segments) == 0:
            break
        pairs = sums.pairs_of(segments)
        line = Lines(anchor[pairs], level[pairs], slope[pairs])
        segments = _improve(caps, sums, segments, pairs, line, exponential, guess)
        guess = Guess(caps.supply_dual, caps.knee, caps.height)
    return caps


def _improve(
    caps: Caps,
    sums: PrefixSums,
    segments: Ints,
    pairs: Ints | slice,
    line: Lines,
    exponential: bool,
    guess: Guess,
) -> Ints:
    """Update ``caps`` for ``segments`` until the rest are few enough to go on alone, and return that rest."""
    settle = _settle_exponential if exponential else _settle_linear
    supply_dual, knee, height = guess.supply_dual[segments], guess.knee[pairs], guess.height[pairs]
    degree, row = sums.degree[segments], sums.row[pairs]
    starts, run = degree.cumsum() - degree, 1 / np.maximum(line.slope, 1e-100)
    for _ in range(_ROUNDS):
        pair_dual = supply_dual.repeat(degree)
        knee = sums.knees(row, pair_dual * run, knee)
        mass = sums.mass.take(knee)
        mean = sums.cost.take(knee) / mass
        charge = pair_dual / mass
        afresh = line.at(mean) - charge
        height = np.where(np.abs(height - afresh) <= 10 * _ROUNDING * charge, height, afresh)
        cap, height, change, excess = settle(height, mass, supply_dual, starts, degree)
        supply_dual = supply_dual + change
        unsettled = (np.abs(excess) > _FULL) & (change != 0)
        left = np.count_nonzero(unsettled)
        if not left or (len(row) > _WORTH_SHRINKING and 2 * left <= len(supply_dual)):
            break
    caps.supply_dual[segments], caps.cap[pairs], caps.height[pairs] = supply_dual, cap, height
    caps.knee[pairs], caps.mass[pairs], caps.mean[pairs] = knee, mass, mean
    return segments[unsettled]


def _settle_linear(
    height: Floats, mass: Floats, supply_dual: Floats, starts: Ints, degree: Ints
) -> tuple[Floats, Floats, Floats, Floats]:
    """One Newton step on the duals: the caps and heights after it, the step, and the excess before it."""
    excess = np.add.reduceat(np.maximum(height, 0.0), starts) - 1
    change = excess / np.maximum(np.add.reduceat((height > 0) / mass, starts), 1e-100)
    # No single cap exceeds 1, which bounds the dual from below even where no pair is active.
    change = np.maximum(np.maximum(change, np.maximum.reduceat((height - 1) * mass, starts)), -supply_dual)
    change *= np.abs(excess) > _ROUNDING
    height = height - change.repeat(degree) / mass
    return np.maximum(height, 0.0), height, change, excess


def _settle_exponential(
    height: Floats, mass: Floats, supply_dual: Floats, starts: Ints, degree: Ints
) -> tuple[Floats, Floats, Floats, Floats]:
    """The same for caps of exp(height), stepping on the logarithm of their sum."""
    top = np.maximum.reduceat(height, starts)
    weight = np.exp(np.maximum(height - top.repeat(degree), -300.0))
    total = np.add.reduceat(weight, starts)
    excess = top + np.log(total)
    change = excess * total / np.add.reduceat(weight / mass, starts)
    change = np.maximum(np.maximum(change, np.maximum.reduceat(height * mass, starts)), -supply_dual)
    scale = np.where(supply_dual + change > 0, 1 / total, np.exp(np.minimum(np.maximum(top, -300.0), 0.0)))
    return weight * scale.repeat(degree), height - change.repeat(degree) / mass, change, excess

"""The penalty on overspend, which relaxes the targets that cannot be met and no others.

A contract that overspends by a fraction r of its reference price pays stiffness * demand * (r + r^2 / 2). The
linear term makes the penalty exact: a target is met in full until its line's slope, which is the target's
multiplier, passes a threshold (Nocedal and Wright, *Numerical Optimization*, 2006, chapter 17). The
quadratic term spreads the relaxation over the contracts that compete, and treats equals alike.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from repbid.arrays import Bools, Floats
from repbid.solver.dual import Point
from repbid.solver.prefix_sums import PrefixSums

_FIRST_STIFFNESS = {"l2": 0.3, "kl": 3.0}  # a KL line is the logarithm of a share, so it is steeper
_ROUNDING = 1e-13


class Residuals(NamedTuple):
    """Impressions over demand, spend under the allowance, and the largest relative error in either."""

    excess: Floats
    slack: Floats
    error: float


@dataclass(frozen=True)
class Penalty:
    """The demands and targets, and how hard the targets are pressed."""

    demand: Floats
    target: Floats
    limited: Bools  # whether the target is under the highest price
    scale: Floats  # the target, or a small price in place of 0
    reference: Floats  # the price by which an overspend is measured
    stiffness: float

    @classmethod
    def gentle(cls, sums: PrefixSums, objective: str, target: Floats) -> "Penalty":
        """The first and softest penalty."""
        scale = np.clip(target, sums.small_price, max(sums.prices[-1], sums.small_price))
        limited = target < sums.prices[-1]
        mean = sums.cost.take(sums.row + len(sums.prices) - 1)
        reference = np.maximum(scale, sums.by_contract(sums.pair_supply * mean) / sums.reach / 2)
        stiffness = _FIRST_STIFFNESS[objective]
        return cls(sums.demand, np.where(limited, target, 0.0), limited, scale, reference, stiffness)

    @cached_property
    def threshold(self) -> Floats:
        """The slope beyond which a target gives way."""
        return self.stiffness / self.reference

    @cached_property
    def spring(self) -> Floats:
        """The spend allowed for each unit of slope beyond the threshold."""
        return self.demand * self.reference / self.threshold

    def stiffer(self, point: Point, growth: float, most: float) -> "Penalty | None":
        """The next penalty, or None if stiffening would lower no relaxed target or pass ``most``."""
        relaxed = point.lines.slope > self.threshold
        if not relaxed.any():
            return None
        # A price far below its reference is barely pressed, so the reference follows it down. That shifts the
        # balance between rivals, which is cheapest to do while the penalty is still soft.
        wanted = np.minimum(self.reference, np.maximum(point.spend / self.demand / 2, self.scale))
        reference = np.where(relaxed, self.reference, wanted)
        slack = reference > 5 * wanted
        if slack.any():
            return replace(self, reference=np.where(slack, np.maximum(reference / growth, wanted), reference))
        if self.stiffness < most:
            return replace(self, reference=reference, stiffness=min(self.stiffness * growth, most))
        return None

    def residuals(self, point: Point) -> Residuals:
        """How far ``point`` is from the optimum under this penalty."""
        slope = point.lines.slope
        excess = point.impressions - self.demand
        allowance = self.target * self.demand + self.spring * np.maximum(slope - self.threshold, 0.0)
        slack = (allowance - point.spend) * self.limited
        missed = np.abs(excess) / self.demand
        off = np.abs(slack) / np.maximum(point.spend, self.scale * self.demand)
        error = np.maximum(missed, off * ((slope > 0) | (slack < 0))).max()
        # A large contract's rounding would otherwise drown a small contract's real error.
        return Residuals(excess * (missed > _ROUNDING), slack * (off > _ROUNDING), float(error))

    def gradient(self, residuals: Residuals, centre: Floats) -> Floats:
        """The gradient of ``value`` in each line's level at ``centre`` and its slope, interleaved."""
        gradient = np.empty(2 * len(centre))
        gradient[0::2] = residuals.excess
        gradient[1::2] = (residuals.slack + centre * residuals.excess) * self.limited
        return gradient

    def value(self, point: Point) -> float:
        """The negative of the dual, which is convex."""
        lines = point.lines
        beyond = np.maximum(lines.slope - self.threshold, 0.0)
        owed = (lines.slope * self.target - lines.alpha) @ self.demand
        return point.surplus + float(owed + self.spring @ beyond**2 / 2)

"""The Lagrangian dual of the program in ``solve``, with its gradient and Hessian at one point.

Give contract j's demand the multiplier alpha_j, its spend limit lambda_j >= 0, and segment i's supply
mu_i >= 0. Shares never rise with price, so supply binds only at the lowest price, where each pair has a
cap c_ij. Minimising the Lagrangian over the shares gives, at price p::

    L2:  x_ij(p) = clip(alpha_j - lambda_j p, 0, c_ij)
    KL:  x_ij(p) = min(c_ij, exp(alpha_j - lambda_j p))

So a contract is one *line*, alpha_j - lambda_j p. ``supply_duals`` finds each mu_i exactly, which leaves two
unknowns for each contract. The gradient is the error in delivery and spend, and the Hessian is the Schur
complement that eliminates mu (Boyd and Vandenberghe, *Convex Optimization*, 2004, appendix C.4).
The program is that of Ghosh, McAfee, Papineni and Vassilvitskii, "Bidding for Representative Allocations for
Display Advertising" (2009, section 3.2), with two additions: many segments, and shares that never rise with
price. With lambda = 0 it has the form of SHALE (Bharadwaj et al., 2012).
"""

from functools import cached_property

import numpy as np

from repbid.arrays import Bools, Floats
from repbid.solver.coupling import Coupling
from repbid.solver.objectives import Objective
from repbid.solver.prefix_sums import Lines, PrefixSums
from repbid.solver.supply_duals import Guess, share_out


class Point:
    """The best allocation for given lines, with every supply dual solved exactly."""

    def __init__(
        self, sums: PrefixSums, objective: Objective, lines: Lines, guess: Guess | None = None
    ) -> None:
        self.sums, self.objective = sums, objective
        self.lines = objective.anchor(lines, sums.prices)
        self.caps = caps = share_out(sums, self.lines, objective.exponential, guess)
        self.tail = objective.tail(sums, self.lines, caps)
        capped = sums.pair_supply * caps.mass * caps.cap
        self.impressions = self.tail.impressions + sums.by_contract(capped)
        self.spend = self.tail.spend + sums.by_contract(capped * caps.mean)

    @property
    def surplus(self) -> float:
        """The part of the dual's value that depends on the allocation."""
        supply_value = self.caps.supply_dual @ self.sums.supply
        if self.objective.exponential:
            return float(self.impressions.sum() + supply_value)
        return float(self.lines.alpha @ self.impressions - self.lines.slope @ self.spend + supply_value) / 2

    @cached_property
    def curvature(self) -> "Curvature":
        return Curvature(self)


class Curvature:
    """The dual's Hessian with the supply duals eliminated.

    Its variables are each line's level at ``centre`` and its slope, interleaved. The centre is the mean price
    of the auctions that respond to the line, which makes each contract's own block diagonal. Contracts are
    joined only by the pairs that share a full segment.
    """

    def __init__(self, point: Point) -> None:
        sums, caps, tail = point.sums, point.caps, point.tail
        self.sums = sums
        response = point.objective.response(caps.cap)
        give = response / caps.mass
        self._full = caps.supply_dual > 0
        self._inverse_give = self._full / np.maximum(sums.by_segment(give), 1e-300)
        # The supply dual rises to undo part of a pair's own move: all of it, if the pair is alone.
        kept = 1 - give * self._inverse_give.repeat(sums.degree)
        own = sums.pair_supply * response * caps.mass * (kept * (kept > 1e-15))
        level_weight = tail.weight + sums.by_contract(own)
        moment = tail.weight * tail.mean + sums.by_contract(own * caps.mean)
        paid = point.spend / np.maximum(point.impressions, 1e-300)
        responds = level_weight > 1e-30 * sums.demand
        self.centre = np.where(responds, moment / np.maximum(level_weight, 1e-300), paid)
        self._response, self._lever = response, self.centre.take(sums.contract) - caps.mean
        self.diagonal = np.empty(2 * len(paid))
        self.diagonal[0::2] = level_weight
        self.diagonal[1::2] = (
            tail.scatter
            + tail.weight * (tail.mean - self.centre) ** 2
            + sums.by_contract(own * self._lever**2)
        )

    def follow(self, step: Floats) -> tuple[Floats, Floats]:
        """How far a step raises each pair's line, and how much it changes each supply dual."""
        contract = self.sums.contract
        rise = step[0::2].take(contract) + step[1::2].take(contract) * self._lever
        return rise, self.sums.by_segment(self._response * rise) * self._inverse_give

    def along(self, step: Floats) -> float:
        """The second derivative along ``step``."""
        sums, rise = self.sums, self._response * self.follow(step)[0]
        cross = sums.by_segment(rise) ** 2 - sums.by_segment(rise**2)
        return float(self.diagonal @ step**2 - (sums.supply * self._inverse_give) @ cross)

    @cached_property
    def coupling(self) -> Coupling | None:
        """The Hessian outside the contracts' own blocks, or None if no segment is full."""
        if not self._full.any():
            return None
        sums = self.sums
        pairs = np.flatnonzero(self._full.repeat(sums.degree) & (self._response > 0))
        segment = sums.segment[pairs]
        entry = np.sqrt(sums.supply * self._inverse_give)[segment] * self._response[pairs]
        rows = self._full.cumsum()
        shape = (int(rows[-1]), len(self.diagonal))
        return Coupling(rows[segment] - 1, sums.contract[pairs], entry, entry * self._lever[pairs], shape)

    def solve(self, extra: Floats, gradient: Floats, walls: Floats, free: Bools, step: Floats) -> Floats:
        """Newton's step with ``extra`` added to the diagonal. Variables that are not free keep ``step``."""
        diagonal = self.diagonal * (1 + 1e-13) + extra
        if self.coupling is None:
            return np.where(free, -gradient / diagonal, step)
        return self.coupling.solve(diagonal, gradient, walls, free, step * ~free)

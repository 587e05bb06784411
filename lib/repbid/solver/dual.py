"""The dual at one point: what each contract wins there, and how that responds to its line."""

from functools import cached_property

import numpy as np

from repbid.arrays import Bools, Floats
from repbid.solver.coupling import Coupling
from repbid.solver.objectives import Objective
from repbid.solver.prefix_sums import Lines, PrefixSums
from repbid.solver.supply_duals import Guess, share_out


class Point:
    """The best allocation for given lines, with every segment's rent solved exactly."""

    def __init__(
        self, market: PrefixSums, objective: Objective, lines: Lines, guess: Guess | None = None
    ) -> None:
        self.market, self.objective = market, objective
        self.lines = objective.anchor(lines, market.prices)
        self.caps = caps = share_out(market, self.lines, objective.exponential, guess)
        self.tail = objective.tail(market, self.lines, caps)
        capped = market.pair_supply * caps.mass * caps.cap
        self.impressions = self.tail.impressions + market.by_contract(capped)
        self.spend = self.tail.spend + market.by_contract(capped * caps.mean)

    @property
    def surplus(self) -> float:
        """The part of the dual's value that depends on the allocation."""
        rents = self.caps.rent @ self.market.supply
        if self.objective.exponential:
            return float(self.impressions.sum() + rents)
        return float(self.lines.alpha @ self.impressions - self.lines.slope @ self.spend + rents) / 2

    @cached_property
    def curvature(self) -> "Curvature":
        return Curvature(self)


class Curvature:
    """The dual's Hessian with the rents eliminated.

    Its variables are each line's level at ``centre`` and its slope, interleaved. The centre is the mean price
    of the auctions that respond to the line, which makes each contract's own block diagonal. Contracts are
    joined only by the pairs that share a full segment.
    """

    def __init__(self, point: Point) -> None:
        market, caps, tail = point.market, point.caps, point.tail
        self.market = market
        response = point.objective.response(caps.cap)
        give = response / caps.mass
        self._full = caps.rent > 0
        self._inverse_give = self._full / np.maximum(market.by_segment(give), 1e-300)
        # The rent takes back this part of a pair's own move: all of it, if the pair is alone.
        kept = 1 - give * self._inverse_give.repeat(market.degree)
        own = market.pair_supply * response * caps.mass * (kept * (kept > 1e-15))
        level_weight = tail.weight + market.by_contract(own)
        moment = tail.weight * tail.mean + market.by_contract(own * caps.mean)
        paid = point.spend / np.maximum(point.impressions, 1e-300)
        responds = level_weight > 1e-30 * market.demand
        self.centre = np.where(responds, moment / np.maximum(level_weight, 1e-300), paid)
        self._response, self._lever = response, self.centre.take(market.contract) - caps.mean
        self.diagonal = np.empty(2 * len(paid))
        self.diagonal[0::2] = level_weight
        self.diagonal[1::2] = (
            tail.scatter
            + tail.weight * (tail.mean - self.centre) ** 2
            + market.by_contract(own * self._lever**2)
        )

    def follow(self, step: Floats) -> tuple[Floats, Floats]:
        """Each pair's rise before rent, and the change in the rents, for a step."""
        contract = self.market.contract
        rise = step[0::2].take(contract) + step[1::2].take(contract) * self._lever
        return rise, self.market.by_segment(self._response * rise) * self._inverse_give

    def along(self, step: Floats) -> float:
        """The second derivative along ``step``."""
        market, rise = self.market, self._response * self.follow(step)[0]
        cross = market.by_segment(rise) ** 2 - market.by_segment(rise**2)
        return float(self.diagonal @ step**2 - (market.supply * self._inverse_give) @ cross)

    @cached_property
    def coupling(self) -> Coupling | None:
        """The Hessian outside the contracts' own blocks, or None if no segment is full."""
        if not self._full.any():
            return None
        market = self.market
        pairs = np.flatnonzero(self._full.repeat(market.degree) & (self._response > 0))
        segment = market.segment[pairs]
        entry = np.sqrt(market.supply * self._inverse_give)[segment] * self._response[pairs]
        rows = self._full.cumsum()
        shape = (int(rows[-1]), len(self.diagonal))
        return Coupling(rows[segment] - 1, market.contract[pairs], entry, entry * self._lever[pairs], shape)

    def solve(self, extra: Floats, gradient: Floats, walls: Floats, free: Bools, step: Floats) -> Floats:
        """Newton's step with ``extra`` added to the diagonal. Variables that are not free keep ``step``."""
        diagonal = self.diagonal * (1 + 1e-13) + extra
        if self.coupling is None:
            return np.where(free, -gradient / diagonal, step)
        return self.coupling.solve(diagonal, gradient, walls, free, step * ~free)

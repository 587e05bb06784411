"""The dual at one point: what each contract wins there, and how that responds to its line."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from repbid.arrays import Bools, Floats
from repbid.solver.market import Lines, Market
from repbid.solver.objectives import Objective
from repbid.solver.rents import share_out

_DENSE_CELLS = 40_000


class Point:
    """The best allocation for given lines. ``rent`` and ``carried`` are guesses, as for ``share_out``."""

    def __init__(
        self, market: Market, objective: Objective, lines: Lines, rent: Floats, carried: Floats | None = None
    ) -> None:
        self.market, self.objective = market, objective
        self.lines = objective.anchor(lines, market.prices)
        self.caps = caps = share_out(market, self.lines, objective.exponential, rent, carried)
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

    Its variables are each line's level at ``centre`` and its slope. The centre is the mean price of the
    auctions that respond to the line, which makes each contract's own block diagonal.
    """

    def __init__(self, point: Point) -> None:
        market, caps, tail = point.market, point.caps, point.tail
        self.market = market
        response = point.objective.response(caps.cap)
        give = response / caps.mass
        full = caps.rent > 0
        self.inverse_give = full / np.maximum(market.by_segment(give), 1e-300)
        self.response = response
        gross = market.pair_supply * response * caps.mass
        # The rent takes back this part of a pair's own move: all of it, if the pair is alone.
        taken_back = give * self.inverse_give[market.segment]
        own = gross * np.where(taken_back < 1 - 1e-15, 1 - taken_back, 0.0)
        self.level_weight = tail.weight + market.by_contract(own)
        paid = point.spend / np.maximum(point.impressions, 1e-300)
        moment = tail.weight * tail.mean + market.by_contract(own * caps.mean)
        responds = self.level_weight > 1e-30 * market.demand
        self.centre = np.where(responds, moment / np.maximum(self.level_weight, 1e-300), paid)
        self.lever = self.centre[market.contract] - caps.mean
        self.slope_weight = (
            tail.scatter
            + tail.weight * (tail.mean - self.centre) ** 2
            + market.by_contract(own * self.lever**2)
        )
        self.coupled = np.flatnonzero(full[market.segment] & (own > 0))
        self.shared = np.flatnonzero(full[market.segment] & (response > 0))

    @cached_property
    def _coupling(self) -> "Floats | sparse.csr_array":
        """B such that the Hessian is a diagonal less the part of B'B that joins different contracts."""
        market, pairs = self.market, self.shared
        segment, contract, contracts = market.segment[pairs], market.contract[pairs], len(market.demand)
        entry = np.sqrt(market.supply * self.inverse_give)[segment] * self.response[pairs]
        shape = (len(market.supply), 2 * contracts)
        if shape[0] * shape[1] <= _DENSE_CELLS:
            dense = np.zeros(shape)
            dense[segment, 2 * contract] = entry
            dense[segment, 2 * contract + 1] = entry * self.lever[pairs]
            return dense
        data = np.stack([entry, entry * self.lever[pairs]], axis=1).ravel()
        columns = np.stack([2 * contract, 2 * contract + 1], axis=1).ravel()
        return sparse.csr_array(
            (data, columns, 2 * segment.searchsorted(np.arange(shape[0] + 1))), shape=shape
        )

    @cached_property
    def diagonal(self) -> Floats:
        return np.stack([self.level_weight, self.slope_weight], axis=1).ravel()

    @cached_property
    def _off_diagonal(self) -> Floats:
        product = self._coupling.T @ self._coupling
        matrix = -(product.toarray() if sparse.issparse(product) else product)
        contracts = np.arange(len(self.centre))
        matrix.reshape(len(contracts), 2, len(contracts), 2)[contracts, :, contracts, :] = 0.0
        return matrix

    def follow(self, step: Floats) -> tuple[Floats, Floats]:
        """For a step in (level at the centre, slope): each pair's rise before rent, and the rents' change."""
        contract = self.market.contract
        rise = step[0::2][contract] + step[1::2][contract] * self.lever
        return rise, self.market.by_segment(self.response * rise) * self.inverse_give

    def along(self, step: Floats) -> float:
        """The second derivative along ``step``."""
        market = self.market
        rise = self.response * (step[0::2][market.contract] + step[1::2][market.contract] * self.lever)
        cross = market.by_segment(rise) ** 2 - market.by_segment(rise**2)
        return float(self.diagonal @ step**2 - (market.supply * self.inverse_give) @ cross)

    def solve(self, extra: Floats, gradient: Floats, free: Bools, step: Floats) -> Floats:
        """Newton's step with ``extra`` added to the diagonal. Variables that are not free keep ``step``."""
        diagonal = self.diagonal * (1 + 1e-13) + extra
        if len(self.coupled) == 0:
            return np.where(free, -gradient / diagonal, step)
        step = step * ~free
        index = np.flatnonzero(free)
        right = -(gradient + self._off_diagonal @ step)[index]
        matrix = self._off_diagonal.take(index, axis=0).take(index, axis=1)
        for boost in (0.0, 1e-10, 1e-6, 1e-2, 1e2):
            np.fill_diagonal(matrix, diagonal[index] * (1 + boost))
            _, solution, failed = lapack.dposv(matrix.T, right, lower=True)
            if not failed:
                break
        step[index] = solution
        return step

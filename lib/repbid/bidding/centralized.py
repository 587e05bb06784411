"""The centralized strategy: one bid for all contracts, and one draw that also picks the contract.

With x_j(p) contract j's share at price p, the bid has the distribution G(p) = 1 - sum_j x_j(p). A bid b goes
to contract j with chance x_j'(b) / sum_k x_k'(b), so j wins x_j(p) in all. Ghosh et al. (2009, section 3)
name the strategy, for shares in fixed ratios. Choosing the contract by the bid extends it to any shares.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from repbid.arrays import Floats, Ints, ratio
from repbid.bidding.shares import CLOSE, FOLLOW, Tabulated, top_of


@dataclass(frozen=True)
class CentralStrategy:
    """The distribution of the one bid, in the stored form, and who gets the impression if it wins."""

    bid_cpm: Floats  #: (knots,)
    cdf: Floats  #: (knots,) The share that no contract wins at each knot.
    weights: Floats  #: (knots - 1, contracts) Each contract's chance, given a bid between two knots.

    def draw(self, uniform: ArrayLike) -> tuple[Ints, Floats]:
        """The contract and the bid for each number in [0, 1); -1 and NaN where there is no bid."""
        level = np.asarray(uniform, float)
        chances = (np.diff(self.cdf)[:, None] * self.weights).ravel()
        possible = np.flatnonzero(chances)
        if len(possible) == 0:
            return np.full(level.shape, -1), np.full(level.shape, np.nan)
        bounds = self.cdf[0] + np.concatenate(([0.0], chances[possible].cumsum()))
        cell = np.clip(bounds.searchsorted(level, "right") - 1, 0, len(possible) - 1)
        interval, contract = np.divmod(possible[cell], self.weights.shape[1])
        along = np.minimum((level - bounds[cell]) / chances[possible[cell]], 1.0)
        bid = self.bid_cpm[interval] + along * np.diff(self.bid_cpm)[interval]
        bids = level >= self.cdf[0]
        return np.where(bids, contract, -1), np.where(bids, bid, np.nan)


def centralize(prices: ArrayLike, shares: ArrayLike) -> CentralStrategy:
    """The one-draw strategy that wins exactly ``shares``, which are given as for ``decentralize``.

    >>> strategy = centralize([0, 1, 2], [[0.5, 0.0, 0.0], [0.25, 0.25, 0.0]])
    >>> strategy.draw([0.125, 0.5, 0.875])
    (array([-1,  0,  1]), array([nan, 0.5, 1.5]))
    """
    given = Tabulated.checked(prices, shares)
    top = top_of(given.kinks)
    knots = np.append(given.kinks, [top, top * CLOSE / FOLLOW])
    table = np.column_stack((given.table, given.table[:, -1], np.zeros(len(given.table))))
    table /= max(table[:, 0].sum(), 1.0)
    drops = -np.diff(table).T
    totals = drops.sum(axis=1, keepdims=True)
    weights = ratio(drops, totals)
    return CentralStrategy(knots, np.maximum(1 - table.sum(axis=0), 0.0), weights)

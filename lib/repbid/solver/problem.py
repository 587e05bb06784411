"""A book made ready to solve, for one set of targets or for many."""

from functools import cached_property

import numpy as np
from scipy import sparse

from repbid.arrays import Floats
from repbid.errors import InputError
from repbid.solver.ascent import Optimum, ascend
from repbid.solver.cuts import grant_demand
from repbid.solver.objectives import OBJECTIVES
from repbid.solver.prefix_sums import PrefixSums
from repbid.solver.problem_data import ProblemData

_DENSE_CELLS = 20_000


class Problem:
    """All that does not depend on the targets: the cuts, the running sums and each contract's own market."""

    def __init__(self, book: ProblemData, objective: str) -> None:
        if objective not in OBJECTIVES:
            raise InputError(f"objective is {objective!r}; it must be 'l2' or 'kl'.")
        self.book, self.objective = book, OBJECTIVES[objective]
        self.grant = grant_demand(book)
        self.market = PrefixSums(book, self.grant) if self.grant.usable.any() else None

    @cached_property
    def pooled(self) -> Floats:
        """(m, K): each contract's eligible auctions at each price."""
        book = self.book
        shape, supply = (len(book.demand), len(book.supply)), book.supply[book.pair_segment]
        if shape[0] * shape[1] <= _DENSE_CELLS:
            weights = np.zeros(shape)
            weights[book.pair_contract, book.pair_segment] = supply
        else:
            starts = book.pair_segment.searchsorted(np.arange(shape[1] + 1))
            weights = sparse.csc_array((supply, book.pair_contract, starts), shape=shape)
        return weights @ book.landscapes

    @cached_property
    def least_target(self) -> Floats:
        """The mean price of the cheapest auctions that would fill each contract; NaN if it gets nothing."""
        granted = np.where(self.grant.impressions > 0, self.grant.impressions, np.nan)
        bought = np.minimum(np.cumsum(self.pooled, axis=1), granted[:, None])
        bought[:, 1:] -= bought[:, :-1].copy()
        return bought @ self.book.prices / granted

    def optimise(self, target: Floats) -> Optimum | None:
        """The dual's optimum, or None if no contract can be given anything.

        A target is first raised to what the contract would pay with no rivals. That part of a lift is
        nobody's fault, so it gives the contract no claim on its rivals' cheap auctions.
        """
        if self.market is None:
            return None
        return ascend(self.market, self.objective, np.fmax(target, self.least_target)[self.market.contracts])

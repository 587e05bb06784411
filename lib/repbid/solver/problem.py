"""The part of a solve that can be reused for many sets of targets."""

from functools import cached_property

import numpy as np
from scipy import sparse

from repbid.arrays import Floats
from repbid.errors import InputError
from repbid.solver.ascent import EXACT, Optimum, Precision, ascend
from repbid.solver.cuts import grant_demand
from repbid.solver.objectives import OBJECTIVES
from repbid.solver.prefix_sums import PrefixSums
from repbid.solver.problem_data import ProblemData

_DENSE_CELLS = 20_000


class Problem:
    """What does not depend on the targets: the cuts, the prefix sums and each contract's eligible supply."""

    def __init__(self, data: ProblemData, objective: str) -> None:
        if objective not in OBJECTIVES:
            raise InputError(f"objective is {objective!r}; it must be 'l2' or 'kl'.")
        self.data, self.objective = data, OBJECTIVES[objective]
        self.grant = grant_demand(data)
        self.sums = PrefixSums(data, self.grant) if self.grant.usable.any() else None

    @cached_property
    def pooled(self) -> Floats:
        """(m, K): each contract's eligible auctions at each price."""
        data = self.data
        shape, supply = (len(data.demand), len(data.supply)), data.supply[data.pair_segment]
        if shape[0] * shape[1] <= _DENSE_CELLS:
            weights = np.zeros(shape)
            weights[data.pair_contract, data.pair_segment] = supply
        else:
            starts = data.pair_segment.searchsorted(np.arange(shape[1] + 1))
            weights = sparse.csc_array((supply, data.pair_contract, starts), shape=shape)
        return weights @ data.landscapes

    @cached_property
    def least_target(self) -> Floats:
        """The mean price of the cheapest auctions that would fill each contract; NaN if it gets nothing."""
        granted = np.where(self.grant.impressions > 0, self.grant.impressions, np.nan)
        bought = np.minimum(np.cumsum(self.pooled, axis=1), granted[:, None])
        bought[:, 1:] -= bought[:, :-1].copy()
        return bought @ self.data.prices / granted

    def optimise(self, target: Floats, precision: Precision = EXACT) -> Optimum | None:
        """The dual's optimum, or None if no contract can be given anything.

        A target is first raised to what the contract would pay with no rivals. No rival causes that part
        of the relaxation, so it gives the contract no claim on its rivals' cheap auctions.
        """
        if self.sums is None:
            return None
        reachable = np.fmax(target, self.least_target)[self.sums.contracts]
        return ascend(self.sums, self.objective, reachable, precision)

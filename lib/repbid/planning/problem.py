"""The arrays that go to the solver, and the questions that planning asks of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.sparse import csr_array

from repbid.arrays import Floats, Ints
from repbid.bidding.ragged import row_numbers
from repbid.model.contract import Contract
from repbid.settings import Settings
from repbid.solver import Plan, solve
from repbid.solver.cuts import grant_demand
from repbid.solver.plan import converged
from repbid.solver.problem_data import ProblemData

#: Spans of a day, as from, to, from, to... in minutes since its start. None is the whole day.
Minutes = tuple[int, ...] | None


@dataclass(frozen=True)
class DayProblem:
    """One publisher's day, with the arrays named as ``repbid.solver.solve`` names them.

    A segment has one row, or one for each period if its contracts open or close during the day.
    """

    segments: tuple[str, ...]  #: Each row's segment key. The last is ``*``, with no supply.
    contracts: tuple[Contract, ...]  #: The columns: every contract in flight, sorted by id.
    prices: Floats
    landscapes: Floats
    supply: Floats
    eligible: csr_array
    demand: Floats
    target: Floats
    priority: Floats
    objective: Literal["l2", "kl"]
    method: Literal["reachable", "scale_targets"]
    explore: float = 0.0  #: The share of auctions at every price that no contract may take.
    minutes: tuple[Minutes, ...] = ()  #: Each row's part of the day.

    def solve(self) -> Plan:
        """The day's allocation. Raises ``PlanError`` if the solver does not converge."""
        usable = 1 - self.explore
        arrays = self.prices, self.landscapes, self.supply * usable, self.eligible, self.demand, self.target
        plan = converged(solve(*arrays, self.objective, priority=self.priority, method=self.method))
        if usable == 1:
            return plan
        # The same wins, as shares of all the supply.
        if self.objective == "kl":
            return replace(plan, alpha=plan.alpha + np.log(usable), cap=plan.cap * usable)
        return replace(plan, alpha=plan.alpha * usable, slope=plan.slope * usable, cap=plan.cap * usable)


def granted(supply: Floats, eligible: csr_array, demand: Floats, priority: Floats) -> Floats:
    """How much of each demand fits, ignoring prices. It is cut by priority, as the solver cuts it."""
    pairs = row_numbers(eligible.indptr), eligible.indices.astype(np.intp)
    one_price, unlimited = (np.ones(1), np.ones((len(supply), 1))), np.full(len(demand), np.inf)
    return grant_demand(ProblemData(*one_price, supply, *pairs, demand, unlimited, priority)).impressions


def explored_share(settings: Settings) -> float:
    """The share of auctions to leave alone. It is needed only where a win hides the outside price."""
    return settings.plan.explore if settings.logs.columns.price_below else 0.0


def targets(contracts: Sequence[Contract]) -> Floats:
    """The contracts' targets, with inf for no limit."""
    return np.array([np.inf if c.target_cpm is None else c.target_cpm for c in contracts], float)


def priorities(contracts: Sequence[Contract]) -> Floats:
    """The contracts' priorities, with inf for those served last."""
    return np.array([np.inf if c.priority is None else c.priority for c in contracts], float)


def rivals(plan: Plan, eligible: csr_array, contracts: Ints) -> dict[int, list[int]]:
    """For each of ``contracts``, the others that take its supply, from the largest taker down."""
    if len(contracts) == 0:
        return {}
    taken = csr_array((plan.pair_impressions, (plan.pair_segment, plan.pair_contract)), eligible.shape)
    overlap = csr_array(eligible[:, contracts].T.astype(float) @ taken)
    found = {}
    for row, j in enumerate(contracts.tolist()):
        span = slice(*overlap.indptr[row : row + 2])
        others, amounts = overlap.indices[span], overlap.data[span]
        takers = others[np.lexsort((others, -amounts))][: (amounts >= 0.5).sum()]
        found[j] = takers[takers != j].tolist()
    return found

"""Simpler ways to fill contracts. Each gets the demands, forecasts and caps of repbid's own plan."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc
from scipy.sparse import csr_array

from repbid.arrays import Bools, Floats, Ints, ratio, sum_by
from repbid.backtesting.auctions import Auctions
from repbid.backtesting.serve import NOBODY, Server
from repbid.bidding.ragged import ranges, row_numbers
from repbid.model.contract import Contract
from repbid.model.segment import UNSEEN
from repbid.model.targeting import eligibility
from repbid.planning import PublisherPlan
from repbid.planning.problem import priorities
from repbid.planning.verify import dense_landscapes

_MOST_ROUNDS = 50


@dataclass(frozen=True)
class Demands:
    """What a plan asks of the rest of its day, and the forecast on which it does so."""

    prices: Floats  #: (K,)
    landscapes: Floats  #: (segments, K)
    supply: Floats  #: (segments,)
    eligible: csr_array  #: (segments, contracts)
    demand: Floats  #: (contracts,)
    priority: Floats  #: (contracts,)

    @classmethod
    def of(cls, plan: PublisherPlan, contracts: Sequence[Contract], open_part: Floats) -> "Demands":
        """Read the plan's tables.

        A contract that may bid on only ``open_part`` of the traffic must win as fast, while it is open,
        as one that is always open and has ``1 / open_part`` times its demand.
        """
        rows = plan.landscapes.filter(pc.field("segment") != UNSEEN).combine_chunks()
        prices, landscapes = dense_landscapes(rows)

        positions = {contract.contract_id: j for j, contract in enumerate(contracts)}
        owner = np.array([positions[name] for name in plan.allocations["contract_id"].to_pylist()], np.intp)
        wins = sum_by(owner, plan.allocations["expected_impressions"].to_numpy(), len(contracts))
        eligible = eligibility([contract.targeting for contract in contracts], rows["segment"].to_pylist())
        eligible = csr_array(eligible * (wins > 0))
        eligible.eliminate_zeros()
        supply = rows["supply"].to_numpy()
        return cls(prices, landscapes, supply, eligible, ratio(wins, open_part), priorities(contracts))


class _Lottery:
    """Gives each auction to one of the eligible contracts that are still running."""

    def __init__(self, eligible: csr_array, rng: np.random.Generator) -> None:
        self.offsets, self.candidates, self.rng = eligible.indptr, eligible.indices, rng

    def _entrants(self, segment: Ints, running: Bools) -> tuple[Ints, Ints]:
        """Each (auction, running contract) pair, by auction."""
        place, offsets = ranges(self.offsets[segment], np.diff(self.offsets)[segment])
        auction, contract = row_numbers(offsets), self.candidates[place]
        return auction[running[contract]], contract[running[contract]]

    def _pick(self, size: int, auction: Ints, contract: Ints, chance: Floats | None = None) -> Ints:
        """Each auction's winner. Its entrants get their ``chance`` in order, up to 1; by default, alike."""
        if chance is None:
            chance = 1 / np.bincount(auction)[auction]
        mass = np.append(0, np.cumsum(chance))
        before = mass[auction.searchsorted(np.arange(size))]
        entrant = mass.searchsorted(before + self.rng.random(size), "right") - 1
        won = np.append(auction, -1)[entrant] == np.arange(size)
        return np.where(won, np.append(contract, NOBODY)[entrant], NOBODY)


class ContractsFirst(_Lottery):
    """Every auction goes to a random contract of the best priority, whatever the outside bid."""

    def __init__(self, demands: Demands, eligible: csr_array, rng: np.random.Generator) -> None:
        super().__init__(eligible, rng)
        self.priority = demands.priority

    def winners(self, offered: Auctions, running: Bools) -> Ints:
        auction, contract = self._entrants(offered.segment, running)
        best = np.full(len(offered.segment), np.inf)
        np.minimum.at(best, auction, self.priority[contract])
        first = self.priority[contract] == best[auction]
        return self._pick(len(offered.segment), auction[first], contract[first])


class FixedBid(_Lottery):
    """Each contract has one bid, the lowest that fills it. Those above the outside bid take turns.

    If the highest bid won instead, it would take every auction that the lower ones can afford.
    """

    def __init__(self, demands: Demands, eligible: csr_array, rng: np.random.Generator) -> None:
        super().__init__(eligible, rng)
        self.bid = cheapest_bids(demands)

    def winners(self, offered: Auctions, running: Bools) -> Ints:
        auction, contract = self._entrants(offered.segment, running)
        above = self.bid[contract] > offered.price[auction]
        return self._pick(len(offered.segment), auction[above], contract[above])


class HighWaterMark(_Lottery):
    """Chen et al., "Ad Serving Using a Compact Allocation Plan" (2012): one serving rate a contract."""

    def __init__(self, demands: Demands, eligible: csr_array, rng: np.random.Generator) -> None:
        super().__init__(eligible, rng)
        order, self.rate = serving_rates(demands)
        segment = row_numbers(self.offsets)
        self.candidates = self.candidates[np.lexsort((np.argsort(order)[self.candidates], segment))]

    def winners(self, offered: Auctions, running: Bools) -> Ints:
        auction, contract = self._entrants(offered.segment, running)
        return self._pick(len(offered.segment), auction, contract, self.rate[contract])


BASELINES: dict[str, Callable[[Demands, csr_array, np.random.Generator], Server]] = {
    "contracts_first": ContractsFirst,
    "fixed_bid": FixedBid,
    "high_water_mark": HighWaterMark,
}


def cheapest_bids(demands: Demands) -> Floats:
    """Raise all bids from zero until each contract, sharing with the others, wins its demand."""
    eligible, size = demands.eligible.astype(float), len(demands.prices)
    auctions = demands.landscapes * demands.supply[:, None]
    dearest = np.full(len(demands.demand), -1)
    for _ in range(_MOST_ROUNDS):
        bidding = np.arange(size) <= dearest[:, None]
        crowd = eligible @ bidding.astype(float)
        shared, joined = (eligible.T @ (auctions / np.maximum(crowd + extra, 1)) for extra in (0, 1))
        wins = np.cumsum(np.where(bidding, shared, joined), axis=1)
        enough = np.minimum((wins < demands.demand[:, None]).sum(axis=1), size - 1)
        if (enough <= dearest).all():
            break
        dearest = np.maximum(dearest, enough)
    return np.append((demands.prices[:-1] + demands.prices[1:]) / 2, np.inf)[dearest]


def serving_rates(demands: Demands) -> tuple[Ints, Floats]:
    """The order of allocation (by priority, then scarcest supply), and the rate that fills each contract."""
    eligible, supply = demands.eligible.tocsc(), demands.supply
    order = np.lexsort((eligible.T @ supply, demands.priority))
    free, rate = np.ones(len(supply)), np.ones(len(order))
    for contract in order:
        rows = eligible.indices[eligible.indptr[contract] : eligible.indptr[contract + 1]]
        rows = rows[np.argsort(free[rows])]
        # At the rate free[i], the segments before i give all that they have left, and the rest that rate.
        sizes, left = supply[rows], supply[rows] * free[rows]
        wins = np.cumsum(left) + (sizes.sum() - np.cumsum(sizes)) * free[rows]
        rate[contract] = np.interp(demands.demand[contract], [0, *wins], [0, *free[rows]], right=1)
        free[rows] = (free[rows] - rate[contract]).clip(0)
    return order, rate

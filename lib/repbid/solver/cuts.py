"""Who gets how much when demand exceeds supply.

The lowest priority is cut first, equals are cut by the same fraction, and nobody is cut unless that helps
another. This is the lexicographically optimal base of the supply polymatroid, found by decomposition: give
a block of contracts the one level of service that would use up its segments; if a maximum flow cannot
deliver that, split the block at the minimum cut and repeat on both sides (Fujishige,
"Lexicographically Optimal Base of a Polymatroid with Respect to a Weight Vector", 1980).
"""

from dataclasses import dataclass

import numpy as np

from repbid.arrays import Bools, Floats, Ints, sum_by
from repbid.solver.flow import Network, components
from repbid.solver.problem_data import ProblemData

_ROUNDING = 1e-12
_BALANCING_ROUNDS = 12


@dataclass(frozen=True)
class Grant:
    """What each contract gets, the pairs that can carry it, and the segments with nothing left over."""

    impressions: Floats
    usable: Bools
    sold_out: Bools


def grant_demand(data: ProblemData) -> Grant:
    """Cut demand to what supply can deliver."""
    segment, contract = data.pair_segment, data.pair_contract
    segments, contracts = len(data.supply), len(data.demand)
    usable = (data.supply[segment] > 0) & (data.demand[contract] > 0)
    if _plainly_fits(data, usable):
        served = data.by_contract(usable) > 0
        return Grant(data.demand * served, usable, np.zeros(segments, dtype=bool))

    network = Network(segment, contract, segments, contracts)
    granted, sold_out = np.zeros(contracts), np.zeros(segments, dtype=bool)
    pending = usable.copy()
    while pending.any():
        segment_block, contract_block = components(segment[pending], contract[pending], segments, contracts)
        open_contract = data.by_contract(pending) > 0
        open_segment = data.by_segment(pending) > 0
        block_supply = sum_by(segment_block, data.supply * open_segment, segments + contracts)
        demand = data.demand * open_contract
        want = _level(demand, data.priority, contract_block, block_supply)
        short = network.overbooked(pending, data.supply, want)

        taken = data.by_segment(pending & short[contract]) > 0
        crossing = pending & taken[segment] & ~short[contract]
        # A cut that takes a whole block is rounding: the block's level uses exactly its supply.
        splits = np.zeros(segments + contracts, dtype=bool)
        splits[contract_block[contract[crossing]]] = True
        settled = open_contract & ~splits[contract_block]
        granted[settled] = want[settled]
        full = sum_by(contract_block, demand, segments + contracts) >= block_supply * (1 - _ROUNDING)
        sold_out |= open_segment & (full & ~splits)[segment_block]
        usable &= ~crossing
        pending &= ~crossing & ~settled[contract]
    return Grant(granted, usable & (granted[contract] > 0), sold_out)


def _plainly_fits(data: ProblemData, usable: Bools) -> bool:
    """Look for a flow with room to spare by proportional fitting, at a fraction of a maximum flow's cost."""
    weight = usable.astype(np.float64)
    pair_supply = data.supply[data.pair_segment]
    for _ in range(_BALANCING_ROUNDS):
        reach = data.by_contract(weight * pair_supply)
        weight *= (data.demand / np.where(reach > 0, reach, np.inf))[data.pair_contract]
        load = data.by_segment(weight)
        if load.max(initial=0.0) < 1 - 1e-9:
            return True
        if load.max() > 1e6:
            break
        weight /= np.maximum(load, 0.5)[data.pair_segment] ** 1.5
    return False


def _level(demand: Floats, priority: Floats, block: Ints, block_supply: Floats) -> Floats:
    """Share each block's supply: whole priorities in order, then equal fractions of the next."""
    want = demand.copy()
    left = block_supply.copy()
    for rank in np.unique(priority[demand > 0]):
        members = np.flatnonzero((priority == rank) & (demand > 0))
        asked = sum_by(block[members], demand[members], len(left))
        room, total = left[block[members]], asked[block[members]]
        fits = room >= total * (1 - _ROUNDING)
        want[members[~fits]] *= room[~fits] / total[~fits]
        left -= asked
        left[left <= 1e-15 * block_supply] = 0.0
    return want

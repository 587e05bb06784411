"""Keeps as much of the safety margin and the lead as the book has room for.

Together they are the cushion. It is not worth a shortfall or a higher target, so where it causes
one it is halved and then dropped, in the full segments concerned and for the contracts there.
A firm wish is kept as far as the supply allows, whatever it does to prices.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack

from repbid.arrays import Bools, Floats
from repbid.planning.pacing import Pace
from repbid.planning.problem import DayProblem
from repbid.solver import Plan

MOST_ROUNDS = 6
#: Smaller relative shortfalls and lifts are the solver's rounding.
TOLERANCE = 1e-5
FULL = 0.999
#: Firm wishes stop short of filling a segment: no contract could then choose its prices.
FIRM_FILL = 0.95


class Settled(NamedTuple):
    """The problem as it was solved in the end."""

    problem: DayProblem
    plan: Plan
    kept: Floats  #: The part of each contract's cushion that is left.


def falls_short(problem: DayProblem, plan: Plan) -> Bools:
    """Which contracts miss their demand."""
    return plan.shortfall > TOLERANCE * problem.demand


def settle(bare: DayProblem, pace: Pace, margin: float) -> Settled:
    """Solve with demands up to ``pace.wish`` and supply down to ``1 - margin`` of the ``bare`` problem's."""
    wish = pace.wish

    def attempt(kept: Floats, segment_kept: Floats) -> Settled:
        demand = bare.demand + kept * (wish - bare.demand)
        problem = replace(bare, demand=demand, supply=bare.supply * (1 - margin * segment_kept))
        return Settled(problem, problem.solve(), kept)

    kept, segment_kept = np.ones(len(wish)), np.ones(len(bare.supply))
    result = attempt(kept, segment_kept)
    # A day's target that is lower than the contract's own, to repay an overspend, may yield.
    limit = np.maximum(bare.target, pace.ledger.target)
    hurt = falls_short(result.problem, result.plan) | (result.plan.effective_target > limit * (1 + TOLERANCE))
    supplied = bare.eligible.T @ bare.supply > 0
    if not (hurt & supplied).any() or (margin == 0 and (wish == bare.demand).all()):
        return result

    bare = replace(bare, demand=bare.demand + _room_for(pace.firm * (wish - bare.demand), bare))
    floor = Settled(bare, bare.solve(), 0 * kept)
    overbooked = falls_short(bare, floor.plan)
    # Delivery comes before spend: a target that must rise anyway may rise as much again for the cushion.
    lifted = floor.plan.effective_target > limit
    limit[lifted] = 2 * floor.plan.effective_target[lifted] - limit[lifted]
    # An overbooked contract has no claim on the cushion of a contract that is served before it.
    claim = np.where(overbooked, bare.priority, -np.inf)

    for step in range(MOST_ROUNDS):
        plan = result.plan
        cut = plan.shortfall > floor.plan.shortfall + TOLERANCE * result.problem.demand
        hurt = cut | (plan.effective_target > limit * (1 + TOLERANCE))
        contracts, segments = _yielding(bare, plan, claim, hurt, kept > 0, segment_kept > 0)
        if not contracts.any() and not segments.any():
            return result
        # Halving is worth a solve only where the bare problem leaves some room.
        drop = 1 if step >= 2 or not (hurt & ~overbooked).any() else 0.5
        kept, segment_kept = (kept - drop * contracts).clip(0), (segment_kept - drop * segments).clip(0)
        result = attempt(kept, segment_kept)
    return floor


def _room_for(extra: Floats, bare: DayProblem) -> Floats:
    """As much of each ``extra`` as fits after every contract's demand, prices apart."""
    if not extra.any():
        return extra
    size = len(extra)
    twice = replace(
        bare,
        prices=np.ones(1),
        landscapes=np.ones((len(bare.supply), 1)),
        supply=bare.supply * FIRM_FILL,
        eligible=csr_array(hstack([bare.eligible, bare.eligible])),
        demand=np.append(bare.demand, extra),
        target=np.full(2 * size, np.inf),
        priority=np.repeat([0.0, 1.0], size),
    )
    return (extra - twice.solve().shortfall[size:]).clip(0)


def _yielding(
    bare: DayProblem, plan: Plan, claim: Floats, hurt: Bools, has: Bools, segment_has: Bools
) -> tuple[Bools, Bools]:
    """The contracts and segments nearest to those ``hurt`` that still have some cushion to give."""
    segment, contract, priority = plan.pair_segment, plan.pair_contract, bare.priority
    full = (np.bincount(segment, plan.cap, len(segment_has)) > FULL * (1 - bare.explore))[segment]
    bidding = plan.cap > 0
    first = np.full(len(segment_has), np.inf)
    np.minimum.at(first, segment[bidding], priority[contract[bidding]])

    # NaN is no claim. A contract that yields passes the claim on to its other full segments.
    passed = np.where(hurt, claim, np.nan)
    while True:
        on_segment = np.full(len(segment_has), np.nan)
        np.fmin.at(on_segment, segment[full], passed[contract[full]])
        yields = bidding & (priority[contract] >= on_segment[segment])
        further = passed.copy()
        np.fmin.at(further, contract[yields], on_segment[segment[yields]])
        contracts, segments = ~np.isnan(further) & has, (first >= on_segment) & segment_has
        if contracts.any() or segments.any() or np.array_equal(further, passed, equal_nan=True):
            return contracts, segments
        passed = further

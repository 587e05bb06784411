"""The solver's result."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from repbid.arrays import Bools, Floats, Ints, capped_share
from repbid.errors import PlanError

Status = Literal["optimal", "relaxed", "not_converged"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Plan:
    """Each contract's share of each segment at each price, and what gave way.

    A share is ``clip(alpha - slope * p, 0, cap)`` for L2 and ``min(cap, exp(alpha - slope * p))`` for KL.

    Attributes:
        objective: "l2" or "kl".
        status: "optimal" if every demand and target is met, "relaxed" if the plan is optimal after cuts or
            raised targets, and "not_converged" if it must not be used.
        optimality: The largest relative error in the optimality conditions.
        iterations: Newton steps taken.
        multiplier: The factor on all targets; 1 unless the method is "scale_targets", and infinite if
            no factor would do, in which case this is the default method's plan.
        total_distance: The value that was minimised, in impressions.
        prices: (K,) The prices that were planned on.
        segments: The number of segments.
        alpha, slope: (m,) Each contract's curve.
        delivered: (m,) Expected impressions.
        spend: (m,) The sum of the prices of those impressions.
        shortfall: (m,) The demand that was cut; exactly 0 for a contract that was not cut.
        effective_target: (m,) The target in force; exactly the given one unless it was raised.
        distance: (m,) How far the contract's mix is from its eligible supply's, with no unit: half the
            chi-squared divergence for L2, and the divergence in nats for KL.
        eligible_supply: (m,) The auctions that the contract could bid in.
        market_price: (m,) Their mean price; NaN if there are none.
        least_target: (m,) The lowest mean price at which the contract could get ``delivered`` if it had no
            rivals; NaN if it gets nothing.
        bottleneck: (m,) A label from 0 that is shared by contracts that gave way and the rivals
            that hold their full segments; -1 for all others.
        pair_segment, pair_contract: The eligible pairs, sorted by segment and then contract.
        cap, pair_impressions, pair_spend: Each pair's greatest share, expected impressions and spend.
    """

    objective: str
    status: Status
    optimality: float
    iterations: int
    multiplier: float = 1.0
    total_distance: float
    prices: Floats
    segments: int
    alpha: Floats
    slope: Floats
    delivered: Floats
    spend: Floats
    shortfall: Floats
    effective_target: Floats
    distance: Floats
    eligible_supply: Floats
    market_price: Floats
    least_target: Floats
    bottleneck: Ints
    pair_segment: Ints
    pair_contract: Ints
    cap: Floats
    pair_impressions: Floats
    pair_spend: Floats

    @property
    def converged(self) -> bool:
        """Whether the plan is fit to use."""
        return self.status != "not_converged"

    def shares(self, segment: int) -> Floats:
        """(m, K): each contract's share of the segment's auctions at each price."""
        if not -self.segments <= segment < self.segments:
            raise IndexError(f"segment {segment} is out of range for a plan of {self.segments} segments")
        segment %= self.segments
        pairs = slice(*self.pair_segment.searchsorted([segment, segment + 1]))
        contract = self.pair_contract[pairs]
        level = self.alpha[contract, None] - self.slope[contract, None] * self.prices
        shares = np.zeros((len(self.alpha), len(self.prices)))
        shares[contract] = capped_share(level, self.cap[pairs, None], exponential=self.objective == "kl")
        return shares

    def rivals(self, contract: int) -> tuple[Ints, Floats]:
        """The others that win in this contract's full segments, and their impressions there, most first."""
        contract = range(len(self.alpha))[contract]
        contested = np.zeros(self.segments, dtype=bool)
        contested[self.pair_segment[self.pair_contract == contract]] = True
        contested &= full_segments(self.pair_segment, self.cap, self.segments)
        taken = np.bincount(
            self.pair_contract, self.pair_impressions * contested[self.pair_segment], len(self.alpha)
        )
        taken[contract] = 0
        order = np.argsort(-taken, kind="stable")[: np.count_nonzero(taken > 1e-9 * taken.max())]
        return order, taken[order].astype(np.float64)

    def __repr__(self) -> str:
        return (
            f"Plan({self.objective}, {self.status}, {self.segments} segments, {len(self.alpha)} contracts, "
            f"optimality {self.optimality:.1e})"
        )


def full_segments(pair_segment: Ints, cap: Floats, segments: int) -> Bools:
    """Whether contracts take all of each segment's cheapest auctions."""
    return np.bincount(pair_segment, cap, segments) >= 1 - 1e-7


def converged(plan: Plan) -> Plan:
    """The plan, unless it is unfinished."""
    if not plan.converged:
        raise PlanError(
            f"The solver stopped after {plan.iterations} steps without converging (status {plan.status}, "
            f"optimality {plan.optimality:.2g}). Please report this, with the inputs and settings."
        )
    return plan

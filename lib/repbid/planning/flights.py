"""How much of what is owed falls to today, given the traffic and the competition to come."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from repbid.arrays import Floats, Ints, ratio, sum_by
from repbid.planning.problem import rivals
from repbid.solver import solve
from repbid.solver.plan import converged

#: Days are grouped into periods in which the same contracts are in flight, up to these limits.
MOST_PERIODS, FEWEST_PERIODS, MOST_PAIRS = 48, 4, 1_000_000
CROWDING_ROUNDS = 8


class Fit(NamedTuple):
    """The outcome of placing every flight on the forecast, prices apart."""

    today: Floats  #: What today must deliver. It is more than fits only for a flight that falls short.
    shortfall: Floats
    rivals: dict[int, list[int]]  #: Who takes the supply of each flight that falls short.


class _Periods(NamedTuple):
    supply: Floats  #: (audiences, periods). The first period is today alone.
    cover: Floats  #: (contracts, periods): the part of the period that lies within the flight.


@dataclass(frozen=True)
class Flights:
    """The contracts in flight and those to come, over the days of the forecast."""

    supply: Floats  #: (segments, days)
    eligible: csr_array  #: (segments, contracts)
    start: Ints  #: The first day, counted from today.
    stop: Ints  #: The day after the last. It is within the forecast.
    owed: Floats
    priority: Floats

    @cached_property
    def _audiences(self) -> tuple[csr_array, Floats]:
        """Eligibility and supply, with the segments that the same contracts want merged into one."""
        eligible = self.eligible.astype(float)
        marks = eligible @ np.random.default_rng(0).random((eligible.shape[1], 2))
        _, first, audience = np.unique(marks @ [1, 1j], return_index=True, return_inverse=True)
        merge = csr_array((np.ones(len(audience)), (audience, np.arange(len(audience)))))
        return eligible[first], merge @ self.supply

    @cached_property
    def daily_supply(self) -> Floats:
        """(contracts, days): each contract's eligible supply, and zero outside its flight."""
        eligible, supply = self._audiences
        days = np.arange(supply.shape[1])
        return (eligible.T @ supply) * ((days >= self.start[:, None]) & (days < self.stop[:, None]))

    @cached_property
    def even_part(self) -> Floats:
        """Today's part of each flight's eligible supply, or of its days where it has none."""
        whole = self.daily_supply.sum(axis=1)
        by_days = (self.start == 0) / (self.stop - self.start)
        return ratio(self.daily_supply[:, 0], whole, by_days)

    def fit(self) -> Fit:
        """Place what is owed. An even share of each day will do unless that overfills some day."""
        eligible, supply = self._audiences
        whole = self.daily_supply.sum(axis=1)
        even = self.owed * self.even_part
        share = ratio(self.owed, whole)
        if (eligible @ (share[:, None] * (self.daily_supply > 0)) <= 1)[supply > 0].all():
            return Fit(even, np.where(whole > 0, 0, self.owed), {})

        # The solver's segments are now (period, audience), and one price stands for all. Where periods
        # had to be merged, a flight may use all of one that it touches: no shortfall is made up.
        periods = self._periods(int(np.clip(MOST_PAIRS // eligible.nnz, FEWEST_PERIODS, MOST_PERIODS)))
        blocks = csr_array(vstack([eligible * (cover > 0) for cover in periods.cover.T]))
        blocks.eliminate_zeros()
        blocks = blocks.astype(bool)
        sizes, unlimited = periods.supply.T.ravel(), np.full(len(self.owed), np.inf)
        flat = np.ones((len(sizes), 1))
        plan = converged(solve(np.ones(1), flat, sizes, blocks, self.owed, unlimited, priority=self.priority))

        now = plan.pair_segment < eligible.shape[0]
        today = sum_by(plan.pair_contract[now], plan.pair_impressions[now], len(self.owed))
        shortfall = np.maximum(plan.shortfall, self.owed - whole)
        shortfall[shortfall < np.maximum(0.5, 1e-6 * self.owed)] = 0
        # A flight that falls short misses the same part of today's demand as of the whole.
        placed = plan.delivered > 1e-6 * self.owed
        today = np.where(placed, self.owed * ratio(today, plan.delivered), even)
        today = np.where(self.stop == 1, self.owed, today)
        return Fit(today, shortfall, rivals(plan, blocks, np.flatnonzero(shortfall)))

    def roomy_part(self, footprint: Floats) -> Floats:
        """Today's part of each flight if flights that take up ``footprint`` auctions avoid crowded days.

        A few rounds of iterative scaling: every day that is overfull thins all its contracts alike,
        and each contract then asks more of every day. It is a preference, so it need not converge.
        """
        eligible, _ = self._audiences
        supply, cover = self._periods(MOST_PERIODS)
        free = (eligible.T @ supply) * cover
        footprint = np.minimum(footprint, free.sum(axis=1))
        room = free
        for _ in range(CROWDING_ROUNDS):
            load = eligible @ (ratio(footprint, room.sum(axis=1))[:, None] * cover)
            if load.max(initial=0) <= 1:
                break
            room = (eligible.T @ (supply / np.maximum(load, 1))) * cover
        gain = ratio(ratio(room[:, 0], room.sum(axis=1)), ratio(free[:, 0], free.sum(axis=1)))
        return np.minimum(self.even_part * np.maximum(gain, 1), 1)

    def _periods(self, most: int) -> _Periods:
        _, supply = self._audiences
        edges = np.unique(np.concatenate([[0, 1], self.start, self.stop]))
        if len(edges) > most + 1:
            # Keep the near edges and thin out the far ones.
            ranks = np.arange(most) + np.geomspace(1, len(edges) - most, most).round().astype(int)
            edges = edges[np.append(0, ranks)]
        overlap = np.minimum(self.stop[:, None], edges[1:]) - np.maximum(self.start[:, None], edges[:-1])
        sums = np.add.reduceat(supply[:, : edges[-1]], edges[:-1], axis=1)
        return _Periods(sums, overlap.clip(0) / np.diff(edges))

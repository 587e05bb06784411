"""The cells of the lookback, arranged for fitting."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

from repbid.arrays import Bools, Floats, Ints, sum_by
from repbid.model.histogram import Cells

#: Hidden auctions are placed on *rungs*: stand-in prices, of which each doubling of the price has this many.
RUNGS = 16


@dataclass(frozen=True)
class Sample:
    """Cells with a price or bounds on it. Each one's price is among ``values[first:stop]``.

    The first ``known`` cells have an exact price and no entry in ``stop``.
    """

    values: Floats  #: Every price seen, and stand-ins for hidden ones; increasing.
    known: int
    first: Ints
    stop: Ints
    segment: Ints
    age: Ints  #: Days before the latest day in the sample.
    auctions: Floats
    unpriced: Floats  #: (n,) auctions with neither a price nor a bound.
    row_weight: float  #: The weight of one logged row: above 1 in sampled logs.

    @property
    def censored(self) -> bool:
        """Whether any cell has only bounds."""
        return len(self.stop) > 0

    @cached_property
    def frontier(self) -> Ints:
        """The stand-ins just under and over the positive prices seen. Each must keep a bin of its own."""
        seen = self.first[: self.known]
        seen = seen[seen >= (self.values[0] == 0)]
        outside = np.array([seen.min() - 1, seen.max() + 1] if self.censored and len(seen) else [], np.intp)
        return outside[(outside >= 0) & (outside < len(self.values))]


def take_sample(cells: Cells, day: date, lookback_days: int) -> Sample:
    """Keep the days in ``[day - lookback_days, day)``."""
    age = day.toordinal() - cells.day
    inside = (age >= 1) & (age <= lookback_days) & (cells.auctions > 0)
    silent = inside & (cells.low == 0) & np.isinf(cells.high)
    is_exact = cells.exact
    exact, bounded = np.flatnonzero(inside & is_exact), np.flatnonzero(inside & ~is_exact & ~silent)
    order = np.concatenate([exact, bounded])
    low, high = cells.low[bounded], cells.high[bounded]

    values, first = np.unique(cells.low[exact], return_inverse=True)
    if len(bounded):
        seen = values
        typical = _typical_price(cells.low[order], cells.high[order], cells.auctions[order])
        values = _with_stand_ins(seen, np.bincount(first, minlength=len(seen)), low, high, typical)
        first = np.concatenate([np.searchsorted(values, seen)[first], np.searchsorted(values, low)])
    age = age[order]
    return Sample(
        values=values if len(values) else np.zeros(1),
        known=len(exact),
        first=first,
        stop=np.searchsorted(values, high),
        segment=cells.segment[order].astype(np.intp),
        age=age - (age.min() if len(age) else 0),
        auctions=cells.auctions[order],
        unpriced=sum_by(cells.segment[silent], cells.auctions[silent], len(cells.segments)),
        row_weight=_row_weight(cells.auctions[order]),
    )


def with_rungs(values: Floats, lowest: float, highest: float) -> Floats:
    """Add rungs between two positive prices, wherever ``values`` leaves a gap."""
    return _merge(values, _lone_rungs(values, lowest, highest))


def _lone_rungs(values: Floats, lowest: float, highest: float) -> Floats:
    steps = np.arange(np.floor(RUNGS * np.log2(lowest)), np.ceil(RUNGS * np.log2(highest)) + 1)
    rungs, half_step = 2 ** (steps / RUNGS), 2 ** (0.5 / RUNGS)
    alone = np.searchsorted(values, rungs / half_step) == np.searchsorted(values, rungs * half_step)
    return rungs[alone]


def _between_ticks(rungs: Floats, seen: Floats, repeats: Ints) -> Bools:
    """Which rungs lie between two nearby prices that both recur, where no price is to be expected."""
    is_step = (np.minimum(repeats[:-1], repeats[1:]) >= 3) & (seen[1:] <= 2 * seen[:-1])
    return np.concatenate([[False], is_step, [False]])[np.searchsorted(seen, rungs)]


def _merge(values: Floats, absent: Floats) -> Floats:
    return np.insert(values, np.searchsorted(values, absent), absent)


def _typical_price(low: Floats, high: Floats, auctions: Floats) -> float:
    return float(np.average(np.where(np.isinf(high), low, high), weights=auctions))


def _with_stand_ins(seen: Floats, repeats: Ints, low: Floats, high: Floats, typical: float) -> Floats:
    """Give every censored range some prices to put its auctions on."""
    values, open_above = seen, np.isinf(high)
    if low.min() == 0 and not (len(seen) and seen[0] == 0):
        values = np.concatenate([[0.0], values])
    lowest = max(low.min(), typical / 64)
    highest = np.where(open_above, 8 * np.maximum(low, typical), high).max()
    if lowest < highest:
        rungs = _lone_rungs(values, lowest, highest)
        values = _merge(values, rungs[~_between_ticks(rungs, seen, repeats)])
    closed = (low > 0) & ~open_above
    low, high = low[closed], high[closed]
    empty = np.searchsorted(values, low) == np.searchsorted(values, high)
    return _merge(values, np.unique((low[empty] + high[empty]) / 2))


def _row_weight(auctions: Floats) -> float:
    """The weight of a logged row. The lightest cells hold one each, unless the logs were already summed."""
    if not len(auctions):
        return 1.0
    rank = len(auctions) // 100
    return float(min(np.partition(auctions, rank)[rank], max(1.0, auctions.sum() / 10_000)))

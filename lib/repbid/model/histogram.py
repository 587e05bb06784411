"""One publisher's price histograms on the driver: what Spark hands to the planner."""

from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from repbid.arrays import Bools, Floats, Ints
from repbid.model.labeling import Labeling

NO_CONTRACT = -1


@dataclass(frozen=True)
class HourlyCounts:
    """Auctions by day, segment and hour of the local clock, kept apart from the price cells.

    An hour that the clock repeats holds both turns. Logs with dates but no times have no entries.
    """

    day: Ints  #: ``date.toordinal()`` of the local day.
    segment: Ints  #: Index into ``Cells.segments``.
    hour: Ints  #: 0 to 23.
    auctions: Floats  #: Sum of the rows' weights.
    priced: Floats  #: The part of ``auctions`` whose outside price is known and above zero.
    log_price: Floats  #: The weighted sum of the natural logarithms of those prices, in CPM.

    def take(self, keep: Bools) -> "HourlyCounts":
        """The entries that ``keep`` marks."""
        return HourlyCounts(*(column[keep] for column in vars(self).values()))

    @classmethod
    def empty(cls) -> "HourlyCounts":
        """No entries."""
        ints, floats = np.empty(0, np.int32), np.empty(0)
        return cls(ints, ints, ints, floats, floats, floats)


@dataclass(frozen=True)
class Cells:
    """Counts of auctions by day, segment, winning contract and what is known of the outside price.

    The arrays hold one entry for each cell, in an order that depends on the contents alone.
    A cell's price is

    - exactly ``low`` where ``low == high`` (a bin's mean price; 0 where nobody bid);
    - otherwise somewhere in ``[low, high)``. ``price_below`` gives ``[0, high)``, ``price_above``
      gives ``[low, inf)``, and ``[0, inf)`` counts auctions without a word on their price.
    """

    segments: tuple[str, ...]  #: Sorted segment keys.
    contracts: tuple[str, ...]  #: Sorted values of the logs' contract column.
    day: Ints  #: ``date.toordinal()`` of the local day.
    segment: Ints  #: Index into ``segments``.
    contract: Ints  #: Index into ``contracts``, or ``NO_CONTRACT``.
    low: Floats
    high: Floats
    auctions: Floats  #: Sum of the rows' weights.
    hours: dict[int, int]  #: For each day, a mask with bit h set if local hour h has any row.
    hourly: HourlyCounts = field(default_factory=HourlyCounts.empty)
    labeling: Labeling = field(default_factory=Labeling)  #: How raw values became the labels in ``segments``.

    @property
    def exact(self) -> Bools:
        """Which cells have a known price."""
        return self.low == self.high

    def between(self, first: date, stop: date) -> "Cells":
        """The days from ``first`` up to but not including ``stop``, with no trace of the others."""
        start, end = first.toordinal(), stop.toordinal()
        keep = (self.day >= start) & (self.day < end)
        used_segments, segment = np.unique(self.segment[keep], return_inverse=True)
        contract = self.contract[keep]
        used_contracts = np.unique(contract[contract != NO_CONTRACT])
        hourly = self.hourly.take((self.hourly.day >= start) & (self.hourly.day < end))
        return replace(
            self,
            segments=tuple(self.segments[i] for i in used_segments),
            contracts=tuple(self.contracts[j] for j in used_contracts),
            day=self.day[keep],
            segment=segment,
            contract=np.where(contract == NO_CONTRACT, contract, np.searchsorted(used_contracts, contract)),
            low=self.low[keep],
            high=self.high[keep],
            auctions=self.auctions[keep],
            hours={day: mask for day, mask in self.hours.items() if start <= day < end},
            hourly=replace(hourly, segment=np.searchsorted(used_segments, hourly.segment)),
        )

    @classmethod
    def empty(cls) -> "Cells":
        """A publisher with no traffic."""
        ints, floats = np.empty(0, np.int32), np.empty(0)
        return cls((), (), ints, ints, ints, floats, floats, floats, {})

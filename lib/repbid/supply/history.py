"""A publisher's auctions by segment and day."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from repbid.arrays import Floats, Ints
from repbid.cells import Cells


@dataclass(frozen=True)
class History:
    """The days from the first one with any auction up to the day before the plan's."""

    days: Ints  #: (D,) consecutive ordinals.
    auctions: Floats  #: (n, D)
    totals: Floats  #: (D,)
    hours: Ints  #: (D,) masks of the hours that have rows; 0 where that is not known.


def take_history(cells: Cells, day: date, history_days: int) -> History:
    """Keep the days in ``[day - history_days, day)``."""
    stop = day.toordinal()
    keep = (cells.day >= stop - history_days) & (cells.day < stop) & (cells.auctions > 0)
    logged = cells.day[keep]
    first = int(logged.min(initial=stop))
    days, segments = np.arange(first, stop), len(cells.segments)
    slot = cells.segment[keep].astype(np.intp) * len(days) + (logged - first)
    auctions = np.bincount(slot, cells.auctions[keep], segments * len(days)).reshape(segments, len(days))
    # Rounding hides the order of the additions, which depends on how a day was cut into cells.
    auctions = auctions.astype(np.float32).astype(float)
    hours = np.array([cells.hours.get(ordinal, 0) for ordinal in days.tolist()], np.int64)
    return History(days, auctions, auctions.sum(0), hours)

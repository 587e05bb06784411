"""A publisher's auctions by segment and day."""

from dataclasses import dataclass
from datetime import date
from statistics import median

import numpy as np

from repbid.arrays import Floats, Ints
from repbid.model.histogram import Cells

#: Under this many auctions on a usual day, an empty day can be chance.
FEWEST_AUCTIONS = 12
#: A Saturday or Sunday with no other to compare it to is normal down to this share of the quietest day.
FIRST_WEEKEND = 0.4
#: The first days of the logs are left out as a *trickle* if they hold under this share of the later days.
TRICKLE = 0.2


@dataclass(frozen=True)
class History:
    """The days from the start of the logs up to the day before the plan's."""

    days: Ints  #: (D,) consecutive ordinals.
    auctions: Floats  #: (n, D)
    totals: Floats  #: (D,)
    hours: Ints  #: (D,) masks of the hours that have rows; 0 where that is not known.
    trickle_end: int | None  #: The last day of the stray rows, if any, that were left out before ``days``.


def take_history(cells: Cells, day: date, history_days: int) -> History:
    """Keep the days in ``[day - history_days, day)``."""
    stop = day.toordinal()
    keep = (cells.day >= stop - history_days) & (cells.day < stop) & (cells.auctions > 0)
    logged = cells.day[keep]
    first = int(logged.min(initial=stop))
    days, segments = np.arange(first, stop), len(cells.segments)
    slot = cells.segment[keep].astype(np.intp) * len(days) + (logged - first)
    sums = np.bincount(slot, cells.auctions[keep], segments * len(days)).reshape(segments, len(days))
    # Rounding hides the order of the additions, which depends on how a day was cut into cells.
    auctions = sums.astype(np.float32).astype(float)
    hours = np.array([cells.hours.get(ordinal, 0) for ordinal in days.tolist()], np.int64)
    totals = auctions.sum(0)
    busy = np.flatnonzero(totals)
    strays = _trickle_days(days[busy].tolist(), totals[busy].tolist())
    real = slice(busy[strays] if strays else 0, None)
    trickle_end = int(days[busy[strays - 1]]) if strays else None
    return History(days[real], auctions[:, real], totals[real], hours[real], trickle_end)


def is_weekend(day: int) -> bool:
    """Whether an ordinal is a Saturday or a Sunday."""
    return date.fromordinal(day).weekday() >= 5


def _trickle_days(days: list[int], totals: list[float]) -> int:
    """How many of the first days hold only stray rows, or the ramp of logging being switched on."""

    def least(day: int, cut: int) -> float:
        alike = [totals[k] for k in range(cut, len(days)) if (days[k] - day) % 7 == 0]
        return min(alike) if alike else min(totals[cut:]) * (FIRST_WEEKEND if is_weekend(day) else 1)

    for cut in range(len(days) - 1, 0, -1):
        # Over a week of real traffic is worth keeping for its shape, however much it has grown since.
        is_slight = cut <= 7 or median(totals[:cut]) < FEWEST_AUCTIONS
        if is_slight and len(days) - cut >= min(cut, 3):
            pairs = zip(days[:cut], totals, strict=False)
            if all(total + FEWEST_AUCTIONS < TRICKLE * least(day, cut) for day, total in pairs):
                return cut
    return 0

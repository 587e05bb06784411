"""The 24 hours of the local clock."""

from datetime import date, datetime
from functools import lru_cache

import numpy as np

from repbid.arrays import Floats, Ints, ratio, sum_by
from repbid.model.schedule import Window, day_window, hour_lengths, hours_within

HOURS, WEEK = 24, 7
#: For each ordinal modulo 7: 1 on a Saturday or Sunday, and otherwise 0.
WEEKEND = np.array([1, 0, 0, 0, 0, 0, 1])


@lru_cache(maxsize=1024)
def lengths(ordinal: int, zone: str) -> Floats:
    """(24,): each hour's length: 1, or 0 or 2 when the clock changes. It is cached, so only read it."""
    return hour_lengths(date.fromordinal(ordinal), zone)


def elapsed(day: date, instant: datetime, zone: str) -> Floats:
    """(24,): the part of each hour of ``day`` that lies before ``instant``."""
    past = hours_within([Window(day_window(day, zone).start, instant)], day, zone)
    return ratio(past, lengths(day.toordinal(), zone))


def by_hour(row: Ints, hour: Ints, values: Floats, rows: int) -> Floats:
    """(rows, 24): ``values`` summed by row and hour."""
    return sum_by(row.astype(np.intp) * HOURS + hour, values, rows * HOURS).reshape(rows, HOURS)

"""Which day is being served, and the days and times that callers give."""

import time
from datetime import date, datetime, timedelta
from math import inf
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from repbid.arrays import Floats
from repbid.errors import InputError
from repbid.model.schedule import day_window


class Day(NamedTuple):
    """The day being served."""

    date: date
    ends: float = inf  #: In seconds since the epoch. A day that the caller chose never ends.
    timezone: str = "UTC"

    @classmethod
    def now(cls, timezone: str) -> "Day":
        """Today in an IANA zone."""
        zone = ZoneInfo(timezone)
        today = datetime.fromtimestamp(time.time(), zone).date()
        return cls(today, day_window(today, zone).end.timestamp(), timezone)


def as_date(value: date | str) -> date:
    """Read a day that a caller gave."""
    if isinstance(value, datetime):
        return value.date()
    if isinstance(value, date):
        return value
    try:
        return date.fromisoformat(value)
    except (TypeError, ValueError):
        raise InputError(f"date is {value!r}. Give a datetime.date or YYYY-MM-DD.") from None


def as_second(at: Any, zone: ZoneInfo) -> float:
    """A time that a caller gave, in seconds since the epoch. One without a zone is in ``zone``."""
    try:
        # Called on the class, because pandas' own method refuses the hour that a clock repeats.
        return datetime.timestamp(at if at.tzinfo else datetime.combine(at.date(), at.time(), zone))
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"at is {at!r}. Give a datetime.") from None


def as_seconds(at: Any, zone: ZoneInfo, size: int) -> Floats | float:
    """``as_second`` for one time, or for a column of ``size`` times."""
    if isinstance(at, str | bytes) or not hasattr(at, "__len__"):
        return as_second(at, zone)
    if len(at) != size:
        raise InputError(f"at has {len(at)} times for {size} auctions. Give one for each, or one for all.")
    column = pa.array(at) if getattr(getattr(at, "dtype", None), "kind", "") == "M" else at
    if not isinstance(column, pa.Array | pa.ChunkedArray):
        return np.array([as_second(one, zone) for one in column], float)
    if not pa.types.is_timestamp(column.type) or column.null_count:
        raise InputError("at has a value that is not a time. Give a column of timestamps, with none missing.")
    ticks = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[column.type.unit]
    seconds = np.asarray(column.cast(pa.int64())) // ticks
    if column.type.tz:
        return seconds.astype(float)
    # Clocks change on whole minutes, so one look-up serves all the readings within a minute.
    minutes, place = np.unique(seconds // 60, return_inverse=True)
    starts = [as_second(datetime(1970, 1, 1) + timedelta(minutes=count), zone) for count in minutes.tolist()]
    return np.array(starts, float)[place] + seconds % 60

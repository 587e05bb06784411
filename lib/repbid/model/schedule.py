"""When a contract may bid on a local day: its status, its flight and its day parts, taken together.

An instant is inside a day part if the local clock's reading at that instant is. So an hour that the clock
repeats is open both times, and an hour that it skips is never open.
"""

from bisect import bisect_left
from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from repbid.arrays import Floats
from repbid.model.contract import Contract

#: A time zone, or its IANA name.
Zone = tzinfo | str

_HOUR = 3600
_HOUR_STARTS = np.arange(24) * _HOUR


class Window(NamedTuple):
    """The UTC instants from ``start`` up to but not including ``end``."""

    start: datetime
    end: datetime


class _Stretch(NamedTuple):
    """A part of a day in which the clock does not change, in seconds since the epoch."""

    start: int
    end: int
    midnight: int  #: The instant at which this stretch's clock would read 00:00.


def day_window(day: date, zone: Zone) -> Window:
    """The whole of a local day."""
    zone = ZoneInfo(zone) if isinstance(zone, str) else zone
    return Window(*(datetime.combine(d, time(), zone).astimezone(UTC) for d in (day, day + timedelta(1))))


def windows(contract: Contract, day: date, zone: Zone) -> tuple[Window, ...]:
    """The sorted, separate spans in which it may bid on a local day. There are none unless it is active."""
    if not contract.active or not contract.start_date <= day <= contract.end_date:
        return ()
    first = contract.start_time.timestamp() if contract.start_time else -np.inf
    stop = contract.end_time.timestamp() if contract.end_time else np.inf
    spans: list[list[float]] = []
    for stretch in _stretches(day, zone):
        for opens, closes in contract.dayparts.on(day.weekday()):
            start = max(stretch.midnight + 60 * opens, stretch.start, first)
            end = min(stretch.midnight + 60 * closes, stretch.end, stop)
            if start < end and spans and spans[-1][1] == start:
                spans[-1][1] = end
            elif start < end:
                spans.append([start, end])
    return tuple(Window(*(datetime.fromtimestamp(edge, UTC) for edge in span)) for span in spans)


def hour_lengths(day: date, zone: Zone) -> Floats:
    """How long each of the 24 hours of the local clock lasts, in hours: 0 if skipped, 2 if repeated."""
    return hours_within([day_window(day, zone)], day, zone)


def open_hours(contract: Contract, day: date, zone: Zone, *, since: datetime | None = None) -> Floats:
    """The part, from 0 to 1, of each hour of the local clock in which it may bid. A skipped hour has 0.

    Given ``since``, the time before that instant counts as closed.
    """
    spans = windows(contract, day, zone)
    if since is not None:
        spans = tuple(Window(max(start, since), end) for start, end in spans if end > since)
    lengths = hour_lengths(day, zone)
    return np.divide(hours_within(spans, day, zone), lengths, out=np.zeros(24), where=lengths > 0)


def hours_within(spans: Iterable[Window], day: date, zone: Zone) -> Floats:
    """How much of each hour of the local clock lies within separate ``spans``, in hours."""
    seconds = np.zeros(24)
    for span in spans:
        for stretch in _stretches(day, zone):
            start = max(span.start.timestamp(), stretch.start) - stretch.midnight
            end = min(span.end.timestamp(), stretch.end) - stretch.midnight
            seconds += np.maximum(np.minimum(end, _HOUR_STARTS + _HOUR) - np.maximum(start, _HOUR_STARTS), 0)
    return seconds / _HOUR


@lru_cache(maxsize=4096)
def _stretches(day: date, zone: Zone) -> tuple[_Stretch, ...]:
    """The day, cut at its change of the clock if it has one."""
    local = ZoneInfo(zone) if isinstance(zone, str) else zone
    start, end = (int(edge.timestamp()) for edge in day_window(day, local))

    def midnight(instant: int) -> int:
        reading = datetime.fromtimestamp(instant, local).replace(tzinfo=None)
        return instant - int((reading - datetime.combine(day, time())).total_seconds())

    before, after = midnight(start), midnight(end - 1)
    if before == after:
        return (_Stretch(start, end, before),)
    change = start + bisect_left(range(start, end), True, key=lambda instant: midnight(instant) == after)
    return _Stretch(start, change, before), _Stretch(change, end, after)

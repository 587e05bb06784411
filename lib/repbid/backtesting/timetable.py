"""When the job runs during a replayed day, and how much of that day its logs hold by then."""

import re
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np

from repbid.arrays import sum_by
from repbid.backtesting.auctions import LoggedAuctions
from repbid.errors import InputError
from repbid.model.histogram import NO_CONTRACT, Cells, HourlyCounts
from repbid.model.schedule import day_window

DEFAULT_DELAY = timedelta(minutes=30)
_SHORTEST, _DAY = timedelta(minutes=5), timedelta(1)
_CELL = ("day", "segment", "contract", "low", "high")
_UNITS = {"m": "minutes", "min": "minutes", "h": "hours", "d": "days"}

#: A length of time, or text such as ``90m``, ``3h`` or ``1d``.
Duration = timedelta | str


class Run(NamedTuple):
    """One run of the job. Both are seconds since the epoch."""

    logs_until: float
    time: float  #: When it plans, and its bids take over.


@dataclass(frozen=True)
class Timetable:
    """The job runs ``delay`` after midnight and after each step of ``every``, when those logs are in."""

    every: timedelta | None = None  #: None for one plan a day, made without an as-of time.
    delay: timedelta = timedelta(0)

    @classmethod
    def parse(cls, every: Duration | None, delay: Duration | None) -> "Timetable":
        """Read a caller's values. The delay defaults to ``DEFAULT_DELAY`` with ``every``, and else to 0."""
        step = None if every is None else _duration(every, "every")
        if step is not None and not _SHORTEST <= step <= _DAY:
            raise InputError(f"every is {every}. Give a step from 5m to 24h, such as 1h.")
        lag = _duration(delay, "delay") if delay is not None else DEFAULT_DELAY if step else timedelta(0)
        if not timedelta(0) <= lag <= _DAY / 2:
            raise InputError(f"delay is {delay}. Give a delay from 0m to 12h, such as 30m.")
        return cls(None if step == _DAY else step, lag)

    def runs(self, day: date, zone: str) -> list[Run]:
        """The runs that plan ``day``, in order."""
        start, end = (edge.timestamp() for edge in day_window(day, zone))
        delay = self.delay.total_seconds()
        ticks = np.arange(start, end - delay, self.every.total_seconds()).tolist() if self.every else [start]
        return [Run(tick, tick + delay) for tick in ticks]


def logs_so_far(past: Cells, auctions: LoggedAuctions, day: date, until: float) -> Cells:
    """The days before ``day``, and those of its auctions that came before the epoch second ``until``."""
    arrived = slice(int(auctions.time.searchsorted(until)))
    cell, weight, hour = auctions.cell[arrived], auctions.weight[arrived], auctions.hour[arrived]
    if len(cell) == 0:
        return past
    today = auctions.cells
    counts = sum_by(cell, weight, len(today.auctions))
    seen = np.flatnonzero(counts)

    priced = (today.exact & (today.low > 0))[cell]
    log_price = np.log(today.low[cell], out=np.zeros(len(cell)), where=priced)
    key, size = today.segment[cell].astype(np.int64) * 24 + hour, 24 * len(today.segments)
    sums = [sum_by(key, weight * factor, size) for factor in (1, priced, log_price)]
    used = np.flatnonzero(sums[0])
    ordinals = np.full(len(used), day.toordinal())
    hourly = HourlyCounts(ordinals, used // 24, used % 24, *(total[used] for total in sums))

    columns = {name: getattr(today, name)[seen] for name in _CELL}
    hours = {day.toordinal(): sum(1 << h for h in np.unique(hourly.hour).tolist())}
    # ``between`` drops the names of the segments and contracts that have yet to appear.
    so_far = replace(today, **columns, auctions=counts[seen], hours=hours, hourly=hourly)
    return _joined(past, so_far.between(day, day + _DAY))


def _joined(earlier: Cells, later: Cells) -> Cells:
    segments = tuple(sorted({*earlier.segments, *later.segments}))
    contracts = tuple(sorted({*earlier.contracts, *later.contracts}))
    segment_number, contract_number = ({name: k for k, name in enumerate(n)} for n in (segments, contracts))
    cells, hourly = [], []
    for part in (earlier, later):
        segment = np.array([segment_number[key] for key in part.segments], np.intp)
        contract = np.array([*(contract_number[name] for name in part.contracts), NO_CONTRACT], np.intp)
        cells.append(replace(part, segment=segment[part.segment], contract=contract[part.contract]))
        hourly.append(vars(replace(part.hourly, segment=segment[part.hourly.segment])).values())
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in cells]) for name in (*_CELL, "auctions")
    }
    counts = HourlyCounts(*map(np.concatenate, zip(*hourly, strict=True)))
    hours = earlier.hours | later.hours
    return replace(earlier, segments=segments, contracts=contracts, **columns, hours=hours, hourly=counts)


def _duration(value: Duration, name: str) -> timedelta:
    if isinstance(value, timedelta):
        return value
    text = "0m" if value == "0" else str(value).strip().lower()
    found = re.fullmatch(r"(\d{1,6}(?:\.\d+)?) ?([a-z]+)", text)
    if not found or found[2] not in _UNITS:
        raise InputError(f"{name} is {value!r}. Write a number and a unit, such as 30m or 3h.")
    return timedelta(**{_UNITS[found[2]]: float(found[1])})

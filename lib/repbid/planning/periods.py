"""Cuts the time to come into periods, in each of which the same contracts may bid.

A period need not be one stretch of time. All weekday mornings of a month are one period if the same
contracts are open in them, so the number of periods follows the contracts and not the length of a flight.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import pairwise

import numpy as np

from repbid.arrays import Bools, Floats, ratio
from repbid.model.contract import Contract
from repbid.model.inputs import flight_days
from repbid.model.schedule import Window, day_window, hours_within, windows


@dataclass(frozen=True)
class Period:
    """Some hours of some days."""

    open: Bools  #: Which contracts may bid.
    days: list[int]  #: Counted from the planned day.
    hours: Floats  #: (days, 24): the part of each hour of the local clock that belongs to the period.
    #: For a period of the planned day: its spans, as (from, to) in minutes since the day's start.
    minutes: tuple[tuple[int, int], ...] = ()

    @property
    def today(self) -> bool:
        """Whether it lies in the planned day. No period holds both that day and later ones."""
        return self.days[0] == 0

    @property
    def hours_or_all(self) -> Floats | None:
        """``hours``, or None if the period holds its days whole."""
        return None if self.hours.min() == 1 else self.hours


def todays_periods(
    contracts: Sequence[Contract], day: date, zone: str, as_of: datetime | None
) -> list[Period]:
    """The periods of ``day`` after ``as_of``. Their ``hours`` are fractions of what is left of each hour."""
    in_flight = _in_flight(contracts, day, 1)[:, 0]
    start, end = day_window(day, zone)
    rest = Window(max(start, as_of or start), end)
    periods = []
    for is_open, spans in _cut_day(contracts, in_flight, day, zone):
        if left := [Window(max(span.start, rest.start), span.end) for span in spans if span.end > rest.start]:
            minutes = tuple((_minute(span.start, start), _minute(span.end, start)) for span in spans)
            periods.append(Period(is_open, [0], _part_of_hours(left, rest, day, zone)[None], minutes))
    return periods or [Period(np.zeros(len(contracts), bool), [0], np.zeros((1, 24)))]


def later_periods(contracts: Sequence[Contract], day: date, zone: str, horizon: int) -> list[Period]:
    """The periods of the days after ``day`` and before ``horizon``, in the order of their starts."""
    in_flight = _in_flight(contracts, day, horizon)
    timed = [(j, contract) for j, contract in enumerate(contracts) if contract.timed]
    alike: dict[Hashable, list[int]] = defaultdict(list)
    for offset in (1 + np.flatnonzero(in_flight[:, 1:].any(axis=0))).tolist():
        running = in_flight[:, offset]
        kind = _kind_of_day([c for j, c in timed if running[j]], day + timedelta(offset), zone)
        alike[running.tobytes(), kind].append(offset)

    parts: dict[bytes, list[Period]] = defaultdict(list)
    for days in alike.values():
        first = day + timedelta(days[0])
        for is_open, spans in _cut_day(contracts, in_flight[:, days[0]], first, zone):
            if is_open.any():
                hours = _part_of_hours(spans, day_window(first, zone), first, zone)
                parts[is_open.tobytes()].append(Period(is_open, days, np.tile(hours, (len(days), 1))))
    return [_join(periods) for periods in parts.values()]


def merge_far_periods(periods: list[Period], most: int) -> list[Period]:
    """At most ``most`` periods: the nearest stay as they are, and ever more of the further ones are joined.

    A contract counts as open in all of a joined period that it touches, so joining invents no shortfall.
    """
    if len(periods) <= most:
        return periods
    ends = np.arange(most) + np.geomspace(1, len(periods) - most + 1, most).round().astype(int)
    return [_join(periods[first:stop]) for first, stop in pairwise([0, *ends.tolist()])]


def _in_flight(contracts: Sequence[Contract], day: date, horizon: int) -> Bools:
    """(contracts, days): whether the contract is active and the day lies in its flight."""
    first, stop = flight_days(contracts, day)
    active, days = np.array([contract.active for contract in contracts], bool), np.arange(horizon)
    return active[:, None] & (days >= first[:, None]) & (days < stop[:, None])


def _kind_of_day(timed: list[Contract], day: date, zone: str) -> Hashable:
    """A key that is equal for days on which these contracts are open at the same clock times."""
    if not timed:
        return None
    if any(day in (contract.start_date, contract.end_date) for contract in timed):
        return day
    start, end = day_window(day, zone)
    return day.weekday(), end - start


def _cut_day(
    contracts: Sequence[Contract], in_flight: Bools, day: date, zone: str
) -> list[tuple[Bools, list[Window]]]:
    """Each set of contracts that are open together on ``day``, with the spans in which they are."""
    timed = {j: windows(c, day, zone) for j, c in enumerate(contracts) if in_flight[j] and c.timed}
    edges = {*day_window(day, zone), *(edge for spans in timed.values() for span in spans for edge in span)}
    found: dict[bytes, tuple[Bools, list[Window]]] = {}
    for start, end in pairwise(sorted(edges)):
        is_open = in_flight.copy()
        for j, spans in timed.items():
            is_open[j] = any(span.start <= start < span.end for span in spans)
        found.setdefault(is_open.tobytes(), (is_open, []))[1].append(Window(start, end))
    return list(found.values())


def _part_of_hours(spans: list[Window], whole: Window, day: date, zone: str) -> Floats:
    """For each hour of the clock, the time within ``spans`` over the time within ``whole``."""
    if spans == [whole]:
        return np.ones(24)
    return ratio(hours_within(spans, day, zone), hours_within([whole], day, zone))


def _minute(instant: datetime, day_start: datetime) -> int:
    return round((instant - day_start) / timedelta(minutes=1))


def _join(periods: list[Period]) -> Period:
    if len(periods) == 1:
        return periods[0]
    days, row = np.unique(np.concatenate([period.days for period in periods]), return_inverse=True)
    hours = np.zeros((len(days), 24))
    np.add.at(hours, row, np.vstack([period.hours for period in periods]))
    return Period(np.any([period.open for period in periods], axis=0), days.tolist(), hours.clip(max=1))

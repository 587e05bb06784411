"""Who may bid when: a plan's days, cut at each instant at which a contract or a period opens or closes."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from datetime import date, datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

from repbid.model.contract import Contract
from repbid.model.schedule import day_window, windows

#: How many days are kept ready.
_DAYS_KEPT = 8

#: From one number up to but not including another.
Spans = Sequence[tuple[float, float]]


class Stretch(NamedTuple):
    """A span of time in which no contract and no period of the plan opens or closes."""

    start: float  #: In seconds since the epoch.
    end: float
    day: date
    on_air: bytes  #: Whether each contract's flight and day parts let it bid.
    curves: Mapping[int, int]  #: For a segment that is cut into periods, the set of curves that is in force.


class Timetable:
    """The stretches of one plan. Threads that race to work one out get equal results."""

    def __init__(
        self,
        contracts: Sequence[Contract],
        periods: Mapping[tuple[tuple[int, int], ...], Mapping[int, int]],
        plan_date: date,
        timezone: str,
    ) -> None:
        """``periods`` gives, for spans of minutes since the day's start, each segment's set of curves."""
        self.contracts, self.periods, self.zone = contracts, periods, ZoneInfo(timezone)
        #: Whether the bidders or their curves depend on the time of day.
        self.timed = bool(periods) or any(contract.timed for contract in contracts)
        start, end = day_window(plan_date, self.zone)
        self.planned_minutes = (end - start).total_seconds() / 60
        self._days: dict[date, _Day] = {}
        self._last = Stretch(0, 0, plan_date, b"", {})

    def at(self, second: float) -> Stretch:
        """The stretch that holds an instant."""
        stretch = self._last
        if not stretch.start <= second < stretch.end:
            day = self._day(datetime.fromtimestamp(second // 1, self.zone).date())
            stretch = self._last = day.stretch(bisect_right(day.edges, second) - 1)
        return stretch

    def all_of(self, day: date) -> Stretch:
        """The stretch for an auction at an unknown time of ``day``. Only contracts open all day may bid."""
        return self._day(day).whole()

    def _day(self, day: date) -> "_Day":
        found = self._days.get(day)
        if found is None:
            found = _Day(self, day)
            self._days = {**(self._days if len(self._days) < _DAYS_KEPT else {}), day: found}
        return found


class _Day:
    """One day's spans, in seconds since the epoch."""

    def __init__(self, timetable: Timetable, day: date) -> None:
        self._day = day
        start, end = (edge.timestamp() for edge in day_window(day, timetable.zone))
        self._contracts: list[Spans] = [
            [(opens.timestamp(), closes.timestamp()) for opens, closes in windows(c, day, timetable.zone)]
            for c in timetable.contracts
        ]

        def instant(minute: int) -> float:
            # A stale plan may serve a day that is longer or shorter than its own.
            return end if minute >= timetable.planned_minutes else min(start + 60 * minute, end)

        self._periods = [
            ([(instant(opens), instant(closes)) for opens, closes in minutes], curves)
            for minutes, curves in timetable.periods.items()
        ]
        every = [*self._contracts, *(spans for spans, _ in self._periods)]
        self.edges = sorted({start, end, *(edge for spans in every for span in spans for edge in span)})
        self._stretches: dict[int, Stretch] = {}
        self._whole: Stretch | None = None

    def stretch(self, number: int) -> Stretch:
        if number not in self._stretches:
            start, end = self.edges[number : number + 2]
            on_air = bytes(_holds(spans, start) for spans in self._contracts)
            curves = {k: v for spans, of in self._periods if _holds(spans, start) for k, v in of.items()}
            self._stretches[number] = Stretch(start, end, self._day, on_air, curves)
        return self._stretches[number]

    def whole(self) -> Stretch:
        if self._whole is None:
            start, end = self.edges[0], self.edges[-1]
            on_air = bytes(spans == [(start, end)] for spans in self._contracts)
            # Use the curves of the stretch with the fewest open contracts; on a tie, of the longest.
            stretches = map(self.stretch, range(len(self.edges) - 1))
            quietest = min(stretches, key=lambda stretch: (sum(stretch.on_air), stretch.start - stretch.end))
            self._whole = Stretch(start, end, self._day, on_air, quietest.curves)
        return self._whole


def _holds(spans: Spans, second: float) -> bool:
    return any(start <= second < end for start, end in spans)

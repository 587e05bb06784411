"""The auctions on which each contract may bid: those that its targeting matches, in its open hours."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from repbid.arrays import Floats, ratio
from repbid.forecast import Forecast
from repbid.forecast.hours.clock import HOURS, WEEK, by_hour
from repbid.forecast.publisher import LONGEST_HORIZON
from repbid.model.contract import Contract
from repbid.model.histogram import Cells
from repbid.model.schedule import open_hours


class OpenTraffic:
    """Sums traffic by contract. A status is ignored, because today's says nothing of earlier days."""

    def __init__(self, contracts: Sequence[Contract], forecast: Forecast) -> None:
        self.contracts, self.forecast = contracts, forecast
        self._timed = {j: replace(c, status="active") for j, c in enumerate(contracts) if c.timed}

    @cached_property
    def _eligible(self) -> csr_array:
        return csr_array(self.forecast.eligible(self.contracts).T, dtype=float)

    @cached_property
    def _week(self) -> Floats:
        """(7, m, 24): the matching traffic of the coming week, as the logs alone forecast it."""
        week, shares = self.forecast.week, self.forecast.hour_shares
        return np.array([self._eligible @ (week[:, offset, None] * shares(offset)) for offset in range(WEEK)])

    def hours(self, day: date) -> Floats:
        """(m, 24): the part of each hour that the contracts' times and day parts leave open."""
        hours = np.ones((len(self.contracts), HOURS))
        for j, contract in self._timed.items():
            hours[j] = open_hours(contract, day, self.forecast.zone)
        return hours

    def within(self, day: date, auctions: Floats) -> Floats:
        """(m, 24): each contract's part of a day's (n, 24) auctions."""
        return (self._eligible @ auctions) * self.hours(day)

    def usual(self, day: date) -> Floats:
        """(m, 24): what such a day usually brings. A contract that matches nothing gets 1 an hour."""
        week = self._week
        return np.where(week.sum(axis=(0, 2))[:, None] > 0, week[self._weekday(day)], 1) * self.hours(day)

    def logged(self, cells: Cells, days: Sequence[date]) -> Iterator[Floats]:
        """(n, 24) for each of some past days: what the logs hold, spread evenly if they have no times."""
        forecast, hourly = self.forecast, cells.hourly
        rows, segments = forecast.rows_of(cells.segments), len(forecast.segments)
        for day in days:
            if forecast.hours_known:
                chosen = hourly.day == day.toordinal()
                row = rows[hourly.segment[chosen]]
                yield by_hour(row, hourly.hour[chosen], hourly.auctions[chosen], segments)
            else:
                chosen = cells.day == day.toordinal()
                daily = np.bincount(rows[cells.segment[chosen]], cells.auctions[chosen], segments)
                yield np.outer(daily, np.full(HOURS, 1 / HOURS))

    def mix_shift(self, day: date, auctions: Floats) -> Floats:
        """(m,): how unevenly each contract's segments departed from the usual in a day's (n,) ``auctions``.

        It is the coefficient of variation of real over usual among them, less what counting explains.
        """
        usual = self.forecast.week[:, self._weekday(day)]
        auctions = auctions * (usual > 0)
        squares = ratio(auctions * (auctions - self.forecast.hourly_traffic.row_weight), usual)
        squares, real, expected = (self._eligible @ np.column_stack([squares, auctions, usual])).T
        return np.sqrt((ratio(squares * expected, real**2) - 1).clip(0))

    def part_before(self, j: int, day: date, first: date, last: date) -> float:
        """The part of contract ``j``'s usual traffic from ``first`` to ``last`` that lies before ``day``.

        Plain days would not do: demand follows the weekdays' traffic, and the days must add up to the goal.
        """
        week = self._week[:, j] if self._week[:, j].any() else np.ones((WEEK, HOURS))
        days = (last - first).days + 1
        counted = min(days, (day - first).days + LONGEST_HORIZON)
        offsets = (first - self.forecast.day).days + np.arange(counted)
        daily = week.sum(axis=1)[offsets % WEEK]
        if j in self._timed:
            # An earlier plan may have had a later end than the contract has now.
            contract = replace(self._timed[j], end_date=max(last, self._timed[j].end_date))
            for place in range(len(offsets)):
                then = first + timedelta(place)
                daily[place] = week[self._weekday(then)] @ open_hours(contract, then, self.forecast.zone)
        # Days past the horizon, which an open end has by the million, are taken to be average.
        return float(ratio(daily[: max((day - first).days, 0)].sum(), daily.mean() * days))

    def _weekday(self, day: date) -> int:
        return (day - self.forecast.day).days % WEEK

"""Matches reported delivery to contracts, and estimates what has not been reported yet."""

from collections.abc import Iterator, Sequence
from datetime import date
from functools import cached_property

import numpy as np

from repbid.arrays import Bools, Floats, ratio, sum_by
from repbid.forecast import Forecast
from repbid.forecast.hours.clock import lengths
from repbid.model.contract import Contract
from repbid.model.inputs import RECORD_DAYS, PublisherInputs, flight_days, model_start
from repbid.planning.delivery import read_reports
from repbid.planning.open_traffic import OpenTraffic
from repbid.planning.records import Records
from repbid.planning.win_ratio import RecentDays, planned_wins
from repbid.settings import Settings
from repbid.words import count, nearest_texts, some

#: A day on which a plan expected fewer wins than this may have none by chance.
FEWEST_WINS = 5
#: Today's estimate is at most this part of what is owed, so that it never ends a flight unseen.
MOST_ESTIMATED = 0.5
#: A replan says so if the table has not reported on more of today's hours than this.
SILENT_HOURS = 3


class Tally:
    """One publisher's reports, by contract. Days are ordinals."""

    def __init__(
        self, inputs: PublisherInputs, contracts: Sequence[Contract], forecast: Forecast, settings: Settings
    ) -> None:
        self.inputs, self.contracts, self.forecast = inputs, contracts, forecast
        self.records, self.traffic = Records(inputs, contracts, forecast), OpenTraffic(contracts, forecast)
        self.today, self.from_logs = forecast.day.toordinal(), inputs.delivery is None
        self.start, self.stop = (self.today + offsets for offsets in flight_days(contracts, forecast.day))
        self.carried = np.zeros(len(contracts))  #: Delivery before ``start``.
        if self.from_logs:
            self._skip_unread_days(model_start(settings, forecast.day))
        first = date.fromordinal(int(self.start.min(initial=self.today)))
        self.reports = reports = read_reports(inputs, first, forecast, settings.plan.lag_days)

        places = {contract.contract_id: j for j, contract in enumerate(contracts)}
        self.owner = np.array([places.get(name, -1) for name in reports.names], np.intp)[reports.name]
        self.counted = reports.day >= np.append(self.start, self.today + 1)[self.owner]
        self.reported_before = self.carried + self.total(reports.impressions, reports.day < self.today)
        self.reported_today = self.total(reports.impressions, reports.day == self.today)
        self.left = np.array([contract.impressions for contract in contracts], float) - self.reported_before

        #: The latest past day that has rows, and the first day whose rows may still be on their way.
        self.latest = max(reports.days - {self.today}, default=0)
        self.first_late = max(self.latest + 1, self.today - settings.plan.lag_days)
        # Just after midnight, a replan expects yesterday's last hours to be on their way.
        awaited = forecast.today is not None and self.today not in reports.days
        may_be_late = self.latest >= self.today - max(settings.plan.lag_days, awaited)
        self.late_hours = reports.late_hours(self.latest) & may_be_late

    def _skip_unread_days(self, first: date) -> None:
        """A share of voice may have run for years. It goes on from an earlier plan's count, or ``first``."""
        for j, contract in enumerate(self.contracts):
            if contract.share is not None and contract.start_date < first:
                record = next((r for r in self.records.of[j].values() if first <= r.day), None)
                self.start[j] = (record.day if record else first).toordinal()
                self.carried[j] = record.delivered if record else 0

    def total(self, values: Floats, rows: Bools) -> Floats:
        """Each contract's sum over those of ``rows`` that lie within its flight."""
        rows = rows & self.counted
        return sum_by(self.owner[rows], values[rows], len(self.contracts))

    def asked(self, ordinal: int) -> Bools:
        """Which contracts were meant to win on a past day. With no record, all that are active and open."""
        day = date.fromordinal(ordinal)
        unrecorded = day not in self.records.planned_days
        asked = (self.start <= ordinal) & (ordinal < self.stop) & self.traffic.hours(day).any(axis=1)
        for j in np.flatnonzero(asked).tolist():
            record = self.records.standing(j, day)
            expected = record.expected >= FEWEST_WINS if record else unrecorded and self.contracts[j].active
            asked[j] = expected and not self.records.had_ended(j, day)
        return asked

    @cached_property
    def estimated_before(self) -> Floats:
        """The wins of the late days and hours before today, if the contracts kept pace."""
        missed = np.zeros(len(self.contracts))
        for late in range(max(self.first_late, self.start.min(initial=self.today)), self.today):
            missed += self.asked(late)
        if self.late_hours.any():
            day = date.fromordinal(self.latest)
            usual, so_far = self.traffic.usual(day), self._delivered_on(self.latest)
            running = [not self.records.reached_cap(j, day, n) for j, n in enumerate(so_far)]
            missed += ratio(usual @ self.late_hours, usual.sum(axis=1)) * self.asked(self.latest) * running
        days_left = self.stop - self.today
        return np.floor(self.left.clip(0) * ratio(missed * (days_left > 0), missed + days_left) + 1e-6)

    def estimated_today(self, win_ratio: Floats) -> Floats:
        """The impressions that the plans in force should have brought in today's unreported hours."""
        if self.forecast.today is None:
            return np.zeros(len(self.contracts))
        unreported = (self.forecast.today.elapsed - self.reports.covered).clip(0)
        wins = win_ratio * self._planned(self.forecast.day, self.forecast.today.traffic * unreported)
        asks = (self.records.asks(j, self.forecast.day) for j in range(len(wins)))
        room = np.array([day[-1].cap if day else 0 for day in asks]) - self.reported_today
        owed = self.left - self.estimated_before - self.reported_today
        has_goal = np.array([contract.share is None for contract in self.contracts], bool)
        most = np.minimum(room, np.where(has_goal, MOST_ESTIMATED * owed, np.inf))
        return np.floor(np.minimum(wins, most).clip(0))

    def recent_days(self) -> RecentDays:
        """Delivery beside what the plans should have won, on today so far and on each recent whole day."""
        shape = len(self.contracts), RECORD_DAYS + 1
        recent = RecentDays(np.zeros(shape), np.zeros(shape), np.zeros(shape, bool), np.zeros(shape))
        incomplete = set(self.forecast.partial_days)
        if self.reports.late_hours(self.latest).any():
            incomplete.add(self.latest)
        recorded = {day.toordinal() for records in self.records.of for day in records}
        usable = (recorded & self.reports.days) - incomplete
        ordinals = [ordinal for ordinal in range(self.today - RECORD_DAYS, self.today) if ordinal in usable]
        days = [date.fromordinal(ordinal) for ordinal in ordinals]
        for day, auctions in zip(days, self.traffic.logged(self.inputs.cells, days), strict=True):
            self._fill_day(recent, day, auctions, auctions)
        if today := self.forecast.today:
            self._fill_day(recent, self.forecast.day, today.traffic * self.reports.covered, today.traffic)
        return recent

    def _fill_day(self, recent: RecentDays, day: date, reported_on: Floats, whole_day: Floats) -> None:
        """Fill a day's column, from its (n, 24) auctions: those that delivery is known for, and all."""
        age, delivered = self.today - day.toordinal(), self._delivered_on(day.toordinal())
        recent.delivered[:, age], recent.planned[:, age] = delivered, self._planned(day, reported_on)
        recent.capped[:, age] = [self.records.reached_cap(j, day, n) for j, n in enumerate(delivered)]
        recent.mix_shift[:, age] = self.traffic.mix_shift(day, whole_day.sum(axis=1))

    def _delivered_on(self, day: int) -> Floats:
        return self.total(self.reports.impressions, self.reports.day == day)

    def _planned(self, day: date, auctions: Floats) -> Floats:
        """What a day's plans would win of its (n, 24) ``auctions``."""
        clock, traffic = lengths(day.toordinal(), self.forecast.zone), self.traffic.within(day, auctions)
        return np.array(
            [planned_wins(self.records.asks(j, day), row, clock) for j, row in enumerate(traffic)]
        )

    def warnings(self) -> Iterator[str]:
        """What is missing from the reports, on days when the plans asked for something."""
        place = "The logs have" if self.from_logs else "The delivery table has"
        unfinished = (self.left >= 1) | np.array([c.share is not None for c in self.contracts], bool)
        yield from self._missing_days(place, unfinished)
        today = self.forecast.today
        if today and not self.from_logs and (today.elapsed - self.reports.covered).sum() > SILENT_HOURS:
            yield (
                f"{place} no rows yet for the latest hours of today, so the contracts are taken to have won "
                "what their plans asked for. Add today's counts so that a replan can correct delivery."
            )
        heard = self.total(np.ones(len(self.reports.day)), self.reports.day >= self.latest) > 0
        if self.latest and (quiet := self._names(unfinished & ~heard & self.asked(self.latest))):
            strangers = set(self.reports.names) - {c.contract_id for c in self.inputs.contracts}
            nearest = some(nearest_texts(quiet[0], strangers))
            yield (
                f"{place} no wins for {some(quiet)} on {date.fromordinal(self.latest)}, which counts as no "
                "delivery. Check that the ids match and that the bids are being served."
                + (f" Unknown ids there include {nearest}." if strangers else "")
            )
        early = self.owner[(self.owner >= 0) & ~self.counted & (self.reports.impressions > 0)]
        if not self.from_logs and (names := self._names(np.bincount(early, minlength=len(self.start)) > 0)):
            yield f"{place} rows from before the flight of {some(names)}. They do not count."

    def _missing_days(self, place: str, unfinished: Bools) -> Iterator[str]:
        first = int(self.start[unfinished].min(initial=self.today))
        if self.records.planned_days:
            # What the plans asked for on older days is no longer known, and those plans gave the warning.
            first = max(first, self.today - RECORD_DAYS)
        open_days = range(first, self.today)
        silent = [d for d in open_days if d not in self.reports.days and (self.asked(d) & unfinished).any()]
        late = [str(date.fromordinal(day)) for day in silent if day >= self.first_late]
        if self.late_hours.any() and self.estimated_before.any():
            late.insert(0, f"the last {self.late_hours.sum()} h of {date.fromordinal(self.latest)}")
        if late:
            yield (
                f"{place} no rows yet for {some(late)}. Until they arrive, the contracts are taken to have "
                f"kept pace, which adds {count(self.estimated_before.sum())} impressions."
            )
        if lost := [day for day in silent if day < self.first_late]:
            fix = "Restore those logs" if self.from_logs else "Add the rows, with 0 where nothing was served"
            lag = " If rows always come late, raise plan.lag_days." if lost[-1] > self.latest else ""
            yield (
                f"{place} no rows for {_days(lost)}. That counts as no delivery, so a contract that was "
                f"served then will pass its goal. {fix}.{lag}"
            )
        estimated = self.latest if self.late_hours.any() else None
        partial = [day for day in self.forecast.partial_days if day in open_days and day != estimated]
        if self.from_logs and (partial := [day for day in partial if self.asked(day).any()]):
            yield (
                f"Wins that the partial logs of {_days(partial)} lack are planned again, so a contract may "
                "pass its goal. Rerun the day when those logs are whole. If a day's last hours often come "
                "late, raise plan.lag_days."
            )

    def _names(self, chosen: Bools) -> list[str]:
        return [self.contracts[j].contract_id for j in np.flatnonzero(chosen).tolist()]


def _days(ordinals: Sequence[int]) -> str:
    return some(date.fromordinal(ordinal) for ordinal in ordinals)

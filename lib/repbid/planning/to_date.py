"""What contracts have delivered and spent so far."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from repbid.arrays import Bools, Floats, Ints, ratio, sum_by
from repbid.forecast.publisher import WEEK, Forecast
from repbid.model.contract import Contract
from repbid.model.inputs import PublisherInputs, flight_days
from repbid.model.targeting import eligibility, nearest_texts
from repbid.planning.delivery import Reports, Source, delivery_source, read_reports
from repbid.planning.problem import targets
from repbid.settings import Settings
from repbid.words import count, some

#: However much a contract has overspent, a day's target stays above this part of its own. A target
#: near zero would claim all the cheapest auctions and push up the prices of the other contracts.
LOWEST_TARGET = 0.25


@dataclass(frozen=True)
class Accounts:
    """The state of each contract at the start of a day."""

    goal: Floats
    target: Floats  #: inf for no limit.
    delivered: Floats
    priced: Floats  #: The part of ``delivered`` whose price is known.
    spend: Floats  #: The sum of those prices, in CPM.

    @property
    def owed(self) -> Floats:
        """Whole impressions to the goal."""
        return np.floor(self.goal - self.delivered + 1e-6).clip(0)

    @property
    def affordable(self) -> Floats:
        """The mean price of what is owed at which the flight ends on target.

        Delivery at unknown prices counts as on target.
        """
        limited = np.isfinite(self.target)
        saved = np.where(limited, self.target, 0) * self.priced - self.spend
        return self.target + saved / np.maximum(self.owed, 1)

    @property
    def day_target(self) -> Floats:
        """The limit on the day's mean price."""
        return np.where(self.owed > 0, np.maximum(self.affordable, LOWEST_TARGET * self.target), self.target)


@dataclass(frozen=True)
class DeliveryToDate(Accounts):
    """The accounts, and where they came from."""

    source: Source
    last_day: Floats  #: Delivery on the day before; NaN if unknown.
    last_day_cpm: Floats
    warnings: tuple[str, ...]


def read_ledger(
    book: PublisherInputs, contracts: Sequence[Contract], day: date, settings: Settings, market: Forecast
) -> DeliveryToDate:
    """Add up the flights of ``contracts`` before ``day``."""
    goal, target = np.array([contract.impressions for contract in contracts], float), targets(contracts)
    source = delivery_source(book, settings)
    if source == "assumed":
        nothing, unknown = np.zeros(len(goal)), np.full(len(goal), np.nan)
        delivered = np.floor(goal * _even_share(contracts, day, market) + 1e-6)
        warning = (
            "Delivery so far is assumed to be even, so a bad day is never made up. "
            "Set logs.columns.contract or add a [delivery] table."
        )
        warnings = (warning,) if any(c.end_date > c.start_date for c in contracts) else ()
        return DeliveryToDate(goal, target, delivered, nothing, nothing, source, unknown, unknown, warnings)

    first = min((contract.start_date for contract in contracts), default=day)
    tally = _Tally(read_reports(book, first, day, market), contracts, day, source, settings.plan.lag_days)
    reports, today = tally.reports, day.toordinal()
    known, eve = ~np.isnan(reports.spend), reports.day == today - 1
    heard = (tally.start < today) & (today - 1 in reports.days)
    return DeliveryToDate(
        goal=goal,
        target=target,
        delivered=tally.reported + tally.guessed,
        priced=tally.total(reports.impressions, known),
        spend=tally.total(reports.spend, known),
        source=source,
        last_day=np.where(heard, tally.total(reports.impressions, eve), np.nan),
        last_day_cpm=ratio(
            tally.total(reports.spend, known & eve), tally.total(reports.impressions, known & eve), np.nan
        ),
        warnings=tuple(tally.warnings(book, market)),
    )


class _Tally:
    """The reports, matched to contracts."""

    def __init__(
        self, reports: Reports, contracts: Sequence[Contract], day: date, source: Source, lag_days: int
    ) -> None:
        self.reports, self.contracts, self.source = reports, contracts, source
        today = day.toordinal()
        self.start, stop = (today + offsets for offsets in flight_days(contracts, day))
        places = {contract.contract_id: j for j, contract in enumerate(contracts)}
        self.owner = np.array([places.get(name, -1) for name in reports.names], np.intp)[reports.name]
        self.counted = reports.day >= np.append(self.start, today)[self.owner]
        self.reported = self.total(reports.impressions, self.counted)

        left = np.array([contract.impressions for contract in contracts], float) - self.reported
        self.unfinished = left >= 1
        self.latest = max(reports.days, default=0)
        self.open_days = range(self.start[self.unfinished].min(initial=today), today)
        self.first_late = max(self.latest + 1, today - lag_days)
        missed = (today - np.maximum(self.start, self.first_late)).clip(0)
        self.guessed = np.floor(left.clip(0) * ratio(missed * (stop > today), missed + stop - today))

    def total(self, values: Floats, rows: Bools) -> Floats:
        """Each contract's sum over those of ``rows`` that lie within its flight."""
        rows = rows & self.counted
        return sum_by(self.owner[rows], values[rows], len(self.contracts))

    def warnings(self, book: PublisherInputs, market: Forecast) -> Iterator[str]:
        reports, from_logs = self.reports, self.source == "logs"
        place = "The logs have" if from_logs else "The delivery table has"
        silent = [day for day in self.open_days if day not in reports.days]
        if late := [day for day in silent if day >= self.first_late]:
            yield (
                f"{place} no rows yet for {_days(late)}. Until they arrive, the contracts are taken to have "
                f"kept pace, which adds {count(self.guessed.sum())} impressions."
            )
        if lost := [day for day in silent if day < self.first_late]:
            fix = "Restore those logs" if from_logs else "Add the rows, with 0 where nothing was served"
            lag = " If rows always come late, raise plan.lag_days." if lost[-1] > self.latest else ""
            yield (
                f"{place} no rows for {_days(lost)}. That counts as no delivery, so a contract that was "
                f"served then will pass its goal. {fix}.{lag}"
            )
        if from_logs and (partial := [day for day in market.partial_days if day in self.open_days]):
            yield (
                f"Wins that the partial logs of {_days(partial)} lack are planned again, so a contract may "
                "pass its goal. Rerun the day when those logs are whole."
            )
        heard = self.total(np.ones(len(reports.day)), reports.day == self.latest) > 0
        if quiet := self._names(self.unfinished & (self.start <= self.latest) & ~heard):
            strangers = set(reports.names) - {contract.contract_id for contract in book.contracts}
            nearest = some(nearest_texts(quiet[0], strangers))
            yield (
                f"{place} no wins for {some(quiet)} on {date.fromordinal(self.latest)}, which counts as no "
                "delivery. Check that the ids match and that the bids are being served."
                + (f" Unknown ids there include {nearest}." if strangers else "")
            )
        early = self.owner[(self.owner >= 0) & ~self.counted & (reports.impressions > 0)]
        if not from_logs and (names := self._names(np.bincount(early, minlength=len(self.contracts)) > 0)):
            yield f"{place} rows from before the flight of {some(names)}. They do not count."

    def _names(self, chosen: Bools) -> list[str]:
        return [self.contracts[j].contract_id for j in np.flatnonzero(chosen).tolist()]


def _even_share(contracts: Sequence[Contract], day: date, market: Forecast) -> Floats:
    """The part of each flight's traffic that is past, if every week is like the coming one.

    Plain days would not do: demand follows the weekdays' traffic, and the days must add up to the goal.
    """
    start, stop = flight_days(contracts, day)
    week = eligibility([contract.targeting for contract in contracts], market.known).T @ market.week[:-1]

    def traffic(first: Ints, after: Ints) -> Floats:
        weekday = np.arange(WEEK)
        times = (after[:, None] - 1 - weekday) // WEEK - (first[:, None] - 1 - weekday) // WEEK
        return (week * times).sum(axis=1)

    return ratio(traffic(start, 0 * stop), traffic(start, stop), -start / (stop - start))


def _days(ordinals: Sequence[int]) -> str:
    return some(date.fromordinal(ordinal) for ordinal in ordinals)

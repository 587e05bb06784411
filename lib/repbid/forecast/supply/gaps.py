"""Tells faults in the logs from changes in traffic.

Each day's total is compared with the same weekday of earlier weeks, and with the latest sound days.

- A day is **missing** if it is empty, unless the publisher is tiny or is closed on that weekday.
- A day is **partial** if it lacks more of the usual hours than chance allows (a binomial test at 0.1%), or
  if its total is low: four robust standard deviations of the week-on-week change under the norm.
- Low days that last ``accept_drop_days`` are a **new level**, and the days before are scaled down to it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from math import exp, log, sqrt
from statistics import median
from typing import Literal

import numpy as np
from scipy.special import bdtrc

from repbid.arrays import Bools, Floats
from repbid.forecast.supply.history import FEWEST_AUCTIONS, FIRST_WEEKEND, History, is_weekend, take_history
from repbid.model.histogram import Cells
from repbid.settings.models import SupplySettings

#: A day is low under this share of the usual: for the steadiest publisher, and for the most erratic.
LOW_IF_STEADY, LOW_IF_WILD = 0.6, 0.2
#: Traffic at this share of its old level has come back.
RECOVERED = 0.8


@dataclass(frozen=True)
class Gap:
    """A day of logs that seems to be incomplete."""

    day: date
    kind: Literal["missing", "partial"]
    message: str


@dataclass(frozen=True)
class Review:
    """The verdict on each day of a history."""

    sound: Bools  #: Whether the day is fit to learn from.
    scale: Floats  #: Brings the days before a lasting drop down to the new level.
    least: Floats  #: The least that a normal day would have held, going by the days before it.
    low_share: float  #: The share of that under which a day is beyond the usual swings.
    gaps: tuple[Gap, ...]


def collapse(cells: Cells, day: date, settings: SupplySettings) -> str | None:
    """Why a plan made from these logs should not replace a good one, or None if it may."""
    history = take_history(cells, day, settings.history_days)
    if not len(history.days):
        return (
            f"The logs hold no auctions in the {settings.history_days} days before {day}. "
            "Check logs.path, the time column and the date."
        )
    review = review_days(history, settings)
    last_logged = int(np.flatnonzero(history.totals)[-1])
    missing = int((~review.sound[last_logged + 1 :]).sum())
    if missing > settings.max_missing_days:
        return (
            f"The logs hold no auctions after {date.fromordinal(history.days[last_logged])}: of the days "
            f"before {day}, {missing} should have had some. Restore the logs, or raise "
            f"supply.max_missing_days from {settings.max_missing_days} to plan without them."
        )
    total, least = history.totals[last_logged], review.least[last_logged]
    if not review.sound[last_logged] and total < settings.collapse_share * least:
        return (
            f"Volume has collapsed: {date.fromordinal(history.days[last_logged])} has {total:,.0f} auctions, "
            f"where a normal day has about {least:,.0f} or more. Restore the logs. If the drop is real, "
            f"it is accepted once it has lasted {settings.accept_drop_days} days; set "
            "supply.accept_drop_days = 1 to accept it now."
        )
    return None


def review_days(history: History, settings: SupplySettings) -> Review:
    """Find the missing days, the partial days and the lasting drops. At least one day is sound."""
    totals, count = history.totals, len(history.days)
    missing, lost_hours = _missing_days(totals), _lost_hours(history)
    sound, scale, least = ~missing & (lost_hours == 0), np.ones(count), np.zeros(count)
    # Hours that stay away for days on end are a change in the traffic, to be judged by volume.
    logged = np.flatnonzero(totals)
    latest = logged[logged > np.flatnonzero(sound & (totals > 0)).max(initial=-1)]
    if len(latest) >= settings.accept_drop_days or len(latest) == len(logged):
        sound[latest], lost_hours[latest] = True, 0

    days, norms = history.days.tolist(), _Norms(_low_share(totals, sound))
    candidates = [(days[index], float(totals[index])) for index in np.flatnonzero(sound & (totals > 0))]
    for index, (day, total) in enumerate(zip(days, totals.tolist(), strict=True)):
        least[index] = norms.least(day)
        if sound[index] and total > 0 and norms.is_low(day, total):
            since = [pair for pair in candidates if pair[0] >= day]
            drop = norms.lasting_drop(since, settings.accept_drop_days)
            if drop is None:
                sound[index] = _is_weekly_dip(totals, index, norms.low_share)
            else:
                scale[:index] *= drop
                norms.totals = {earlier: kept * drop for earlier, kept in norms.totals.items()}
        if sound[index]:
            norms.totals[day] = total
    skipped = (_gap(history, at, lost_hours[at], least[at]) for at in np.flatnonzero(~sound).tolist())
    return Review(sound, scale, least, norms.low_share, (*_first_day_gaps(history, sound), *skipped))


@dataclass
class _Norms:
    """What a day should hold, going by the sound days so far."""

    low_share: float
    totals: dict[int, float] = field(default_factory=dict)

    def usual(self, day: int) -> float:
        """The same weekday's total if it has been seen, or else any recent day's."""
        return median(self._alike(day) or self._recent())

    def least(self, day: int) -> float:
        """The lowest of the totals that the day could be expected to match."""
        if alike := self._alike(day):
            return min(median(alike), alike[-1], median(self._recent()))
        return min(self._recent()) * (FIRST_WEEKEND if is_weekend(day) else 1)

    def is_low(self, day: int, total: float) -> bool:
        """Whether a total is under the norm by more than the publisher's swings and more than chance."""
        least = self.least(day)
        return total < min(self.low_share * least, least - 4 * sqrt(least))

    def lasting_drop(self, since: list[tuple[int, float]], days: int) -> float | None:
        """The new level over the old, if the first ``days`` totals are low and traffic has not come back."""
        if len(since) < days or not all(self.is_low(*pair) for pair in since[:days]):
            return None
        ratios = [total / max(self.usual(day), 1) for day, total in since]
        return median(ratios[:days]) if max(median(ratios), ratios[-1]) < RECOVERED else None

    def _recent(self) -> list[float]:
        return list(self.totals.values())[-7:] or [0.0]

    def _alike(self, day: int) -> list[float]:
        return [self.totals[earlier] for earlier in range(day - 28, day, 7) if earlier in self.totals][-3:]


def _low_share(totals: Floats, sound: Bools) -> float:
    """The share of the usual under which a day is low: four deviations of the week-on-week change."""
    counts = [total if good else 0 for total, good in zip(totals.tolist(), sound.tolist(), strict=True)]
    changes = [log(now / then) for then, now in zip(counts, counts[7:], strict=False) if now and then]
    if len(changes) < 3:
        return (LOW_IF_STEADY + LOW_IF_WILD) / 2
    middle = median(changes)
    deviation = 1.48 * median(abs(change - middle) for change in changes)
    return min(max(exp(-4 * deviation), LOW_IF_WILD), LOW_IF_STEADY)


def _is_weekly_dip(totals: Floats, index: int, low_share: float) -> bool:
    """Whether a low day was about as low a week before or after, with normal days between."""
    for other in (index - 7, index + 7):
        if 0 <= other < len(totals):
            lower, higher = sorted(totals[[index, other]])
            between = totals[min(index, other) + 1 : max(index, other)]
            if lower > low_share * higher and higher < low_share * np.median(between):
                return True
    return False


def _missing_days(totals: Floats) -> Bools:
    """Empty days, unless the publisher is tiny or is quiet on that day of every week."""
    missing, counts = totals == 0, totals.tolist()
    for index in np.flatnonzero(missing).tolist():
        before = [total for total in counts[:index] if total][-7:]
        alike = [counts[other] for other in range(index % 7, len(counts), 7) if other != index]
        is_brief = any(counts[max(index - 4, 0) : index])
        closed = is_brief and bool(alike) and max(alike) < FEWEST_AUCTIONS
        missing[index] = median(before) >= FEWEST_AUCTIONS and not closed
    return missing


def _lost_hours(history: History) -> Floats:
    """For each day, how many of the usual hours have no rows, where that is beyond chance."""
    lost = np.zeros(len(history.days))
    known = np.flatnonzero((history.hours > 0) & (history.totals > 0))
    present = (history.hours[known, None] >> np.arange(24)) & 1
    usual = 2 * present.sum(0) >= max(len(known), 1)
    absent = (1 - present[:, usual]).sum(1)
    # One empty hour is a clock change.
    for at in np.flatnonzero(absent >= 2):
        others = known != known[at]
        alike = others & ((known - known[at]) % 7 == 0)
        habit = max(np.median(absent[others]), np.median(absent[alike]) if alike.any() else 0)
        # Even a day that was logged in full leaves its quiet hours empty if it is small.
        chance = max((habit + 0.5 * (habit > 0)) / usual.sum(), exp(-history.totals[known[at]] / 24 / 4))
        if bdtrc(absent[at] - 1, usual.sum(), min(chance, 1)) < 1e-3:
            lost[known[at]] = absent[at]
    return lost


def _gap(history: History, index: int, lost_hours: float, least: float) -> Gap:
    day, total = date.fromordinal(history.days[index]), history.totals[index]
    if total == 0:
        return Gap(day, "missing", f"The logs have no auctions on {day}. The forecast skips that day.")
    sign = (
        f"{lost_hours:.0f} of the usual hours have no rows"
        if lost_hours
        else f"it has {total:,.0f} auctions, where a normal day has about {least:,.0f} or more"
    )
    return Gap(day, "partial", f"The logs of {day} look partial: {sign}. The forecast skips that day.")


def _first_day_gaps(history: History, sound: Bools) -> Iterator[Gap]:
    """What is wrong with the first days, which have no earlier ones to be compared with."""
    if history.trickle_end is not None:
        day = date.fromordinal(history.trickle_end)
        message = f"The logs up to {day} hold far fewer auctions than later days. The forecast skips them."
        yield Gap(day, "partial", message)
    logged = np.flatnonzero(sound & (history.totals > 0))
    hours = np.bitwise_count(history.hours[logged]).astype(int)
    # One hour is a log of dates without times. More days show the publisher's own hours.
    if len(logged) <= 2 and 1 < hours.max() < 20 and history.totals.max() > 24 * FEWEST_AUCTIONS:
        day = date.fromordinal(history.days[logged[hours.argmax()]])
        message = (
            f"The fullest day of the logs, {day}, has rows in only {hours.max()} hours. If it is partial, "
            "the forecast is too low. Add a whole day of logs, or supply a forecast."
        )
        yield Gap(day, "partial", message)

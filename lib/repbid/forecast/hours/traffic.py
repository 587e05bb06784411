"""Each segment's share of a day's auctions in each hour.

A shape is 24 shares that add up to 1. A group of days (all of a publisher's, its weekends, or one
segment's) has the observed shape o, and a broader group gives it the parent shape p. The estimate is

    p + t (o - p),    t = max(0, 1 - v / |o - p|^2),

where v is the expected squared error of o, measured by how much the group's days differ from each other.
This is the shrinkage of James and Stein, "Estimation with Quadratic Loss" (1961), in the positive-part form
of Baranchik (1964). A group keeps its own shape as far as that differs from its parent's by more than noise,
so a small segment takes the publisher's.

The groups nest: publisher, then weekdays or weekends, then day of the week; and publisher, then segment,
then the segment's weekdays or weekends.
"""

from dataclasses import dataclass

import numpy as np

from repbid.arrays import Floats, Ints, ratio, sum_by
from repbid.forecast.hours.clock import HOURS, WEEKEND, by_hour
from repbid.forecast.hours.swings import Swings
from repbid.model.histogram import HourlyCounts

#: Before any history: the standard deviation of an hour's traffic around the day's shape, in logs.
USUAL_SWING = 0.1


@dataclass(frozen=True)
class HourlyTraffic:
    """How the traffic of one publisher's segments is spread over the hours."""

    known: bool  #: False if the logs have no times. All hours are then alike.
    segment: Floats  #: (2, n, 24) on weekdays and on weekends.
    weekday: Floats  #: (7, 24) factors on those, by ordinal modulo 7.
    swings: Swings  #: How the publisher's hours stray from its shape.
    row_weight: float  #: The auctions that one logged row stands for.

    def shares(self, ordinal: int) -> Floats:
        """(n, 24): each segment's shape on a day of 24 hours."""
        return _normalized(self.segment[WEEKEND[ordinal % 7]] * self.weekday[ordinal % 7])


def fit_hourly_traffic(hourly: HourlyCounts, segments: int) -> HourlyTraffic:
    """Fit on whole days of 24 hours. A segment with no entries takes the publisher's shape."""
    # Logs that were summed by day have all their rows in one hour.
    if len(hourly.hour) == 0 or hourly.hour.min() == hourly.hour.max():
        even = np.broadcast_to(1 / HOURS, (2, segments, HOURS))
        return HourlyTraffic(False, even, np.ones((7, HOURS)), Swings.usual(USUAL_SWING), 1.0)
    days, day = np.unique(hourly.day, return_inverse=True)
    totals = by_hour(day, hourly.hour, hourly.auctions, len(days))
    row_weight = _row_weight(hourly.auctions, totals, WEEKEND[days % 7])

    whole_day, whole_hour = np.nonzero(totals)
    whole = _Entries(whole_day, whole_hour, totals[whole_day, whole_hour], row_weight)
    overall = whole.shrink(0 * whole_day, np.full((1, HOURS), 1 / HOURS))
    by_kind = whole.shrink(WEEKEND[days % 7][whole_day], np.repeat(overall, 2, axis=0))
    by_weekday = whole.shrink((days % 7)[whole_day], by_kind[WEEKEND])

    parts = _Entries(day, hourly.hour, hourly.auctions, row_weight)
    own = parts.shrink(hourly.segment, np.repeat(overall, segments, axis=0))
    parent = _normalized(own * ratio(by_kind, overall, 1.0)[:, None])
    own_by_kind = parts.shrink(WEEKEND[hourly.day % 7] * segments + hourly.segment, parent.reshape(-1, HOURS))

    expected = totals.sum(axis=1, keepdims=True) * by_weekday[days % 7]
    misses = np.log((totals + row_weight / 2) / (expected + row_weight / 2))
    return HourlyTraffic(
        known=True,
        segment=own_by_kind.reshape(2, segments, HOURS),
        weekday=ratio(by_weekday, by_kind[WEEKEND], 1.0),
        swings=Swings.of(misses, expected * (totals > 0), USUAL_SWING),
        row_weight=row_weight,
    )


def _row_weight(auctions: Floats, totals: Floats, kind: Ints) -> float:
    """The auctions that a logged row stands for: no more than the lightest entry, nor than the noise allows.

    Counts of rows of weight w vary with a variance of at least w times their mean. Logs that were summed
    beforehand have heavy entries and no such noise.
    """
    alike = (kind[:, None] == kind) @ totals
    expected = totals.sum(axis=1, keepdims=True) * _normalized(alike)
    freedom = (len(totals) - len(np.unique(kind))) * (totals.any(axis=0).sum() - 1)
    dispersion = ratio(ratio((totals - expected) ** 2, expected).sum(), freedom, 1.0)
    return float(min(auctions.min(), max(1.0, float(dispersion))))


@dataclass(frozen=True)
class _Entries:
    """Auctions by day and hour. No group may have two entries for the same day and hour."""

    day: Ints  #: Counted from 0.
    hour: Ints
    auctions: Floats
    row_weight: float

    def shrink(self, group: Ints, parent: Floats) -> Floats:
        """(groups, 24): the shape of each group of entries, shrunk toward its row of ``parent``."""
        groups, days = len(parent), int(self.day.max()) + 1
        counts = by_hour(group, self.hour, self.auctions, groups)
        size = counts.sum(axis=1)
        observed = ratio(counts, size[:, None], parent)
        group_day = group.astype(np.intp) * days + self.day
        daily = sum_by(group_day, self.auctions, groups * days)
        daily_squares = (daily.reshape(groups, days) ** 2).sum(axis=1)
        shape_squares = (observed**2).sum(axis=1)

        # The sum over days and hours of (count - expected)^2, expanded so that empty hours need no entry.
        expected = daily[group_day] * observed[group, self.hour]
        scatter = sum_by(group, self.auctions * (self.auctions - 2 * expected), groups)
        scatter += daily_squares * shape_squares
        # A group that rests on one day has no scatter to measure.
        spare = size**2 - daily_squares
        noise = np.where(spare > 0.1 * size**2, ratio(scatter, spare), USUAL_SWING**2 * shape_squares)
        counting = self.row_weight * ratio(1 - (parent**2).sum(axis=1), size)
        noise = np.where(spare > 0.1 * size**2, np.maximum(noise, counting), noise + counting)
        trust = 1 - ratio(noise, ((observed - parent) ** 2).sum(axis=1), 1.0).clip(0, 1)
        return parent + trust[:, None] * (observed - parent)


def _normalized(shapes: Floats) -> Floats:
    return ratio(shapes, shapes.sum(axis=-1, keepdims=True), 1 / HOURS)

"""How each segment's prices differ by time of day.

Two things are fitted for each hour: the mean log price of the auctions that have a bid, and the share of
auctions that have one. Each is a segment's usual value, plus the day's effect, plus an effect of the hour.
The hour's effect is the sum of three, fitted in turn on what the earlier ones leave: the publisher's, the
publisher's on weekdays or weekends, and the segment's own.

An effect is a one-way random-effects model (Searle, Casella and McCulloch, "Variance Components", 1992).
An hour with weight W and mean m gets

    m * b / (b + s / W),

where s is the variance between days of an entry of weight 1, and b the variance of the true effects: the
spread of the 24 means less what s explains. So hours that differ only by chance get no effect.
"""

from dataclasses import dataclass

import numpy as np

from repbid.arrays import Floats, Ints, ratio, sum_by
from repbid.forecast.hours.clock import HOURS, WEEKEND, by_hour
from repbid.forecast.hours.swings import Swings
from repbid.model.histogram import HourlyCounts

#: Before any history: the standard deviation of an hour's price level around its usual one, in logs.
USUAL_SWING = 0.1


@dataclass(frozen=True)
class HourEffects:
    """What each hour adds to a segment's value. Only the differences between hours have a meaning."""

    shared: Floats  #: (2, 24) on weekdays and on weekends.
    own: Floats  #: (n, 24)

    def on(self, ordinal: int, shares: Floats) -> Floats:
        """(n, 24): the effects on a day, with a mean of 0 over the day's traffic ``shares``."""
        effects = self.shared[WEEKEND[ordinal % 7]] + self.own
        return effects - (effects * shares).sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class HourlyPrices:
    """The hours' effects on one publisher's prices."""

    log_price: HourEffects
    bid_share: HourEffects
    swings: Swings  #: How the publisher's price level strays from them.


def fit_hourly_prices(hourly: HourlyCounts, segments: int, *, censored: bool) -> HourlyPrices:
    """Fit the effects. Where prices are ``censored``, an auction without one may still have had a bid."""
    log_price, misses, weight = _fit(hourly, hourly.log_price, hourly.priced, segments)
    bid_share, _, _ = _fit(hourly, hourly.priced, hourly.auctions * (not censored), segments)
    return HourlyPrices(log_price, bid_share, Swings.of(misses, weight, USUAL_SWING))


def _fit(
    hourly: HourlyCounts, sums: Floats, weight: Floats, segments: int
) -> tuple[HourEffects, Floats, Floats]:
    """The effects on ``sums / weight``, and the publisher's (days, 24) residuals with their weights."""
    kept = weight > 0
    if not kept.any():
        nothing = np.zeros((0, HOURS))
        return HourEffects(np.zeros((2, HOURS)), np.broadcast_to(0.0, (segments, HOURS))), nothing, nothing
    segment, hour, weight = hourly.segment[kept], hourly.hour[kept], weight[kept]
    days, day = np.unique(hourly.day[kept], return_inverse=True)
    value = _centered(day, _centered(segment, sums[kept] / weight, weight), weight)

    # Segments move together within an hour, so the publisher's evidence is one entry for each hour.
    total = by_hour(day, hour, weight, len(days))
    mean = ratio(by_hour(day, hour, value * weight, len(days)), total)
    kind = WEEKEND[days % 7]
    whole_day, whole_hour = np.nonzero(total)
    shared = np.zeros((2, HOURS))
    for group in (0 * whole_day, kind[whole_day]):
        left = (mean - shared[kind])[whole_day, whole_hour]
        shared += _effects(group, whole_hour, left, total[whole_day, whole_hour], int(group.max()) + 1)
    own = _effects(segment, hour, value - mean[day, hour], weight, segments)
    return HourEffects(shared, own), mean - shared[kind], total


def _centered(group: Ints, value: Floats, weight: Floats) -> Floats:
    groups = int(group.max()) + 1
    return value - ratio(sum_by(group, value * weight, groups), sum_by(group, weight, groups))[group]


def _effects(group: Ints, hour: Ints, value: Floats, weight: Floats, groups: int) -> Floats:
    """(groups, 24): the shrunk mean of each group's entries in each hour."""
    total = by_hour(group, hour, weight, groups)
    mean = ratio(by_hour(group, hour, value * weight, groups), total)
    hours = (total > 0).sum(axis=1)
    freedom = np.bincount(group, minlength=groups) - hours
    within = ratio(sum_by(group, weight * (value - mean[group, hour]) ** 2, groups), freedom)
    # Two standard errors are added to the noise, so that a few entries cannot show an effect by luck.
    within *= 1 + 2 * np.sqrt(2 / np.maximum(freedom, 1))
    between = ratio((total * mean**2).sum(axis=1) - hours * within, total.sum(axis=1)).clip(0)
    signal = (between * (freedom >= 3))[:, None] * total
    return mean * ratio(signal, signal + within[:, None])

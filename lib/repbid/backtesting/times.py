"""Gives each of a day's auctions a time, from the hourly counts that the logs keep apart from the prices.

The histogram says which prices a segment had during the day. The hourly counts say how many auctions each
hour had, and the mean logarithm of their prices. A Gaussian copula joins the two:

1. Make as many time slots as the segment has draws, spread over the hours by their counts.
2. Give a slot in hour h the score ``m[h] + noise``, where the scores are standard normal overall.
3. Pair slots and draws by rank, so that the dearest auction gets the slot with the highest score.

If ``b`` is the slope of log price on the normal score of its rank, the mean log price of hour h comes out
as about ``mean + b * m[h]``, which fixes ``m[h]``. The day's prices and the hours' counts are kept exactly.
The hours' price levels are exact for log-normal prices, and close for others.

Auctions with no bid or a hidden price have no logarithm, so they form a group of their own in each segment.
"""

from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np
from scipy.special import ndtri

from repbid.arrays import Floats, Ints, ratio, sum_by
from repbid.model.histogram import Cells
from repbid.model.schedule import day_window

#: Seconds. Every change of a clock falls on a quarter of an hour.
_QUARTER = 900


def draw_times(
    cells: Cells, cell: Ints, weight: Floats, day: date, zone: str, rng: np.random.Generator
) -> tuple[Floats, Ints]:
    """The epoch second and the local hour of draws, in random order, from one day's ``cells``."""
    start, end = (int(edge.timestamp()) for edge in day_window(day, zone))
    clock = np.array([datetime.fromtimestamp(t, ZoneInfo(zone)).hour for t in range(start, end, _QUARTER)])
    priced = cells.exact & (cells.low > 0)
    log_price = np.log(cells.low, out=np.zeros(len(priced)), where=priced)[cell]
    group = (2 * cells.segment.astype(np.int64) + priced)[cell]
    groups = 2 * len(cells.segments)

    # From here on the draws are sorted by group and price, and the slots by group.
    order = np.lexsort((log_price, group))
    group, log_price, weight = group[order], log_price[order], weight[order]
    size, total = np.bincount(group, minlength=groups), sum_by(group, weight, groups)
    first = (size.cumsum() - size)[group]
    rank = (weight.cumsum() - weight / 2 - (total.cumsum() - total)[group]) / total[group]
    rank = rank.clip(1e-9, 1 - 1e-9)

    share, level = _hours(cells, np.bincount(clock, minlength=24))
    spread = (np.arange(len(group)) - first + rng.random(len(group))) / size[group]
    by_quarter = (share / np.bincount(clock, minlength=24).clip(1))[:, clock]
    quarter = np.append(0, by_quarter.cumsum()).searchsorted(group + spread, "right") - 1
    quarter = (quarter - group * len(clock)).clip(0, len(clock) - 1)

    deviation = log_price - ratio(sum_by(group, weight * log_price, groups), total)[group]
    slope = ratio(sum_by(group, weight * deviation * ndtri(rank), groups), total)
    shift = ratio(level, np.where(slope > 1e-9, slope, 0)[:, None])
    noise = np.sqrt((1 - (share * shift**2).sum(axis=1)).clip(1e-12))
    score = shift[group, clock[quarter]] + noise[group] * rng.standard_normal(len(group))
    slot = np.lexsort((score, group))[first + (rank * size[group]).astype(np.int64)]

    drawn = np.empty(len(group), np.int64)
    drawn[order] = quarter[slot]
    return start + _QUARTER * (drawn + rng.random(len(drawn))), clock[drawn]


def _hours(cells: Cells, quarters: Ints) -> tuple[Floats, Floats]:
    """For each group and hour, its share of the group's auctions and its log price less the group's mean.

    A group of which the hourly counts say nothing arrives evenly, at one price level.
    """
    hourly, shape = cells.hourly, (2 * len(cells.segments), 24)
    counts, log_price = np.zeros(shape), np.zeros(shape)
    np.add.at(counts, (2 * hourly.segment, hourly.hour), (hourly.auctions - hourly.priced).round(6).clip(0))
    np.add.at(counts, (2 * hourly.segment + 1, hourly.hour), hourly.priced)
    np.add.at(log_price, (2 * hourly.segment + 1, hourly.hour), hourly.log_price)
    level = ratio(log_price, counts) - ratio(log_price.sum(axis=1), counts.sum(axis=1))[:, None]
    level[counts == 0] = 0
    counts *= quarters > 0
    counts[~counts.any(axis=1)] = quarters
    return counts / counts.sum(axis=1, keepdims=True), level

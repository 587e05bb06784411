"""Each segment's price level from day to day: its drift, and how well it can be forecast.

A day's level is the mean log price of its auctions that have a bid, less that of the fitted landscape. An
auction with only bounds on its price counts at the landscape's mean between those bounds, so that hiding
the cheap prices does not read as a rise.

A landscape is an average of past days, so it stands for their mean date. Under a drift g (see
``forecast.drift``) the level on a later day is g times the days since that date. The drift of all segments
together is found first, and then each segment's own beside it.
"""

from dataclasses import dataclass
from datetime import date

import numpy as np

from repbid.arrays import Floats, Ints, ratio, sum_by
from repbid.forecast.drift import damped_days, drift
from repbid.forecast.errors import LASTING_PRICES, Risk
from repbid.forecast.landscape.folds import recency
from repbid.forecast.landscape.moves import log_or_zero, log_prices
from repbid.model.histogram import Cells

#: Before any history: the deviation of a day's level, for the publisher and for a segment beside it.
USUAL_SHARED, USUAL_OWN = 0.08, 0.05
#: That belief is worth this many days of data.
BELIEF_DAYS = 2


@dataclass(frozen=True)
class PriceLevels:
    """The levels to come, as shifts of each fitted landscape's mean log price."""

    latest: Floats  #: (n,) on the day before the planned one.
    drift: Floats  #: (n,) per day.
    risk: Risk

    def shift(self, days: Floats) -> Floats:
        """(n,): the shift after so many days' worth of drift; see ``drift.damped_days``."""
        return self.latest + self.drift * days

    @property
    def today(self) -> Floats:
        """(n,): the shift on the planned day."""
        return self.shift(damped_days(np.ones(1)))


def fit_levels(
    cells: Cells, first: date, day: date, prices: Floats, probability: Floats, half_life: float
) -> PriceLevels:
    """Follow the levels from ``first`` up to ``day``. ``probability`` may have more rows than ``cells``."""
    rows, days = len(probability), np.arange(max(int(cells.day.min()), first.toordinal()), day.toordinal())
    moments = log_prices(prices, probability)
    bids, logs = cell_log_prices(cells, cells.segment, prices, probability)
    recent = cells.day >= days[0]
    slot = (cells.segment.astype(np.intp) * len(days) + cells.day - days[0])[recent]
    # Rounding hides the order of the additions, which depends on how a day was cut into cells.
    weight, sums = (
        sum_by(slot, part[recent], rows * len(days)).reshape(rows, -1).round(6) for part in (bids, logs)
    )
    level = ratio(sums - weight * moments.mean[:, None], weight)
    total = weight.sum(axis=0, keepdims=True)
    shared = ratio((weight * level).sum(axis=0, keepdims=True), total)
    own = level - shared

    pooled_variance = ratio(weight.sum(axis=1) @ moments.variance, total.sum(axis=1))
    slope = drift(days, shared, total, pooled_variance) + drift(days, own, weight, moments.variance)
    age = days[-1] - days
    counted = weight * recency(age, half_life)
    mean_age = ratio(counted @ age, counted.sum(axis=1))
    shared_variance = _miss_variance(shared, total, half_life, USUAL_SHARED)
    risk = Risk(float(shared_variance[0]), _miss_variance(own, weight, half_life, USUAL_OWN), LASTING_PRICES)
    # A segment that has been gone for days is not carried further than one that is still there.
    return PriceLevels(slope * np.minimum(mean_age, len(days) / 2), slope, risk)


def cell_log_prices(cells: Cells, row: Ints, prices: Floats, probability: Floats) -> tuple[Floats, Floats]:
    """Each cell's auctions that have a bid, and the sum of their log prices. ``row`` is its landscape."""
    exact = cells.exact
    bids, logs = (exact & (cells.low > 0)).astype(float), exact * log_or_zero(cells.low)
    bounded = np.flatnonzero(~exact & ((cells.low > 0) | np.isfinite(cells.high)))
    if len(bounded):
        first, stop = np.searchsorted(prices, [cells.low[bounded], cells.high[bounded]])
        running = np.zeros((len(probability), len(prices) + 1))

        def between(values: Floats) -> Floats:
            np.cumsum(probability * values, axis=1, out=running[:, 1:])
            return running[row[bounded], stop] - running[row[bounded], first]

        mass = between(np.ones(len(prices)))
        mass[mass < 1e-9] = 0
        bids[bounded] = ratio(between(np.sign(prices)), mass)
        logs[bounded] = ratio(between(log_or_zero(prices)), mass)
    return bids * cells.auctions, logs * cells.auctions


def _miss_variance(level: Floats, weight: Floats, half_life: float, usual: float) -> Floats:
    """(rows,): the mean squared miss of forecasting each day by the weighted days before it."""
    lag = np.arange(level.shape[1]) - np.arange(level.shape[1])[:, None]
    memory = (lag > 0) * recency(np.abs(lag), half_life)
    known = weight @ memory
    tried = weight * (known > 0)
    miss = level - ratio((weight * level) @ memory, known)
    days = (tried > 0).sum(axis=1)
    squares = ratio((tried * miss**2).sum(axis=1), tried.sum(axis=1))
    return (days * squares + BELIEF_DAYS * usual**2) / (days + BELIEF_DAYS)

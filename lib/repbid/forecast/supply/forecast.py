"""Forecasts one publisher's traffic: its total, times each segment's share of the total.

Both are fitted by ``supply.weekly``, on the days that ``supply.gaps`` and ``supply.surges`` leave. Shares
are steadier than counts, because what moves all segments together is in the total alone.

Some of tomorrow's auctions come from segments never seen. Their share is put at that of the segments seen
only once (Good, "The Population Frequencies of Species and the Estimation of Population Parameters", 1953).
"""

from dataclasses import dataclass
from datetime import date

import numpy as np

from repbid.arrays import Bools, Floats, Ints, ratio
from repbid.forecast.drift import damped_days
from repbid.forecast.errors import Risk
from repbid.forecast.supply.gaps import Gap, review_days
from repbid.forecast.supply.history import FEWEST_AUCTIONS, take_history
from repbid.forecast.supply.surges import SPIKE, without_surges
from repbid.forecast.supply.weekly import Belief, Rates, weekly_rates
from repbid.model.histogram import Cells
from repbid.settings.models import SupplySettings

TOTAL = Belief(noise=0.1, shape=0.15, shape_days=1, drift_days=10)
SHARE = Belief(noise=0.1, shape=0.05, shape_days=0, drift_days=5)
#: Segments are forecast this many at a time, to bound the memory.
BLOCK = 2048
#: A segment is rare if it has fewer rows than this, on at most half of the days.
RARE_ROWS = 24


@dataclass(frozen=True)
class SupplyForecast:
    """Expected auctions, from the planned day on."""

    mean: Floats  #: (n, days)
    unseen: Floats  #: (days,) from segments that the history does not hold.
    error: Floats  #: (n,) the relative standard error of a day's forecast.
    total_error: float  #: The same for the publisher's total.
    gaps: tuple[Gap, ...]

    def risk(self, rows: int) -> Risk:
        """The error's shared and own parts, padded with zeros to ``rows`` segments."""
        own = (self.error**2 - self.total_error**2).clip(0)
        return Risk(self.total_error**2, np.pad(own, (0, rows - len(own))))


def forecast_supply(cells: Cells, day: date, days: int, settings: SupplySettings) -> SupplyForecast:
    """Forecast each of ``cells.segments`` for ``days`` days from ``day`` on, from the history before it."""
    history, segments = take_history(cells, day, settings.history_days), len(cells.segments)
    if not len(history.days):
        return SupplyForecast(np.zeros((segments, days)), np.zeros(days), np.ones(segments), 1.0, ())
    review = review_days(history, settings)
    usable, totals = review.sound.copy(), (history.totals * review.scale)[review.sound]
    usable[review.sound], totals = without_surges(history.days[review.sound], totals, 1 / review.low_share)
    whole = weekly_rates(history.days[usable], totals[None], np.ones((1, len(totals))), TOTAL)
    ahead = np.arange(day.toordinal(), day.toordinal() + days)
    # In erratic traffic, one rise after another could lift a day far above any that was seen.
    total = np.minimum(_project(whole, history.days[usable][-1], ahead), SPIKE * history.totals.max())

    busy = usable & (history.totals > 0)
    if not busy.any():
        busy = history.totals > 0
    auctions = history.auctions[:, busy]
    shares = _shares(history.days[busy], auctions)
    share = _project(shares, history.days[busy][-1], ahead)
    # A segment that turned up only on partial days has nothing else to go by.
    share += (history.auctions[:, ~review.sound].sum(1) * ~auctions.any(1) / history.totals.sum())[:, None]
    mean = share * ratio(total, share.sum(0))
    to_new = _share_to_new_segments(auctions, shares.week.sum(1) + share[:, 0] * ~auctions.any(1))
    return SupplyForecast(
        mean=mean * (1 - to_new[:, None]),
        unseen=np.einsum("i,id->d", to_new, mean),
        error=np.hypot(whole.error, shares.error),
        total_error=float(whole.error[0]),
        gaps=review.gaps,
    )


def _project(rates: Rates, last_day: int, ahead: Ints) -> Floats:
    """(rows, days): the rates on the days ``ahead``, with the drift since ``last_day``."""
    projected = rates.week[:, ahead % 7]
    drifting = np.flatnonzero(rates.drift)
    projected[drifting] *= np.exp(np.outer(rates.drift[drifting], damped_days(ahead - last_day)))
    return projected


def _shares(days: Ints, auctions: Floats) -> Rates:
    """Each segment's traffic as a fraction of the publisher's, by weekday."""
    # Sizes are measured against the older segments, so that a launch does not look like their decline.
    live, totals = _launched(auctions), auctions.sum(0)
    base = auctions[live[:, 0]].sum(0)
    if (base < totals / 10).any():
        base = totals
    # Rare segments keep their plain share. Fitting a trend or a shape to a few rows would inflate them.
    share, error = np.repeat(auctions.sum(1, keepdims=True) / base.sum(), 7, 1), np.ones(len(auctions))
    slope = np.zeros(len(auctions))
    is_rare = (2 * (auctions > 0).sum(1) <= len(days)) & (auctions.sum(1) < RARE_ROWS * _row_weight(auctions))
    regular = np.flatnonzero(~is_rare)
    for start in range(0, len(regular), BLOCK):
        block = regular[start : start + BLOCK]
        rates = weekly_rates(days, auctions[block], base * live[block], SHARE)
        share[block], slope[block], error[block] = rates
    return Rates(share, slope, error)


def _row_weight(auctions: Floats) -> float:
    """The weight of a logged row: the least count, if many segments have a day with just that count."""
    least = auctions[auctions > 0].min()
    return float(least) if (auctions == least).any(1).sum() >= 10 else 1.0


def _launched(auctions: Floats) -> Bools:
    """(n, D): False before a launch, that is the first day of a segment that has been busy ever since."""
    started = np.cumsum(auctions, 1) > 0
    age = started.sum(1)
    is_launch = (age >= 2) & ((auctions >= FEWEST_AUCTIONS).sum(1) >= age - 1) & (auctions[:, -1] > 0)
    return started | ~is_launch[:, None]


def _share_to_new_segments(auctions: Floats, size: Floats) -> Floats:
    """(n,): the share of each segment's forecast that will go to new segments instead.

    New segments are expected to bring as much as those seen only once have brought (Good, 1953).
    That is taken from the segments that are seldom seen.
    """
    days = auctions.shape[1]
    sightings = (auctions > 0).sum(1) if days > 1 else np.ceil(auctions[:, 0] / _row_weight(auctions))
    rarity = (sightings != days if days > 1 else 1) / np.maximum(sightings, 1) ** 2
    new = auctions[sightings == 1].sum() / auctions.sum() * size.sum()
    return rarity * min(new / ((rarity * size).sum() or 1), 0.9)

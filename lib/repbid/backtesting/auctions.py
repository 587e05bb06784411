"""Turns a day's histogram back into a stream of auctions, in time order."""

import zlib
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from repbid.arrays import Floats, Ints
from repbid.backtesting.times import draw_times
from repbid.forecast.landscape import fit_landscapes
from repbid.model.histogram import Cells
from repbid.settings import Settings

MOST_DRAWS = 500_000


@dataclass(frozen=True)
class Auctions:
    """Draws in the order of their arrival. Each stands for ``weight`` auctions of a segment at one price."""

    segments: tuple[str, ...]
    segment: Ints
    price: Floats
    weight: Floats
    time: Floats  #: Seconds since the epoch.

    def part(self, draws: slice) -> "Auctions":
        """Some of the draws."""
        return Auctions(
            self.segments, self.segment[draws], self.price[draws], self.weight[draws], self.time[draws]
        )


@dataclass(frozen=True)
class LoggedAuctions(Auctions):
    """Draws from one day of logs."""

    cells: Cells  #: The day's histogram.
    cell: Ints  #: The cell that each draw came from.
    hour: Ints  #: The hour of the local clock.


def stream(seed: int, day: date, publisher: str, purpose: str) -> np.random.Generator:
    """Random numbers that do not depend on the other publishers, days or methods of the run."""
    names = (zlib.crc32(text.encode()) for text in (publisher, purpose, str(seed)))
    return np.random.default_rng([day.toordinal(), *names])


def draw_auctions(
    cells: Cells, day: date, settings: Settings, rng: np.random.Generator, most: int = MOST_DRAWS
) -> LoggedAuctions:
    """One draw for each of ``day``'s auctions or, on a larger day, about ``most`` weighted draws.

    Every cell keeps its exact weight. A hidden price is drawn within its bounds from the segment's landscape.
    """
    tomorrow = day + timedelta(1)
    today = cells.between(day, tomorrow)
    thinning = min(1.0, most / max(today.auctions.sum(), 1.0))
    draws = np.ceil(today.auctions * thinning).astype(np.int64)
    cell = rng.permutation(np.repeat(np.arange(len(draws)), draws))
    weight = today.auctions[cell] / draws[cell]
    time, hour = draw_times(today, cell, weight, day, settings.timezone, rng)
    order = time.argsort()
    cell = cell[order]
    segment, price, high = today.segment[cell], today.low[cell], today.high[cell]
    hidden = np.flatnonzero(price < high)
    if len(hidden):
        recent = cells.between(tomorrow - timedelta(settings.landscape.lookback_days), tomorrow)
        fitted = fit_landscapes(recent, tomorrow, settings.landscape)
        rows = {key: row for row, key in enumerate(recent.segments)}
        row = np.array([rows[key] for key in today.segments])[segment[hidden]]
        price[hidden] = _within(fitted.prices, fitted.probability, row, price[hidden], high[hidden], rng)
    return LoggedAuctions(
        today.segments, segment, price, weight[order], time[order], today, cell, hour[order]
    )


def _within(
    prices: Floats, landscapes: Floats, row: Ints, low: Floats, high: Floats, rng: np.random.Generator
) -> Floats:
    mass = np.append(0, np.cumsum(landscapes))
    first, stop = (row * len(prices) + prices.searchsorted(bound) for bound in (low, high))
    level = mass[first] + rng.random(len(row)) * (mass[stop] - mass[first])
    drawn = np.clip(mass.searchsorted(level, "right") - 1, first, stop - 1) % len(prices)
    return np.where(mass[stop] > mass[first], prices[drawn], low)

"""A day's histogram as a stream of auctions, and the serving of that stream up to each contract's cap."""

import zlib
from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple, Protocol

import numpy as np

from repbid.arrays import Floats, Ints
from repbid.forecast.landscape import fit_landscapes
from repbid.model.histogram import Cells
from repbid.settings.models import LandscapeSettings

MOST_DRAWS = 500_000
NOBODY = -1
_BATCH = 16_384


@dataclass(frozen=True)
class Auctions:
    """Draws in random order. Each stands for ``weight`` auctions of one segment at one price."""

    segments: tuple[str, ...]
    segment: Ints
    price: Floats
    weight: Floats


class Server(Protocol):
    """A way to give auctions to contracts, which are known by their position."""

    def winners(self, segment: Ints, price: Floats) -> Ints:
        """The contract that takes each auction, or ``NOBODY``."""

    def stop(self, contract: int) -> None:
        """Hear that a contract has reached its cap."""


class Wins(NamedTuple):
    """The draws that went to contracts."""

    draw: Ints
    contract: Ints
    price: Floats
    impressions: Floats

    def totals(self, contracts: int) -> tuple[Floats, Floats]:
        """Each contract's impressions, and its spend in currency."""
        impressions = np.bincount(self.contract, self.impressions, contracts)
        spend = np.bincount(self.contract, self.impressions * self.price, contracts) / 1000
        return impressions.astype(float).round(6), spend


def stream(seed: int, day: date, publisher: str, purpose: str) -> np.random.Generator:
    """Random numbers that do not depend on the other publishers, days or methods of the run."""
    names = (zlib.crc32(text.encode()) for text in (publisher, purpose, str(seed)))
    return np.random.default_rng([day.toordinal(), *names])


def draw_auctions(
    cells: Cells, day: date, settings: LandscapeSettings, rng: np.random.Generator, most: int = MOST_DRAWS
) -> Auctions:
    """One draw for each of ``day``'s auctions or, on a larger day, about ``most`` weighted draws.

    Every cell keeps its exact weight. A hidden price is drawn within its bounds from the segment's landscape.
    """
    tomorrow = day + timedelta(1)
    today = cells.between(day, tomorrow)
    thinning = min(1.0, most / max(today.auctions.sum(), 1.0))
    draws = np.ceil(today.auctions * thinning).astype(np.int64)
    cell = rng.permutation(np.repeat(np.arange(len(draws)), draws))
    segment, price, high = today.segment[cell], today.low[cell], today.high[cell]
    hidden = np.flatnonzero(price < high)
    if len(hidden):
        recent = cells.between(tomorrow - timedelta(settings.lookback_days), tomorrow)
        fitted = fit_landscapes(recent, tomorrow, settings)
        rows = {key: row for row, key in enumerate(recent.segments)}
        row = np.array([rows[key] for key in today.segments])[segment[hidden]]
        price[hidden] = _within(fitted.prices, fitted.probability, row, price[hidden], high[hidden], rng)
    return Auctions(today.segments, segment, price, today.auctions[cell] / draws[cell])


def _within(
    prices: Floats, landscapes: Floats, row: Ints, low: Floats, high: Floats, rng: np.random.Generator
) -> Floats:
    mass = np.append(0, np.cumsum(landscapes))
    first, stop = (row * len(prices) + prices.searchsorted(bound) for bound in (low, high))
    level = mass[first] + rng.random(len(row)) * (mass[stop] - mass[first])
    drawn = np.clip(mass.searchsorted(level, "right") - 1, first, stop - 1) % len(prices)
    return np.where(mass[stop] > mass[first], prices[drawn], low)


def serve(auctions: Auctions, server: Server, caps: Floats) -> Wins:
    """Offer the auctions in order. A contract stops at its cap, and the others go on without it."""
    room = np.array(caps, float)
    for contract in np.flatnonzero(room <= 0):
        server.stop(int(contract))
    taken = np.zeros(len(auctions.weight))
    winner = np.full(len(taken), NOBODY)
    position = 0
    while position < len(taken) and room.any():
        batch = slice(position, position + _BATCH)
        chosen = server.winners(auctions.segment[batch], auctions.price[batch])
        weight = np.where(chosen == NOBODY, 0, auctions.weight[batch])
        last = _first_to_fill(chosen, weight, room)
        if last is not None:
            chosen, weight = chosen[: last + 1], weight[: last + 1]
        room -= np.bincount(chosen.clip(0), weight, len(room))
        if last is not None:
            weight[last] += min(room[chosen[last]], 0)
            room[chosen[last]] = 0
            server.stop(int(chosen[last]))
        done = slice(position, position + len(chosen))
        winner[done], taken[done], position = chosen, weight, done.stop
    won = np.flatnonzero(taken > 0)
    return Wins(won, winner[won], auctions.price[won], taken[won])


def _first_to_fill(chosen: Ints, weight: Floats, room: Floats) -> int | None:
    totals = np.bincount(chosen.clip(0), weight, len(room))
    places = []
    for contract in np.flatnonzero((totals >= room) & (totals > 0)):
        draws = np.flatnonzero(chosen == contract)
        places.append(draws[min(np.cumsum(weight[draws]).searchsorted(room[contract]), len(draws) - 1)])
    return int(min(places)) if places else None

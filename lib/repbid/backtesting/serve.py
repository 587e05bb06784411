"""Offers auctions to contracts, one after another, until each reaches its limit."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from repbid.arrays import Bools, Floats, Ints, sum_by
from repbid.backtesting.auctions import Auctions

NOBODY = -1
_BATCH = 16_384


class Server(Protocol):
    """A way to give auctions to contracts, which are known by their position."""

    def winners(self, offered: Auctions, running: Bools) -> Ints:
        """The contract, among those ``running``, that takes each auction; or ``NOBODY``."""


class Lossy(NamedTuple):
    """A server that loses a random part of each contract's wins, as to ads that never render."""

    server: Server
    lost: Floats  #: Each contract's chance of losing a win.
    rng: np.random.Generator

    def winners(self, offered: Auctions, running: Bools) -> Ints:
        """The winners whose impressions count."""
        chosen = self.server.winners(offered, running)
        return np.where(self.rng.random(len(chosen)) < self.lost[chosen], NOBODY, chosen)


class Wins(NamedTuple):
    """The draws that went to contracts, in order."""

    draw: Ints
    contract: Ints
    price: Floats
    impressions: Floats

    @classmethod
    def join(cls, parts: Sequence["Wins"]) -> "Wins":
        """The wins of consecutive stretches, as one."""
        ints, floats = np.empty(0, np.intp), np.empty(0)
        return cls(*map(np.concatenate, zip(cls(ints, ints, floats, floats), *parts, strict=True)))

    def between(self, first: int, stop: int) -> "Wins":
        """The wins among the draws from ``first`` up to but not including ``stop``."""
        span = slice(*self.draw.searchsorted([first, stop]))
        return Wins(*(column[span] for column in self))  # type: ignore[arg-type]

    def totals(self, contracts: int) -> tuple[Floats, Floats]:
        """Each contract's impressions, and its spend in currency."""
        impressions = sum_by(self.contract, self.impressions, contracts)
        spend = sum_by(self.contract, self.impressions * self.price, contracts) / 1000
        return impressions.round(6), spend


def serve(auctions: Auctions, first: int, stop: int, server: Server, room: Floats) -> Wins:
    """Offer the draws from ``first`` up to ``stop``. A contract that has won its ``room`` drops out."""
    room = room.clip(0)
    parts = []
    while first < stop and room.any():
        batch = auctions.part(slice(first, min(first + _BATCH, stop)))
        chosen = server.winners(batch, room > 0)
        weight = np.where(chosen == NOBODY, 0, batch.weight)
        last = _first_to_fill(chosen, weight, room)
        if last is not None:
            # The rest of the batch is offered again, without the contract that has filled.
            chosen, weight = chosen[: last + 1], weight[: last + 1]
        room -= np.bincount(chosen.clip(0), weight, len(room))
        if last is not None:
            weight[last] += min(room[chosen[last]], 0)
            room[chosen[last]] = 0
        won = np.flatnonzero(weight > 0)
        parts.append(Wins(first + won, chosen[won], batch.price[won], weight[won]))
        first += len(chosen)
    return Wins.join(parts)


def _first_to_fill(chosen: Ints, weight: Floats, room: Floats) -> int | None:
    totals = np.bincount(chosen.clip(0), weight, len(room))
    places = []
    for contract in np.flatnonzero((totals >= room) & (totals > 0)):
        draws = np.flatnonzero(chosen == contract)
        places.append(draws[min(np.cumsum(weight[draws]).searchsorted(room[contract]), len(draws) - 1)])
    return int(min(places)) if places else None

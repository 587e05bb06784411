"""The contracts' lines, and the prefix sums that make an array of pairs by prices unnecessary.

With f a segment's probabilities, the sums up to each price p are ``mass`` (of f), ``cost`` (of f p),
``square`` (of f p^2) and ``saving``, which is E[(p - price)+]. A share that is linear between two prices wins
and spends amounts that are differences of these.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from repbid.arrays import Bools, Floats, Ints, sum_by
from repbid.solver.cuts import Grant
from repbid.solver.problem_data import ProblemData

# Knees are found by one library call when they are few, and from a guess when they are many.
_FEW_PAIRS, _FEW_CELLS, _MANY_PAIRS = 600, 50_000, 5000


@dataclass(frozen=True)
class Lines:
    """Each contract's line, level - slope * (p - anchor).

    A steep line is held by its level at a price near its foot, because its intercept would lose the digits
    that set the share at that price.
    """

    anchor: Floats
    level: Floats
    slope: Floats

    @cached_property
    def alpha(self) -> Floats:
        """The level at the price 0."""
        return self.level + self.slope * self.anchor

    def at(self, price: Floats) -> Floats:
        return self.level + self.slope * (self.anchor - price)


class PrefixSums:
    """The pairs that can carry impressions, renumbered, with each segment's sums stored row after row."""

    def __init__(self, data: ProblemData, grant: Grant) -> None:
        self.pairs = np.flatnonzero(grant.usable)
        self.segments, self.segment = _renumber(data.pair_segment[self.pairs], len(data.supply))
        self.contracts, self.contract = _renumber(data.pair_contract[self.pairs], len(data.demand))
        self.prices, self.small_price = data.prices, data.small_price
        self.supply = data.supply[self.segments]
        self.demand = grant.impressions[self.contracts]
        self.sold_out: Bools = grant.sold_out[self.segments]
        self.degree = np.bincount(self.segment)
        self.starts = np.cumsum(self.degree) - self.degree
        self.row = self.segment * len(self.prices)
        self.pair_supply = self.supply[self.segment]
        self.reach = self.by_contract(self.pair_supply)

        whole = len(self.segments) == len(data.supply)
        self.landscapes = data.landscapes if whole else data.landscapes[self.segments]
        mass = np.cumsum(self.landscapes, axis=1)
        # Shares that fall with price and sum to 1 at every price are flat: a sold-out segment is all cap.
        saving = np.zeros_like(mass)
        np.multiply(mass[:, :-1], np.diff(self.prices), out=saving[:, 1:])
        saving[self.sold_out] = 0.0
        self.mass = mass.ravel()
        self.cost = self._running(self.prices)
        self.saving = np.cumsum(saving, axis=1, out=saving).ravel()

    @cached_property
    def square(self) -> Floats:
        return self._running(self.prices**2)

    def _running(self, values: Floats) -> Floats:
        table = self.landscapes * values
        return np.cumsum(table, axis=1, out=table).ravel()

    @cached_property
    def lowest(self) -> tuple[Ints, Floats, Floats]:
        """Each pair's knee, and the mass and mean price up to it, if its segment has a dual of 0."""
        rows = self.row[self.starts]
        knee = np.where(self.sold_out, len(self.prices) - 1, (self.landscapes > 0).argmax(axis=1))
        mass = self.mass[rows + knee]
        mean = np.where(self.sold_out, self.cost[rows + knee] / mass, self.prices[knee])
        return (rows + knee).repeat(self.degree), mass.repeat(self.degree), mean.repeat(self.degree)

    def pairs_of(self, segments: Ints) -> Ints | slice:
        """The pairs of some segments, which must be in order."""
        if len(segments) == len(self.supply):
            return slice(None)
        degree = self.degree[segments]
        ends = degree.cumsum()
        return np.arange(ends[-1]) + (self.starts[segments] - ends + degree).repeat(degree)

    def by_contract(self, pair_values: Floats | Bools) -> Floats:
        return sum_by(self.contract, pair_values, len(self.demand))

    def by_segment(self, pair_values: Floats) -> Floats:
        return np.add.reduceat(pair_values, self.starts)

    def knees(self, row: Ints, saving: Floats, guess: Ints) -> Ints:
        """The last cell of each row whose running saving is at most ``saving``."""
        if len(row) <= _FEW_PAIRS and len(self.saving) <= _FEW_CELLS:
            keys = np.empty(len(row), dtype=np.complex128)
            keys.real, keys.imag = row, saving
            return self._keys.searchsorted(keys, side="right") - 1
        if len(row) <= _MANY_PAIRS:
            return self._bisect(row, saving)
        too_low = (self.saving.take(guess + 1, mode="clip") <= saving) & (guess - row < len(self.prices) - 1)
        wrong = np.flatnonzero(too_low | (self.saving.take(guess) > saving))
        knee = guess.copy()
        knee[wrong] = self._bisect(row[wrong], saving[wrong])
        return knee

    def _bisect(self, row: Ints, saving: Floats) -> Ints:
        cell, length = row.copy(), len(self.prices)
        while length > 1:
            half = length // 2
            cell += (self.saving[half:].take(cell) <= saving) * half
            length -= half
        return cell

    @cached_property
    def _keys(self) -> NDArray[np.complex128]:
        """Complex numbers sort by real part and then imaginary, so one call searches every row."""
        keys = np.empty(self.landscapes.shape, dtype=np.complex128)
        keys.real, keys.imag = self.row[self.starts, None], self.saving.reshape(keys.shape)
        return keys.ravel()


def _renumber(index: Ints, size: int) -> tuple[Ints, Ints]:
    present = np.zeros(size, dtype=bool)
    present[index] = True
    return np.flatnonzero(present), (np.cumsum(present) - 1)[index]

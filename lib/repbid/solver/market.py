"""The segments' running sums, and the caps that share out each segment.

A pair's curve is flat at its cap up to a knee and then falls. Given the segment's rent (its multiplier), the
knee q solves E[(q - p)+] = rent / slope, which is a search in one running sum. With F and m the mass and mean
price below the knee, the curve's level at the cap is alpha - slope * m - rent / F.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from repbid.arrays import Bools, Floats, Ints
from repbid.solver.book import Book, sum_by
from repbid.solver.cuts import Grant

_RENT_ROUNDS = 200
_EPSILON = float(np.finfo(np.float64).eps)


@dataclass(frozen=True)
class Lines:
    """Each contract's line, level - slope * (p - anchor).

    A steep line is held by its level at a price near its foot, because its intercept would lose the digits
    that set the share at that price.
    """

    anchor: Floats
    level: Floats
    slope: Floats

    @property
    def alpha(self) -> Floats:
        return self.level + self.slope * self.anchor

    def at(self, price: Floats) -> Floats:
        return self.level + self.slope * (self.anchor - price)


@dataclass(frozen=True)
class Caps:
    """Each segment's rent; each pair's cap, and the last cell, mass and mean price of its capped range."""

    rent: Floats
    cap: Floats
    knee: Ints
    mass: Floats
    mean: Floats


class Market:
    """The part of a book that is left to optimise: usable pairs, and their segments and contracts renumbered."""

    def __init__(self, book: Book, grant: Grant) -> None:
        self.pairs = np.flatnonzero(grant.usable)
        self.segments, self.segment = _renumber(book.pair_segment[self.pairs], len(book.supply))
        self.contracts, self.contract = _renumber(book.pair_contract[self.pairs], len(book.demand))
        self.prices = book.prices
        self.supply = book.supply[self.segments]
        self.demand = grant.impressions[self.contracts]
        self.sold_out: Bools = grant.sold_out[self.segments]
        self.degree = np.bincount(self.segment)
        self.starts = np.cumsum(self.degree) - self.degree
        self.row = self.segment * len(self.prices)
        self.pair_supply = self.supply[self.segment]
        self.reach = self.by_contract(self.pair_supply)

        whole = len(self.segments) == len(book.supply)
        self.landscapes = book.landscapes if whole else book.landscapes[self.segments]
        mass = np.cumsum(self.landscapes, axis=1)
        # Shares that fall with price and sum to 1 at every price are flat: a sold-out segment is all cap.
        saving = np.zeros_like(mass)
        np.multiply(mass[:, :-1], np.diff(self.prices), out=saving[:, 1:])
        saving[self.sold_out] = 0.0
        self.mass = mass.ravel()
        self.cost = self._running(self.prices)
        self.saving = np.cumsum(saving, axis=1, out=saving).ravel()
        self.free_knee = self._search(np.arange(len(self.supply)) * len(self.prices), np.zeros(len(self.supply)))

    @cached_property
    def square(self) -> Floats:
        return self._running(self.prices**2)

    def _running(self, values: Floats) -> Floats:
        table = self.landscapes * values
        return np.cumsum(table, axis=1, out=table).ravel()

    def by_contract(self, pair_values: Floats) -> Floats:
        return sum_by(self.contract, pair_values, len(self.demand))

    def by_segment(self, pair_values: Floats) -> Floats:
        return np.add.reduceat(pair_values, self.starts)

    def _search(self, row: Ints, saving: Floats) -> Ints:
        """The last cell of each row whose running saving is at most ``saving``."""
        cell, length = row.copy(), len(self.prices)
        while length > 1:
            half = length // 2
            cell += (self.saving[half:].take(cell) <= saving) * half
            length -= half
        return cell

    def caps(self, lines: Lines, rent: Floats, exponential: bool) -> Caps:
        """Find every segment's rent, starting from ``rent``, so that its caps sum to at most 1.

        The sum is convex and decreasing in the rent, so Newton's method cannot cycle.
        """
        pairs = len(self.contract)
        result = Caps(rent.copy(), np.empty(pairs), np.empty(pairs, np.intp), np.empty(pairs), np.empty(pairs))
        anchor, level, slope = (values[self.contract] for values in (lines.anchor, lines.level, lines.slope))
        run = (1 / np.maximum(lines.slope, 1e-150))[self.contract]
        segments: Ints | slice = slice(None)
        where: Ints | slice = slice(None)
        row, degree, starts = self.row, self.degree, self.starts
        for attempt in range(_RENT_ROUNDS):
            pair_rent = rent.repeat(degree)
            knee = self._search(row, pair_rent * run)
            mass = self.mass.take(knee)
            mean = self.cost.take(knee) / mass
            charge = pair_rent / mass
            height = level + slope * (anchor - mean) - charge
            settle = _settle_exponential if exponential else _settle_linear
            cap, change, error = settle(height, mass, rent, starts, degree)
            noise = 8 * _EPSILON * np.add.reduceat(charge * (cap > 1e-12), starts)
            done = (error <= 1e-11 + noise) | (change == 0)
            rent = rent + change
            finished = bool(done.all()) or attempt == _RENT_ROUNDS - 1
            if not finished and (len(row) < 2000 or 4 * done.sum() < len(done)):
                continue
            result.rent[segments] = rent
            result.cap[where], result.knee[where] = cap, knee
            result.mass[where], result.mean[where] = mass, mean
            if finished:
                break
            keep = np.flatnonzero((~done).repeat(degree))
            segments = np.flatnonzero(~done) if isinstance(segments, slice) else segments[~done]
            where = keep if isinstance(where, slice) else where[keep]
            anchor, level, slope, run, row = anchor[keep], level[keep], slope[keep], run[keep], row[keep]
            rent, degree = rent[~done], degree[~done]
            starts = np.cumsum(degree) - degree
        return result


def _settle_linear(
    height: Floats, mass: Floats, rent: Floats, starts: Ints, degree: Ints
) -> tuple[Floats, Floats, Floats]:
    """One Newton step on the rents: the caps after it, the step, and how far each segment was from full."""
    give = (height > 0) / mass
    excess = np.add.reduceat(np.maximum(height, 0.0), starts) - 1
    change = excess / np.maximum(np.add.reduceat(give, starts), 1e-100)
    # No single cap exceeds 1, which bounds the rent from below even where no pair is active.
    change = np.maximum(np.maximum(change, np.maximum.reduceat((height - 1) * mass, starts)), -rent)
    return np.maximum(height - change.repeat(degree) * give, 0.0), change, np.abs(excess)


def _settle_exponential(
    height: Floats, mass: Floats, rent: Floats, starts: Ints, degree: Ints
) -> tuple[Floats, Floats, Floats]:
    """The same for caps of exp(height), stepping on the logarithm of their sum."""
    top = np.maximum.reduceat(height, starts)
    weight = np.exp(np.maximum(height - top.repeat(degree), -300.0))
    total = np.add.reduceat(weight, starts)
    excess = top + np.log(total)
    change = excess * total / np.add.reduceat(weight / mass, starts)
    change = np.maximum(np.maximum(change, np.maximum.reduceat(height * mass, starts)), -rent)
    scale = np.where(rent + change > 0, 1 / total, np.exp(top.clip(-300.0, 0.0)))
    return weight * scale.repeat(degree), change, np.abs(excess)


def _renumber(index: Ints, size: int) -> tuple[Ints, Ints]:
    present = np.zeros(size, dtype=bool)
    present[index] = True
    return np.flatnonzero(present), (np.cumsum(present) - 1)[index]

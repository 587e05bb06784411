"""Shares as functions of the price: what the tables are built to win."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from repbid.arrays import Floats, Ints, capped_share, nearest
from repbid.errors import InputError

#: Shares are followed up to ``FOLLOW`` times the highest fitted price. No bid exceeds ``CLOSE`` times it.
FOLLOW, CLOSE = 1.5, 2.0

#: How far the shares of a segment may sum to more than 1, as rounding.
SLACK = 1e-6

#: The least width of a ramp, relative to its price, that leaves room for knots between doubles.
_NARROWEST = 1e-8

#: The fall in log share after which a double's ``cdf`` cannot tell a share from zero.
_LOG_RANGE = 40.0

_NUDGE = 4 * np.finfo(float).eps


class Shares(Protocol):
    """Continuous, non-increasing shares of (segment, contract) pairs, sorted by segment."""

    segment: Ints  #: Numbered from 0 without gaps.
    start: Floats  #: The share is constant below this price,
    end: Floats  #: and above this one.
    rate: Floats  #: A bound on ``|x'' / x'|`` between kinks.
    kinks: Floats  #: The prices, besides ``start`` and ``end``, at which a share may have a kink.

    def at(self, pair: Ints, price: Floats) -> Floats:
        """The shares at prices from ``start`` to ``end``."""


class Ramps:
    """A plan's shares: ``clip(alpha - slope * p, 0, cap)``, or ``min(cap, exp(alpha - slope * p))``."""

    def __init__(
        self, segment: Ints, alpha: Floats, slope: Floats, cap: Floats, prices: Floats, exponential: bool
    ) -> None:
        self.segment, self.cap, self.exponential = segment, cap, exponential
        self.kinks = np.empty(0)
        with np.errstate(divide="ignore"):
            ceiling = np.log(cap) if exponential else cap
        span = np.full(len(cap), _LOG_RANGE) if exponential else cap
        falls = (slope > 0) & (cap > 0) & (alpha > (-np.inf if exponential else 0))
        self.alpha, self.slope = alpha.copy(), slope.copy()
        self._widen(np.flatnonzero(falls), ceiling, span, prices)

        top = top_of(prices)
        self.start, self.end = np.full(len(cap), top), np.full(len(cap), top)
        alpha, slope = self.alpha[falls], self.slope[falls]
        with np.errstate(over="ignore"):
            start = np.maximum(alpha - ceiling[falls], 0) / slope
            end = start + _LOG_RANGE / slope if exponential else alpha / slope
        # Rounded outwards, so that the shares at the two ends are exactly the cap and zero.
        self.start[falls] = np.minimum(start * (1 - _NUDGE), top)
        self.end[falls] = np.minimum(end * (1 + _NUDGE), top)
        self.rate = self.slope if exponential else np.zeros(len(cap))

    def _widen(self, pairs: Ints, ceiling: Floats, span: Floats, prices: Floats) -> None:
        """Turn each all but vertical ramp about the nearest price, so that this price keeps its share."""
        ceiling, span, alpha, slope = ceiling[pairs], span[pairs], self.alpha[pairs], self.slope[pairs]
        width = np.ones(len(pairs)) if self.exponential else span
        with np.errstate(over="ignore"):
            start = (alpha - ceiling) / slope
        steep = (width < _NARROWEST * (alpha - ceiling)) & (start < top_of(prices))
        if not steep.any():
            return
        pairs = pairs[steep]
        ceiling, span, alpha, slope, width, start = (
            values[steep] for values in (ceiling, span, alpha, slope, width, start)
        )
        price = prices[nearest(prices, start)]
        level = np.clip(alpha - slope * price, ceiling - span, ceiling)
        pivot = np.clip(price, start * (1 - _NUDGE), (start + span / slope) * (1 + _NUDGE))
        self.slope[pairs] = width / (_NARROWEST * start)
        self.alpha[pairs] = level + self.slope[pairs] * pivot

    def at(self, pair: Ints, price: Floats) -> Floats:
        """The shares at the prices."""
        level = self.alpha[pair] - self.slope[pair] * price
        return capped_share(level, self.cap[pair], exponential=self.exponential)


@dataclass
class Tabulated:
    """One segment's shares, given at some prices: linear between them and constant outside."""

    kinks: Floats
    table: Floats

    def __post_init__(self) -> None:
        count = len(self.table)
        self.segment, self.rate = np.zeros(count, np.int64), np.zeros(count)
        self.start, self.end = np.full(count, self.kinks[0]), np.full(count, self.kinks[-1])

    @classmethod
    def checked(cls, prices: ArrayLike, shares: ArrayLike) -> "Tabulated":
        """Refuse allocations that no bids can win."""
        grid, table = checked_prices(prices), np.atleast_2d(np.asarray(shares, float))
        if table.ndim != 2 or table.shape[1] != len(grid) or len(table) == 0:
            raise InputError(
                f"shares has shape {table.shape}. Give one row of {len(grid)} for each contract."
            )
        if not np.all(table >= 0):
            raise InputError("shares holds a negative number or NaN. Give fractions of the supply.")
        if (total := table[:, 0].sum()) > 1 + SLACK:
            raise InputError(
                f"shares sum to {total:.6g} at the price {grid[0]:g}. They may sum to 1 at most."
            )
        falling = np.minimum.accumulate(table, axis=1)
        rises = table - falling > 1e-9 * table.max(axis=1, keepdims=True)
        if rises.any():
            raise InputError(
                f"the share of contract {row} rises at the price {grid[rises[row].argmax()]:g}. "
                "Bidding can only win shares that never rise with the price."
                for row in np.flatnonzero(rises.any(axis=1))
            )
        return cls(grid, falling)

    def at(self, pair: Ints, price: Floats) -> Floats:
        """The shares at the prices."""
        left = self.kinks.searchsorted(price, "right") - 1
        right = np.minimum(left + 1, len(self.kinks) - 1)
        width = np.where(right > left, self.kinks[right] - self.kinks[left], 1.0)
        high, low = self.table[pair, left], self.table[pair, right]
        return np.maximum(high - (high - low) * ((price - self.kinks[left]) / width), low)


def checked_prices(prices: ArrayLike) -> Floats:
    """The prices as an array, if they are finite, not negative and increasing."""
    grid = np.asarray(prices, float)
    if grid.ndim != 1 or not (len(grid) and grid[0] >= 0 and grid[-1] < np.inf and np.all(np.diff(grid) > 0)):
        raise InputError("prices must be a list of finite, strictly increasing numbers from 0 up.")
    return grid


def top_of(prices: Floats) -> float:
    """The price up to which shares are followed."""
    return FOLLOW * (float(prices[-1]) or 1.0)

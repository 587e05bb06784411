"""Moves price distributions to another level.

There are two ways. A **tilt** keeps the prices and changes their chances: with z the standardized log
price, the chance of each positive price is multiplied by exp(t z), and t is found by Newton's method so
that the mean log price moves by the wanted amount. (The mean's derivative in t is the covariance of z and
the log price.) Among the distributions with a given mean of z, the tilted one is the nearest to the
original in Kullback-Leibler divergence (Csiszár, "I-Divergence Geometry of Probability Distributions and
Minimization Problems", 1975). It moves a log-normal exactly as a common factor would, and it leaves floors
where they are. A **slide** multiplies every price by one factor, and so can reach prices never seen.
"""

from typing import NamedTuple

import numpy as np

from repbid.arrays import Floats, nearest, ratio
from repbid.forecast.landscape.counts import row_blocks

#: z is cut off here, so that a tilt cannot reach its mean by inflating a few outliers.
WIDEST_Z = 3.5
#: The most Newton steps, the largest change of t in one, and the miss in mean log price that ends them.
STEPS, LONGEST_STEP, TOLERANCE = 6, 1.0, 1e-3
#: A slid price joins a price of the grid that is within this distance, in logs.
NEAR = 0.02


class LogPrices(NamedTuple):
    """Each row's share of auctions that have a bid, and the moments of their log price."""

    bid_share: Floats
    mean: Floats
    variance: Floats


def log_or_zero(prices: Floats) -> Floats:
    """The logarithm of the positive prices, and 0 for the price 0."""
    return np.log(np.where(prices > 0, prices, 1))


def log_prices(prices: Floats, probability: Floats) -> LogPrices:
    """The share of bids, and the mean and variance of the log price, of (n, K) distributions."""
    logs = log_or_zero(prices)
    share, first, second = np.einsum("ik,jk->ji", probability, np.array([prices > 0, logs, logs**2]))
    mean = ratio(first, share)
    return LogPrices(share, mean, (ratio(second, share) - mean**2).clip(0))


def tilt(prices: Floats, probability: Floats, shift: Floats, more_bids: Floats) -> Floats:
    """Add ``shift`` to each row's mean log price and ``more_bids`` to its share of auctions with a bid.

    A row that cannot move so far on its own prices moves as far as it can.
    """
    moved = np.flatnonzero((np.abs(shift) > TOLERANCE) | (np.abs(more_bids) > TOLERANCE))
    first = int(prices[0] == 0)
    if len(moved) == 0 or first == len(prices):
        return probability
    result = probability.copy()
    for block in row_blocks(len(moved), len(prices)):
        rows = moved[block]
        bids = probability[rows, first:]
        share = bids.sum(axis=1, keepdims=True)
        wanted = (share + first * more_bids[rows, None] * (share > 0)).clip(0, 1)
        result[rows, first:] = wanted * _tilted(np.log(prices[first:]), ratio(bids, share), shift[rows])
        result[rows, :first] = 1 - wanted
    return result


def _tilted(logs: Floats, chance: Floats, shift: Floats) -> Floats:
    centered = logs - np.einsum("ik,k->i", chance, logs)[:, None]
    deviation = np.sqrt(np.einsum("ik,ik->i", chance, centered**2))
    z = (centered / np.maximum(deviation, 1e-6)[:, None]).clip(-WIDEST_Z, WIDEST_Z)
    for _ in range(STEPS):
        weighted = chance * centered
        mean = weighted.sum(axis=1)
        miss = np.where((deviation > 1e-6) & (np.abs(shift - mean) > TOLERANCE), shift - mean, 0)
        if not miss.any():
            break
        slope = np.einsum("ik,ik->i", weighted, z) - mean * np.einsum("ik,ik->i", chance, z)
        step = (miss / np.maximum(slope, 1e-12)).clip(-LONGEST_STEP, LONGEST_STEP)
        chance = chance * np.exp(step[:, None] * z)
        chance /= np.maximum(chance.sum(axis=1, keepdims=True), 1e-300)
    return chance


def slide(prices: Floats, probability: Floats, shift: float) -> tuple[Floats, Floats, Floats]:
    """Multiply the prices by ``exp(shift)``: a grid that holds both, and the old and the new rows on it."""
    slid = prices * np.exp(shift)
    closest = prices[nearest(prices, slid)]
    slid = np.where(np.abs(closest - slid) <= NEAR * slid, closest, slid)
    grid = np.union1d(prices, slid)
    old, new = np.zeros((2, len(probability), len(grid)))
    old[:, np.searchsorted(grid, prices)] = probability
    places, starts = np.unique(np.searchsorted(grid, slid), return_index=True)
    new[:, places] = np.add.reduceat(probability, starts, axis=1)
    return grid, old, new

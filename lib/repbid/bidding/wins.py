"""What stored tables win, computed from their stored form alone: the check before publishing.

A pair wins ``integral of h_j(b) * (product of the other H_k(b)) * P(price < b) db``. Between neighbouring
knots of a segment the first two factors are a polynomial. It is replaced by the parabola through its
Gauss points, whose integral against the landscape needs only the landscape's moments in the interval.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from repbid.arrays import Floats, Ints
from repbid.bidding.curves import BidCurves
from repbid.bidding.ragged import batches, merge, ranges, row_numbers, run_offsets, sums_before, sums_onward
from repbid.bidding.shares import checked_prices
from repbid.errors import InputError

_POINTS = 0.5 + np.sqrt(0.15) * np.array([-1.0, 0.0, 1.0])

#: Row q holds the coefficients of 1, t, t**2, t**3 in the integral from t to 1 of point q's basis parabola.
_BASIS = np.linalg.inv(np.vander(_POINTS, increasing=True)).T / np.arange(1, 4)
_FROM_T = np.column_stack((_BASIS.sum(axis=1), -_BASIS))

#: Intervals are halved while their ``H`` together grow by more than this, unless next to no bid is that low.
_ROUGH, _NEGLIGIBLE = 0.25, 1e-11


def win_totals(
    curves: BidCurves, pair_segment: ArrayLike, prices: ArrayLike, landscapes: ArrayLike, supply: ArrayLike
) -> tuple[Floats, Floats]:
    """Each curve's expected impressions, and its spend as the sum of price times impressions.

    ``pair_segment`` is sorted, and gives each curve's row of ``landscapes`` and ``supply``. Ties go to the
    outside bid.

    >>> uniform = BidCurves(np.array([0, 2]), np.array([0.0, 4.0]), np.array([0.0, 1.0]))
    >>> np.round(win_totals(uniform, [0], [1, 3], [[0.5, 0.5]], [1000]), 6)
    array([[500.],
           [750.]])
    """
    segment, grid = np.asarray(pair_segment, np.int64), checked_prices(prices)
    chances = np.asarray(landscapes, float)
    if segment.shape != (len(curves),) or np.any(segment[1:] < segment[:-1]):
        raise InputError("pair_segment must give the segment of each curve, in increasing order.")
    if chances.ndim != 2 or chances.shape[1] != len(grid):
        raise InputError(
            f"landscapes has shape {chances.shape}. Give one row of {len(grid)} for each segment."
        )
    offsets = run_offsets(segment)
    totals = np.zeros((2, len(segment)))
    work = np.diff(curves.offsets[offsets]) * np.minimum(np.diff(offsets), 4) + len(grid) // 2
    for pairs in batches(offsets, work):
        rivals = run_offsets(segment[pairs])
        rows = chances[segment[pairs][rivals[:-1]]]
        totals[:, pairs] = _totals(curves.take(pairs), row_numbers(rivals), grid, rows)
    totals *= np.asarray(supply, float)[segment]
    return totals[0], totals[1]


@dataclass
class _Overlay:
    """All knots of each segment, and an entry for each interval between them in which a curve rises."""

    segment: Ints
    price: Floats
    width: Floats  #: To the next knot; infinite at a segment's last.
    below: Floats  #: The chance that no bid is above the interval.
    pair: Ints
    interval: Ints
    growth: Floats  #: The rise in ``H`` across the interval, over ``H`` at its upper end.

    @classmethod
    def of(
        cls, curves: BidCurves, pair_segment: Ints, extra_segment: Ints, extra_price: Floats
    ) -> "_Overlay":
        knot_pair, bid, cdf = row_numbers(curves.offsets), curves.bid_cpm, curves.cdf
        segment, price, place = merge(
            np.concatenate((pair_segment[knot_pair], extra_segment)), np.concatenate((bid, extra_price))
        )
        offsets = run_offsets(segment)
        width = np.append(np.diff(price), np.inf)
        width[offsets[1:] - 1] = np.inf

        piece = np.flatnonzero((knot_pair[1:] == knot_pair[:-1]) & (cdf[1:] > cdf[:-1]))
        spans = place[piece + 1] - place[piece]
        interval, _ = ranges(place[piece], spans)
        density = (cdf[piece + 1] - cdf[piece]) / (bid[piece + 1] - bid[piece])
        # How far below the piece its line would reach zero: H is density times the distance from there.
        lead = (cdf[piece] / density).repeat(spans)
        growth = width[interval] / (lead + (price[interval + 1] - bid[piece].repeat(spans)))
        with np.errstate(divide="ignore"):
            log_rise = np.minimum(np.bincount(interval, -np.log1p(-growth), len(price)), 700.0)
        below = np.exp(-np.roll(sums_onward(log_rise, offsets), -1))
        return cls(segment, price, width, below, knot_pair[piece].repeat(spans), interval, growth)

    def finer_knots(self) -> tuple[Ints, Floats]:
        """Knots that halve each interval until a parabola fits. For up to three curves it is exact."""
        segment, low, width, below = self.segment, self.price, self.width, self.below
        interval, growth = self.interval, self.growth
        split = np.bincount(interval, minlength=len(low)) > 3
        segments, knots = [segment[:0]], [low[:0]]
        while True:
            split &= (np.bincount(interval, growth, len(low)) > _ROUGH) & (below > _NEGLIGIBLE)
            split &= low + width / 2 > low
            if not split.any():
                return np.concatenate(segments), np.concatenate(knots)
            kept = split[interval]
            interval, growth = (split.cumsum() - 1)[interval[kept]], growth[kept] / 2
            segment, low, width, below = segment[split], low[split], width[split] / 2, below[split]
            segments.append(segment)
            knots.append(low + width)
            below = np.concatenate((below * np.exp(np.bincount(interval, np.log1p(-growth))), below))
            interval = np.concatenate((interval, interval + len(low)))
            growth = np.concatenate((growth / (1 - growth), growth))
            segment, low, width = np.tile(segment, 2), np.concatenate((low, low + width)), np.tile(width, 2)
            split = np.ones(len(low), bool)


def _totals(curves: BidCurves, pair_segment: Ints, prices: Floats, landscapes: Floats) -> Floats:
    """Impressions and spend for one auction in each segment."""
    segments, zeros = np.arange(len(landscapes)), np.zeros(len(landscapes))
    overlay = _Overlay.of(curves, pair_segment, segments, zeros)
    finer_segment, finer_price = overlay.finer_knots()
    if len(finer_price):
        overlay = _Overlay.of(
            curves, pair_segment, np.append(segments, finer_segment), np.append(zeros, finer_price)
        )

    wins = np.zeros((2, len(overlay.pair)))
    for point, weights in zip(_POINTS, _point_weights(overlay, prices, landscapes), strict=True):
        fall = overlay.growth * (point - 1)
        all_below = overlay.below * np.exp(np.bincount(overlay.interval, np.log1p(fall), len(overlay.price)))
        wins += (weights * all_below).take(overlay.interval, axis=1) * (overlay.growth / (1 + fall))
    return np.array([np.bincount(overlay.pair, total, len(curves)) for total in wins])


def _point_weights(overlay: _Overlay, prices: Floats, landscapes: Floats) -> Floats:
    """(3 points, 2, intervals): the weights of the integrand's values, for impressions and for spend."""
    first = overlay.segment * len(prices) + prices.searchsorted(overlay.price)
    held = np.diff(first, append=landscapes.size)
    filled = np.flatnonzero(held)
    along = np.tile(prices, len(landscapes)) - overlay.price.repeat(held)
    along /= overlay.width.repeat(held)
    moments, term = np.zeros((5, len(first))), landscapes.ravel().copy()
    for moment in moments:
        moment[filled] = np.add.reduceat(term, first[filled])
        term *= along
    width = np.where(overlay.width < np.inf, overlay.width, 0.0)
    offsets = run_offsets(overlay.segment)
    weights = np.empty((3, 2, len(first)))
    for kind, within in enumerate((moments[:4], overlay.price * moments[:4] + width * moments[1:])):
        within = np.vstack((within[0] + sums_before(within[0], offsets), within[1:]))
        weights[:, kind] = np.einsum("qk,ki->qi", _FROM_T, within)
    return weights

"""The knots that a segment's contracts share, and the distributions that are right at those knots.

Let ``G(p)`` be the share that no contract wins at price ``p``, and ``L`` the rise in ``log G`` over an
interval between knots. Each contract's ``log H`` rises there by a part of ``L``, so the product of all
``H`` is ``G`` at every knot. An interval is halved until linear interpolation across it is good enough.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from repbid.arrays import Bools, Floats, Ints, nearest, sum_by
from repbid.bidding.ragged import merge, ranges, row_numbers, run_offsets, sums_before
from repbid.bidding.shares import Shares

#: The error in a share at a fitted price, relative to the share plus its allowance.
AT_PRICES = 6e-4

#: The error in a share at any other price, relative to the contract's largest share in the segment.
BETWEEN_PRICES = 4e-3

#: The error in dividing one interval's wins among contracts. These add up from knot to knot.
IN_DIVISION = 1e-4

#: A rise in ``log G`` that stands for infinity, where shares sum to 1.
STEEPEST = 40.0


class Allowance(NamedTuple):
    """A floor under the share by which errors are measured, so that a tiny share needs few knots.

    Weighted by supply it sums to no more than the delivery, and weighted by spend to no more than the spend.
    """

    share: Floats  #: For each pair, the contract's mean share, up to the pair's cap.
    price: Floats  #: For each pair, the contract's mean price.

    def at(self, pair: Ints, price: Floats) -> Floats:
        """The allowance at positive prices."""
        return self.share[pair] * np.minimum(self.price[pair] / price, 1.0)


@dataclass
class BidKnots:
    """Knots by segment, and an *entry* for each pair at each knot from the start of its fall to the end."""

    knot_segment: Ints
    knot_price: Floats
    unwon: Floats  #: ``G`` at each knot.
    total_drop: Floats  #: The fall in all shares from each knot to the next.
    offsets: Ints  #: Of each pair's entries.
    pair: Ints
    knot: Ints
    share: Floats
    drop: Floats  #: The fall in the pair's share from each entry to the next.

    @classmethod
    def of(cls, shares: Shares, extra_segment: Ints, extra_price: Floats) -> "BidKnots":
        """Evaluate the shares at their kinks and at the extra knots."""
        count = len(shares.segment)
        knot_segment, knot_price, place = merge(
            np.concatenate((shares.segment, shares.segment, extra_segment)),
            np.concatenate((shares.start, shares.end, extra_price)),
        )
        first, last = place[:count], place[count : 2 * count]
        knot, offsets = ranges(first, last - first + 1)
        pair = row_numbers(offsets)
        share = shares.at(pair, knot_price[knot])
        drop = np.zeros(len(share))
        np.maximum(share[:-1] - share[1:], 0.0, out=drop[:-1])
        drop[offsets[1:] - 1] = 0.0
        total_drop = sum_by(knot, drop, len(knot_price))
        never_won = np.maximum(1 - np.bincount(shares.segment, share[offsets[:-1]]), 0.0)
        unwon = never_won[knot_segment] + sums_before(total_drop, run_offsets(knot_segment))
        return cls(knot_segment, knot_price, unwon, total_drop, offsets, pair, knot, share, drop)

    def log_rises(self) -> Floats:
        """The rise in each pair's ``log H`` from each entry to the next.

        If ``L`` were divided in proportion to the drops ``w``, linear interpolation would give small
        contracts too much, by ``L**2 / 12``. Weights of ``w * exp(w * L**2 / 12)`` leave only ``L**4 / 200``.
        """
        rise = _log_rise(self.total_drop, self.unwon)
        part = self.drop / _nonzero(self.total_drop)[self.knot]
        weight = part * np.exp(part * (np.minimum(rise, 4.0) ** 2 / 12)[self.knot])
        return weight * (rise / _nonzero(sum_by(self.knot, weight, len(rise))))[self.knot]


def fit_knots(shares: Shares, prices: Floats, allowance: Allowance) -> BidKnots:
    """The shares' kinks, and as many more knots as the tolerances need."""
    segments, added = [np.zeros(len(shares.kinks), np.int64)], [shares.kinks]
    knots = BidKnots.of(shares, segments[0], added[0])
    largest = knots.share[knots.offsets[:-1]]

    # The intervals that are still open, and within each the pairs whose share falls.
    segment, low, high = knots.knot_segment[:-1], knots.knot_price[:-1], knots.knot_price[1:]
    unwon = knots.unwon[:-1]
    falling = np.flatnonzero(knots.drop)
    pair, interval = knots.pair[falling], knots.knot[falling]
    upper, lower = knots.share[falling], knots.share[falling + 1]

    while len(pair):
        middle, holds_price = _middles(prices, low, high)
        drop = np.maximum(upper - lower, 0.0)
        total_drop = sum_by(interval, drop, len(low))
        rise = _log_rise(total_drop, unwon)
        others = 1 - drop / _nonzero(total_drop)[interval]
        scale = lower + allowance.at(pair, high[interval]) + drop / 4

        bend = others * rise[interval] + shares.rate[pair] * (high - low)[interval]
        sag = drop * np.minimum(bend / 8, 1.0)
        misdivided = drop * others * np.minimum(rise**4 / 200, rise / 4)[interval]
        too_rough = (
            (holds_price[interval] & (sag > AT_PRICES * scale))
            | (sag > BETWEEN_PRICES * largest[pair])
            | (misdivided > IN_DIVISION * scale)
        )
        split = np.zeros(len(low), bool)
        split[interval[too_rough]] = True
        split &= (low < middle) & (middle < high)

        kept = np.flatnonzero(split[interval])
        pair, upper, lower = pair[kept], upper[kept], lower[kept]
        interval = (split.cumsum() - 1)[interval[kept]]
        segment, unwon = segment[split], unwon[split]
        low, middle, high = low[split], middle[split], high[split]
        segments.append(segment)
        added.append(middle)

        halfway = shares.at(pair, middle[interval])
        unwon = np.concatenate((unwon, unwon + np.bincount(interval, upper - halfway, len(low))))
        pair, interval = np.concatenate((pair, pair)), np.concatenate((interval, interval + len(low)))
        upper, lower = np.concatenate((upper, halfway)), np.concatenate((halfway, lower))
        segment = np.concatenate((segment, segment))
        low, high = np.concatenate((low, middle)), np.concatenate((middle, high))

    extra = np.concatenate(added)
    return knots if len(extra) == len(shares.kinks) else BidKnots.of(shares, np.concatenate(segments), extra)


def _middles(prices: Floats, low: Floats, high: Floats) -> tuple[Floats, Bools]:
    """Where to split each interval, and whether that is at a fitted price, which a knot makes exact."""
    centre = (low + high) / 2
    price = prices[nearest(prices, centre)]
    inside = (low < price) & (price < high)
    return np.where(inside, price, centre), inside


def _log_rise(total_drop: Floats, unwon: Floats) -> Floats:
    return np.log1p(total_drop / _nonzero(np.maximum(unwon, total_drop * np.exp(-STEEPEST))))


def _nonzero(divisor: Floats) -> Floats:
    return np.maximum(divisor, np.finfo(float).tiny)

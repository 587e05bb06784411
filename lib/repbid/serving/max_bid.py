"""Draws the highest of many independent bids without drawing them all.

A contract's stored ``cdf`` H is straight between knots. Call one straight piece, from the bid ``low`` with
H = H0 to the bid ``high`` with H = H1, a *rung*. Let each rung fire independently with chance 1 - H0 / H1,
and then bid uniformly between its ends. The chance that no rung above a knot fires is the product of their
H0 / H1, which telescopes to H at that knot. So the contract's highest bid has exactly its distribution.

The highest bid of all contracts is then found by walking a segment's rungs from the top. With the hazard
log(H1 / H0) summed along the rungs, one exponential draw jumps to the next rung that fires. The walk ends
when no rung can beat the best bid, so its cost does not depend on the number of contracts. A contract is
left out by ignoring its rungs. Most walks end after one jump, which is a look-up in a guide table
(Devroye, Non-Uniform Random Variate Generation, 1986, chapter III).
"""

from bisect import bisect_right
from collections.abc import Callable
from math import log
from typing import Any

import numpy as np

from repbid.arrays import Bools, Floats, Ints
from repbid.bidding.curves import BidCurves
from repbid.bidding.ragged import offsets_of, order_within, row_numbers

NO_BID = -1

#: The hazard of a rung that always fires: no exponential draw from a double is as large.
_CERTAIN = 48.0

#: Cells of the guide table for each rung.
_CELLS = 2


class MaxBidSampler:
    """The rungs of one publisher, by segment and then from the highest bid down."""

    def __init__(self, curves: BidCurves, segment: Ints, contract: Ints, segment_count: int) -> None:
        row, bid, cdf = row_numbers(curves.offsets), curves.bid_cpm, curves.cdf
        piece = np.flatnonzero((row[1:] == row[:-1]) & (cdf[1:] > cdf[:-1]))
        piece = piece[order_within(segment[row[piece]], -bid[piece + 1])]
        row = row[piece]
        segment = segment[row]
        counts = np.bincount(segment, minlength=segment_count)
        self._first = offsets_of(counts)
        self._low, self._high = bid[piece], bid[piece + 1]
        self._contract = contract.astype(np.int32)[row]
        with np.errstate(divide="ignore"):
            hazard = np.minimum(-np.log(cdf[piece] / cdf[piece + 1]), _CERTAIN)
        self._hazard_above = np.concatenate(([0.0], hazard.cumsum()))
        # The first rung that cannot beat each one. Complex numbers sort by their two parts in turn.
        self._beaten = (segment - 1j * self._high).searchsorted(segment - 1j * self._low).astype(np.int32)

        # A segment owns a stretch of cells. Each rung takes a part as large as its chance to fire first.
        start = self._first[segment]
        fired = -np.expm1(self._hazard_above[start] - self._hazard_above[1:])
        ends = _CELLS * (start + counts[segment] * fired)
        ended = np.bincount(np.ceil(ends).astype(np.int64), minlength=_CELLS * len(piece) + 2)
        self._ends, self._guide = np.append(ends, np.inf), ended.cumsum(dtype=np.int32)

        # A memoryview yields Python numbers several times faster than an array does.
        rungs = self._low, self._high, self._contract, self._hazard_above, self._beaten
        self._views: tuple[Any, ...] = tuple(a.data for a in (self._first, self._guide, self._ends, *rungs))

    def draw(
        self, segment: int, may_bid: Callable[[int], object], random: Callable[[], float]
    ) -> tuple[int, float]:
        """The highest bidder in one auction, or ``NO_BID``, and its bid."""
        first, guide, ends, low, high, contract, hazard_above, beaten = self._views
        start, stop = first[segment], first[segment + 1]
        place = _CELLS * (start + (stop - start) * random())
        cell = int(place)
        rung = bisect_right(ends, place, guide[cell], guide[cell + 1])
        winner, best = NO_BID, -1.0
        while rung < stop:
            if may_bid(contract[rung]):
                top = high[rung]
                bid = top - (top - low[rung]) * random()
                if bid > best:
                    winner, best, stop = contract[rung], bid, min(stop, beaten[rung])
            reach = hazard_above[rung + 1] - log(1.0 - random())
            if reach >= hazard_above[stop]:
                break
            rung = bisect_right(hazard_above, reach, rung + 1, stop) - 1
        return winner, best

    def draw_many(
        self, segment: Ints, may_bid: Callable[[Ints, Ints], Bools] | None, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        """``draw`` for many auctions. ``may_bid`` takes auctions and contracts; None lets all bid."""
        start, stop = self._first.take(segment), self._first[1:].take(segment)
        place = _CELLS * (start + (stop - start) * rng.random(len(segment)))
        rung = self._guide.take(place.astype(np.intp)).astype(np.intp)
        further = np.flatnonzero(self._ends.take(rung) <= place)
        rung[further] = self._ends.searchsorted(place.take(further), "right")

        winner, best = np.full(len(segment), NO_BID), np.full(len(segment), np.nan)
        auction = np.flatnonzero(rung < stop)
        rung, stop, leading = rung.take(auction), stop.take(auction), False
        while len(auction):
            high, contract = self._high.take(rung), self._contract.take(rung)
            bid = high - (high - self._low.take(rung)) * rng.random(len(auction))
            if may_bid is None and not leading:
                winner[auction], best[auction], stop = contract, bid, self._beaten.take(rung)
            else:
                beats = ~(bid <= best.take(auction))
                ahead = np.flatnonzero(beats if may_bid is None else beats & may_bid(auction, contract))
                winner[auction[ahead]], best[auction[ahead]] = contract[ahead], bid[ahead]
                stop[ahead] = np.minimum(stop[ahead], self._beaten.take(rung[ahead]))
            reach = self._hazard_above[1:].take(rung) + rng.standard_exponential(len(auction))
            fired = np.flatnonzero(reach < self._hazard_above.take(stop))
            auction, stop, leading = auction.take(fired), stop.take(fired), True
            rung = self._hazard_above.searchsorted(reach.take(fired), "right") - 1
        return winner, best

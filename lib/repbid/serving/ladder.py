"""Draws the highest of many independent bids without drawing them all.

Each straight piece of a contract's ``cdf``, from ``(low, H0)`` to ``(high, H1)``, is a *rung*. Let every
rung fire independently with chance ``1 - H0 / H1``, and then bid uniformly between its ends. A contract's
highest bid then has exactly its stored distribution. So walk a segment's rungs from the highest down:
one exponential draw jumps to the next rung that fires, and the walk ends when no rung can beat the best
bid. The cost does not depend on the number of contracts, and a contract is left out by ignoring its rungs.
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


class Ladder:
    """The rungs of one publisher, by segment and then from the highest bid down."""

    def __init__(self, curves: BidCurves, segment: Ints, contract: Ints, segment_count: int) -> None:
        row, bid, cdf = row_numbers(curves.offsets), curves.bid_cpm, curves.cdf
        piece = np.flatnonzero((row[1:] == row[:-1]) & (cdf[1:] > cdf[:-1]))
        piece_segment = segment[row[piece]]
        piece = piece[order_within(piece_segment, -bid[piece + 1])]
        with np.errstate(divide="ignore"):
            hazard = np.minimum(-np.log(cdf[piece] / cdf[piece + 1]), _CERTAIN)
        self._first = offsets_of(np.bincount(piece_segment, minlength=segment_count))
        self._hazard_above = np.concatenate(([0.0], hazard.cumsum()))
        self._low, self._high = bid[piece], np.append(bid[piece + 1], -np.inf)
        self._contract = contract.astype(np.int32)[row[piece]]
        # A memoryview yields Python numbers several times faster than an array does.
        arrays = self._first, self._hazard_above, self._low, self._high, self._contract
        self._views: tuple[Any, ...] = tuple(array.data for array in arrays)

    def draw(
        self, segment: int, may_bid: Callable[[int], object], random: Callable[[], float]
    ) -> tuple[int, float]:
        """The highest bidder in one auction, or ``NO_BID``, and its bid."""
        first, hazard_above, low, high, contract = self._views
        rung, end = first[segment], first[segment + 1]
        winner, best = NO_BID, -1.0
        while rung < end and high[rung] > best:
            reach = hazard_above[rung] - log(1.0 - random())
            if reach >= hazard_above[end]:
                break
            rung = bisect_right(hazard_above, reach, rung, end) - 1
            if high[rung] > best and may_bid(contract[rung]):
                bid = high[rung] - (high[rung] - low[rung]) * random()
                if bid > best:
                    winner, best = contract[rung], bid
            rung += 1
        return winner, best

    def draw_many(
        self, segment: Ints, may_bid: Callable[[Ints, Ints], Bools] | None, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        """``draw`` for many auctions. ``may_bid`` takes auctions and contracts; None lets all bid."""
        winner, best = np.full(len(segment), NO_BID), np.full(len(segment), -1.0)
        auction, rung = np.arange(len(segment)), self._first[segment]
        floor = self._hazard_above[self._first[segment + 1]]
        while len(auction):
            reach = self._hazard_above[rung] + rng.standard_exponential(len(auction))
            fired = np.flatnonzero(reach < floor)
            auction, floor = auction[fired], floor[fired]
            rung = self._hazard_above.searchsorted(reach[fired], "right") - 1
            high, contract, leading = self._high[rung], self._contract[rung], best[auction]
            bid = high - (high - self._low[rung]) * rng.random(len(auction))
            if may_bid is not None:
                bid[~may_bid(auction, contract)] = -1.0
            beats = np.flatnonzero(bid > leading)
            improved = auction[beats]
            winner[improved], best[improved] = contract[beats], bid[beats]
            rung += 1
            unsettled = np.flatnonzero(self._high[rung] > np.maximum(bid, leading))
            auction, rung, floor = auction[unsettled], rung[unsettled], floor[unsettled]
        best[winner == NO_BID] = np.nan
        return winner, best

"""Removes from each distribution the knots that it does not need, such as other contracts' kinks.

Dropping a knot moves the curve by at most the knot's distance from the chord of its neighbours. Each pass
drops knots, never two neighbours, for which that distance and the error of earlier passes stay in bounds.
"""

import numpy as np

from repbid.arrays import Bools, Floats, Ints
from repbid.bidding.curves import BidCurves
from repbid.bidding.ragged import run_offsets

#: The relative error in ``H``, as a part of the pair's share plus its allowance. An error of this form
#: moves the pair's own share by that much, and since shares sum to at most 1, the others' by no more.
THINNING = 4e-4


def thin(pair: Ints, bid: Floats, cdf: Floats, scale: Floats) -> BidCurves:
    """Curves through as few of the given knots as keep each ``cdf`` within ``THINNING * scale`` of itself."""
    same_pair = pair[1:] == pair[:-1]
    rises = same_pair & (cdf[1:] > cdf[:-1])
    keep = np.append(rises, False)
    keep[1:] |= rises
    ends = run_offsets(pair)[1:]
    never_bids = ends[np.bincount(pair, keep) == 0]
    keep[never_bids - 1] = keep[never_bids - 2] = True

    error = np.zeros(len(pair))  # A bound on the error so far between each knot and the next.
    while True:
        kept = np.flatnonzero(keep)
        pair, bid, cdf, scale, error = pair[kept], bid[kept], cdf[kept], scale[kept], error[kept]
        inner = pair[:-2] == pair[2:]
        along = (bid[1:-1] - bid[:-2]) / np.where(inner, bid[2:] - bid[:-2], 1.0)
        off_chord = np.abs(cdf[:-2] - cdf[1:-1] + along * (cdf[2:] - cdf[:-2]))
        merged = np.maximum(error[:-2], error[1:-1]) + off_chord
        spare = _no_neighbours(inner & (merged <= THINNING * cdf[:-2] * scale[2:]))
        keep = np.ones(len(pair), bool)
        keep[1:-1] = ~spare
        np.copyto(error[:-2], merged, where=spare)
        if np.count_nonzero(spare) <= len(pair) // 50:  # Another pass would cost more than it saves.
            return BidCurves(run_offsets(pair[keep]), bid[keep], cdf[keep])


def _no_neighbours(chosen: Bools) -> Bools:
    """Drop every second one from each run of chosen elements."""
    beside_even = chosen[1:-1:2] & chosen[2::2]
    chosen[1::2] &= ~chosen[:-1:2]
    chosen[1:-1:2] &= ~beside_even
    return chosen

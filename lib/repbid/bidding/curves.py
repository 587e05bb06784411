"""The stored form of bid distributions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from repbid.arrays import Bools, Floats, Ints
from repbid.bidding.ragged import offsets_of, ranges


@dataclass(frozen=True)
class BidCurves:
    """Bid distributions, end to end: curve ``i`` is ``offsets[i]:offsets[i + 1]`` of both arrays.

    To bid, draw ``u`` uniformly from [0, 1). Place no bid if ``u < cdf[0]``; otherwise interpolate
    ``bid_cpm`` linearly at ``u``. Each curve has two knots or more, and its ``cdf`` ends at 1.
    """

    offsets: Ints
    bid_cpm: Floats
    cdf: Floats

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, index: int) -> tuple[Floats, Floats]:
        """One curve's ``bid_cpm`` and ``cdf``."""
        index = range(len(self))[index]
        knots = slice(self.offsets[index], self.offsets[index + 1])
        return self.bid_cpm[knots], self.cdf[knots]

    @property
    def bids(self) -> Bools:
        """Which curves ever place a bid."""
        return self.cdf[self.offsets[:-1]] < 1

    def take(self, indices: Ints | Bools | slice) -> "BidCurves":
        """The chosen curves, in the order given."""
        first, stop = self.offsets[:-1][indices], self.offsets[1:][indices]
        knots, offsets = ranges(first, stop - first)
        return BidCurves(offsets, self.bid_cpm[knots], self.cdf[knots])

    @classmethod
    def concatenate(cls, parts: Sequence["BidCurves"]) -> "BidCurves":
        """The curves of all the parts, in order."""
        if len(parts) == 1:
            return parts[0]
        return cls(
            offsets_of(np.concatenate([np.empty(0, np.int64), *(np.diff(part.offsets) for part in parts)])),
            np.concatenate([np.empty(0), *(part.bid_cpm for part in parts)]),
            np.concatenate([np.empty(0), *(part.cdf for part in parts)]),
        )

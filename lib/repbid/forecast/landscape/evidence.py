"""How much of each landscape rests on its own prices, on other segments, and on assumption."""

from dataclasses import dataclass

import numpy as np

from repbid.arrays import Bools, Floats, ratio
from repbid.forecast.landscape.censoring import complete, normalized
from repbid.forecast.landscape.counts import Counts, DenseCounts
from repbid.forecast.landscape.sample import Sample

#: A landscape is cut into at most this many slices of equal mass, each worth at least this many rows.
SLICES, SLICE_ROWS = 20, 10
#: A slice is blind if fewer rows than this have their price or a bound in it.
WITNESSES = 2


@dataclass(frozen=True)
class Evidence:
    """How well each landscape is supported by data. The first three fields count auctions."""

    observed: Floats
    censored: Floats  #: Without an exact price.
    blind: Floats  #: Censored, and placed where no price or bound was seen.
    borrowed_share: Floats

    def overall(self) -> "Evidence":
        """The same for the publisher as one row, which has nobody to borrow from."""
        parts = self.observed, self.censored, self.blind
        observed, censored, blind = (part.sum(keepdims=True) for part in parts)
        return Evidence(observed, censored, blind, np.zeros(1))


def weigh_evidence(
    sample: Sample, counts: Counts, probability: Floats, whole: DenseCounts, start: Floats, strength: float
) -> tuple[Evidence, Floats]:
    """The evidence for each segment, and the (1, K) landscape of all traffic.

    ``start`` is the estimate from ``whole``, which pools all bounds. That is biased where segments have
    different bids, so all traffic's landscape is the sum of the segments' auctions, bounds filled in.
    """
    size, blind = counts.size, np.zeros(counts.rows)
    pooled = start
    if whole.censored:
        completed = np.zeros_like(start)
        blind_for_all = _blind_bins(whole, start, sample.row_weight)
        for block, dense in counts.dense_blocks():
            filled = complete(dense, probability[block])
            unwitnessed = blind_for_all | _blind_bins(dense, probability[block], sample.row_weight)
            blind[block] = ((filled - dense.exact) * unwitnessed).sum(1)
            completed += filled.sum(0)
        pooled = normalized(completed)
    priced = np.bincount(sample.segment, sample.auctions, counts.rows)
    bounded = np.bincount(sample.segment[sample.known :], sample.auctions[sample.known :], counts.rows)
    evidence = Evidence(
        observed=priced + sample.unpriced,
        censored=bounded + sample.unpriced,
        blind=ratio(priced * blind, size) + sample.unpriced,
        borrowed_share=np.divide(strength, size + strength, out=np.ones(counts.rows), where=size > 0),
    )
    return evidence, pooled


def _blind_bins(dense: DenseCounts, probability: Floats, row_weight: float) -> Bools:
    """(rows, K): the parts of each landscape in which its row has next to no prices and no bounds."""
    rows, bins = dense.exact.shape
    witnesses = dense.exact + sum(side for side in (dense.at_most, dense.at_least) if side is not None)
    if (ranges := dense.between) is not None:
        for end in (ranges.first, ranges.stop - 1):
            witnesses += np.bincount(ranges.row * bins + end, ranges.weight, rows * bins).reshape(-1, bins)
    slices = np.clip(dense.size // (SLICE_ROWS * row_weight), 1, SLICES)
    middle = np.cumsum(probability, 1) - probability / 2
    part = np.minimum(middle * slices, slices - 1).astype(np.intp) + SLICES * np.arange(rows)[:, None]
    witnessed = np.bincount(part.ravel(), witnesses.ravel(), rows * SLICES)[part]
    return witnessed < np.minimum(WITNESSES * row_weight, dense.size / 2)

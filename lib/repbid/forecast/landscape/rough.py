"""A first fit on a coarse grid. It serves to tune the real fit and to lay out its grid."""

from dataclasses import dataclass

import numpy as np

from repbid.arrays import Floats, sum_by
from repbid.forecast.landscape.censoring import complete, estimate
from repbid.forecast.landscape.counts import Counts
from repbid.forecast.landscape.grid import PriceGrid, heavy_values, make_grid
from repbid.forecast.landscape.lognormal import assumed_curve
from repbid.forecast.landscape.sample import Sample

COARSE_POINTS = 24
#: In logged rows: what a segment borrows while its bounds are filled in.
FILLING_STRENGTH = 10


@dataclass(frozen=True)
class Rough:
    """The sample on a coarse grid."""

    grid: PriceGrid
    by_day: Counts  #: A row for each age and segment.
    #: The rest are (n, K), and None if no price is hidden.
    probability: Floats | None
    hidden_factor: Floats | None  #: The auctions in a bin for each one that was seen there.

    @classmethod
    def of(cls, sample: Sample, steadying: float) -> "Rough":
        """Fit each segment with a fixed, small amount of borrowing."""
        grid = make_grid(sample.values, _mass(sample, sample.auctions), COARSE_POINTS, sample.frontier)
        segments, days = len(sample.unpriced), int(sample.age.max(initial=0)) + 1
        row = sample.age * segments + sample.segment
        by_day = Counts.of(sample, grid, sample.auctions, row, days * segments)
        if not sample.censored:
            return cls(grid, by_day, None, None)
        whole = by_day.pooled()
        pooled = estimate(whole, assumed_curve(grid.prices, whole), 0.0, steadying)
        probability, factor = np.ones((2, segments, by_day.bins))
        for block, dense in by_day.grouped(np.arange(by_day.rows) % segments).dense_blocks():
            probability[block] = estimate(dense, pooled, FILLING_STRENGTH * sample.row_weight, tolerance=1e-2)
            np.divide(complete(dense, probability[block]), dense.exact, factor[block], where=dense.exact > 0)
        return cls(grid, by_day, probability, factor)

    def refine(self, sample: Sample, weight: Floats, points: int) -> PriceGrid:
        """The grid of the real fit, in which each cell has ``weight``."""
        size = sum_by(sample.segment, weight, len(sample.unpriced))
        seen = weight[: sample.known]
        if self.hidden_factor is not None:
            # A floor price under most of a segment's bids is seldom seen, and is heavy all the same.
            exact = slice(sample.known)
            seen = seen * self.hidden_factor[sample.segment[exact], self.grid.bin[sample.first[exact]]]
        mass = _mass(sample, seen)
        if self.probability is not None:
            in_bin = np.einsum("i,ik->k", size, self.probability)
            mass = mass * np.maximum(in_bin / np.bincount(self.grid.bin, mass), 1)[self.grid.bin]
        heavy = heavy_values(sample, size, seen, mass, most=points * 3 // 8 - 3)
        return make_grid(sample.values, mass, points, np.append(heavy, sample.frontier))


def _mass(sample: Sample, weight: Floats) -> Floats:
    """The exact cells' weight at each value, with a trace at the stand-ins."""
    mass = np.bincount(sample.first[: sample.known], weight[: sample.known], len(sample.values))
    return np.where(mass > 0, mass, 1e-6 * sample.row_weight)

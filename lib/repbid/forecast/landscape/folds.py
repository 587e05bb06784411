"""The lookback as coarse daily histograms, cut into days to fit on and days to score."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from repbid.arrays import Floats, Ints
from repbid.forecast.landscape.censoring import complete, estimate
from repbid.forecast.landscape.counts import Counts
from repbid.forecast.landscape.rough import FILLING_STRENGTH, Rough
from repbid.forecast.landscape.sample import Sample

HELD_OUT_DAYS = 4
#: The most segment-days that are scored.
MOST_HISTOGRAMS = 60_000


def recency(age: Floats | Ints, half_life: float) -> Floats:
    """A day's weight. The floor keeps a segment that was seen only long ago."""
    return np.maximum(0.5 ** (age / half_life), 1e-3)


@dataclass(frozen=True)
class Folds:
    """Each of the latest days is a fold, to be forecast from the days before it."""

    ages: Ints
    segments: Ints  #: Those that are scored.
    daily: Floats  #: (ages, segments, bins) auctions, with the bounds filled in.
    row_weight: float  #: The weight of one logged row.
    noise: float  #: How many times the filling in multiplies a day's sampling variance.

    @classmethod
    def of(cls, sample: Sample, rough: Rough) -> "Folds":
        """The sample's daily histograms, on the coarse grid of ``rough``."""
        ages = np.flatnonzero(np.bincount(sample.age))
        segments = _scored_segments(sample, MOST_HISTOGRAMS // len(ages))
        shape = len(ages), len(segments)
        row = np.full((ages[-1] + 1, len(sample.unpriced)), -1)
        row[np.ix_(ages, segments)] = np.arange(np.prod(shape)).reshape(shape)
        days = rough.by_day.grouped(row.ravel(), shape[0] * shape[1])
        if rough.probability is not None:
            daily, noise = _filled_in(days, rough.probability[segments], FILLING_STRENGTH * sample.row_weight)
        else:
            daily, noise = np.vstack([dense.exact for _, dense in days.dense_blocks()]), 1.0
        return cls(ages, segments, daily.reshape(*shape, -1), sample.row_weight, noise)

    @cached_property
    def test(self) -> Floats:
        """(folds, segments, bins): the held-out days or, with only one day, a fixed quarter of its rows."""
        if len(self.ages) > 1:
            return self.daily[: min(HELD_OUT_DAYS, len(self.ages) - 1)]
        rows = np.clip(np.rint(self.daily / self.row_weight), 1, 1e15).astype(np.int64)
        return self.daily * (np.random.default_rng(0).binomial(rows, 0.25) / rows)

    def train(self, half_life: float) -> Floats:
        """For each fold, the weighted sum of the days before it."""
        if len(self.ages) == 1:
            return self.daily - self.test
        lag = self.ages - self.ages[1 : len(self.test) + 1, None]
        return np.tensordot(np.where(lag >= 0, recency(np.abs(lag), half_life), 0), self.daily, 1)


def _scored_segments(sample: Sample, most: int) -> Ints:
    """All segments or, if there are over ``most``, the largest and an even spread of the others."""
    count = len(sample.unpriced)
    if count <= most:
        return np.arange(count)
    by_size = np.argsort(-np.bincount(sample.segment, sample.auctions, count), kind="stable")
    spaced = np.linspace(most // 4, count - 1, most - most // 4).astype(np.intp)
    return np.sort(np.concatenate([by_size[: most // 4], by_size[spaced]]))


def _filled_in(days: Counts, prior: Floats, strength: float) -> tuple[Floats, float]:
    segment = np.arange(days.rows) % len(prior)
    daily, variance = np.empty((days.rows, days.bins)), 0.0
    for block, dense in days.dense_blocks():
        borrowed = prior[segment[block]]
        daily[block] = complete(dense, estimate(dense, borrowed, strength, tolerance=1e-2))
        # A bin's filled-in count is only as sure as the few exact prices that it was scaled up from.
        variance += (daily[block] ** 2 / (dense.exact + strength * borrowed + 1e-300)).sum()
    return daily, max(variance / daily.sum(), 1.0)

"""The publisher's price grid: heavy prices and 0 stay exact, and each bin stands at its true mean."""

from dataclasses import dataclass

import numpy as np

from repbid.arrays import Floats, Ints
from repbid.forecast.landscape.sample import Sample

#: A price is *heavy* if it holds this share of the publisher's auctions, or this share of a segment's.
HEAVY_IN_PUBLISHER, HEAVY_IN_SEGMENT = 0.005, 0.05
#: Rows at one price before it can count as heavy in a segment.
HEAVY_ROWS = 10


@dataclass(frozen=True)
class PriceGrid:
    """A partition of a sample's values into runs."""

    prices: Floats  #: (K,) each bin's mean.
    bin: Ints  #: For each value.
    position: Floats  #: For each value, its bin plus the share of the bin that lies under it; then K.


def make_grid(values: Floats, mass: Floats, points: int, exact: Ints) -> PriceGrid:
    """Merge ``values``, which have positive ``mass``, into at most ``points`` bins.

    Half of the bins are spread by mass, so that none holds much, and half by the price's logarithm,
    so that none is wide. No bin reaches across 0 or a value in ``exact``.
    """
    under = np.cumsum(mass) - mass
    opens = np.ones(len(values), bool)
    if len(values) > points:
        alone = np.zeros(len(values), bool)
        alone[0] = values[0] == 0
        alone[exact] = True
        light = np.cumsum(np.where(alone, 0, mass))
        # Capping the gaps stops a few wild prices from using up the bins.
        logs = np.log(values + (values * mass).sum() / mass.sum() / 50)
        width = np.cumsum(np.minimum(np.diff(logs, prepend=logs[0]), 0.25))
        measure = light / (light[-1] or 1) + width / (width[-1] or 1)
        # Each of those takes a bin, and each run of them may split another.
        bins = points - int(alone.sum()) - int((alone[1:] & ~alone[:-1]).sum())
        label = np.minimum((measure * (bins / 2)).astype(np.intp), bins - 1)
        opens[1:] = (label[1:] != label[:-1]) | alone[1:] | alone[:-1]
    starts = np.flatnonzero(opens)
    ends = np.append(starts[1:], len(values)) - 1
    index = np.repeat(np.arange(len(starts)), ends + 1 - starts)
    total = np.add.reduceat(mass, starts)
    prices = np.clip(np.add.reduceat(mass * values, starts) / total, values[starts], values[ends])
    within = np.minimum((under - under[starts][index]) / total[index], 1)
    return PriceGrid(prices, index, np.append(index + within, len(starts)))


def heavy_values(sample: Sample, size: Floats, weight: Floats, mass: Floats, most: int) -> Ints:
    """The values that hold much of the publisher's traffic or of one segment's; the heaviest ``most``.

    ``size`` is for each segment, ``weight`` for each exact cell, and ``mass`` for each value. All three
    include the hidden auctions.
    """
    value, segment = sample.first[: sample.known], sample.segment[: sample.known]
    rows = np.bincount(value, sample.auctions[: sample.known], len(mass)) / sample.row_weight
    heavy = (mass >= HEAVY_IN_PUBLISHER * mass.sum()) & (rows > 0)

    undecided = np.where(heavy | (rows < HEAVY_ROWS), 0, mass)
    cell = np.flatnonzero(undecided[value] >= HEAVY_IN_SEGMENT * size[segment])
    pairs, pair = np.unique(segment[cell] * len(mass) + value[cell], return_inverse=True)
    pair_segment, pair_value = np.divmod(pairs, len(mass))
    pair_mass = np.bincount(pair, weight[cell])
    pair_rows = np.bincount(pair, sample.auctions[cell]) / sample.row_weight
    heavy[pair_value[(pair_mass >= HEAVY_IN_SEGMENT * size[pair_segment]) & (pair_rows >= HEAVY_ROWS)]] = True

    found = np.flatnonzero(heavy)
    return found[np.argsort(-mass[found], kind="stable")[:most]]

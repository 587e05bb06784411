"""Sparse segments borrow from the segments that share their values.

The publisher's traffic is split by one attribute after another, until each group is one segment. With c a
group's own counts by price, its landscape is

    (c + strength * prior) / (sum of c + strength),

which is the posterior mean under a Dirichlet prior (MacKay and Peto, "A Hierarchical Dirichlet Language
Model", 1995, smooth counts in the same way). The prior is the landscape of the group that it was split
from, times (found / expected)^lean in each band of prices. There, *found* is the distribution of all traffic
with the new attribute's value, and *expected* is what that traffic's parent groups would give. So the prior
for tablets in a small region is that region's landscape, leaning the way that tablets lean everywhere.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np
from scipy.sparse import csr_array

from repbid.arrays import Floats, Ints
from repbid.forecast.landscape.censoring import estimate, normalized
from repbid.forecast.landscape.counts import Counts


@dataclass(frozen=True)
class Step:
    """One split, and how much its groups borrow."""

    attribute: int
    strength: float  #: Auctions that each group draws from its prior.
    lean: float = 0.0  #: From 0 to 1: how far the prior follows the value's own prices.
    value_strength: float = 0.0  #: Auctions that each value draws from the groups that it is found in.


@dataclass(frozen=True)
class Split:
    """The groups after a split."""

    group: Ints  #: For each segment.
    parent: Ints  #: For each group, the group that it came from.
    value: Ints  #: For each group, its value of the attribute.


def attribute_codes(segments: Sequence[str]) -> list[Ints]:
    """For each attribute that varies, a number for each segment's value."""
    codes = []
    for column in zip_longest(*(key.split(";") for key in segments)):
        numbers: dict[str, int] = {}
        code = np.array([numbers.setdefault(value, len(numbers)) for value in column], np.intp)
        if len(numbers) > 1:
            codes.append(code)
    return codes


def splits(codes: Sequence[Ints]) -> Iterator[Split]:
    """Split by each attribute in turn."""
    group: Ints | int = 0
    for code in codes:
        values = int(code.max()) + 1
        keys, group = np.unique(group * values + code, return_inverse=True)
        yield Split(group, keys // values, keys % values)


def leaning(found: Floats, expected: Floats) -> Floats:
    """How many times likelier each band of prices is for a value than for the groups it is found in."""
    return (found + 1e-9) / (expected + 1e-9)


def borrow(
    counts: Counts, codes: Sequence[Ints], steps: Sequence[Step], pooled: Floats, band: Ints, steadying: float
) -> Floats:
    """(n, K): each segment's landscape. ``band`` numbers the coarse bands in which a prior leans."""
    _, band_starts, band = np.unique(band, return_index=True, return_inverse=True)
    landscapes = pooled if steps else np.repeat(pooled, counts.rows, 0)
    for step, split in zip(steps, splits([codes[step.attribute] for step in steps]), strict=True):
        tilt = _tilt(counts, codes[step.attribute], step, split, landscapes, band_starts, steadying)
        if step is steps[-1]:
            # Each group is now one segment. Numbering them as segments saves a copy of the result.
            groups, parent, value = counts, split.parent[split.group], split.value[split.group]
        else:
            groups, parent, value = counts.grouped(split.group), split.parent, split.value
        parents, landscapes = landscapes, np.empty((groups.rows, groups.bins))
        for block, dense in groups.dense_blocks():
            prior = parents[parent[block]]
            if tilt is not None:
                prior = normalized(prior * tilt[value[block]][:, band])
            landscapes[block] = estimate(dense, prior, step.strength, steadying)
    return landscapes


def _tilt(
    counts: Counts, code: Ints, step: Step, split: Split, parents: Floats, band_starts: Ints, steadying: float
) -> Floats | None:
    """(values, bands): the factors that turn a parent's landscape into a prior."""
    if not step.lean:
        return None
    values = counts.grouped(code)
    mix = csr_array((counts.size, (code, split.parent[split.group])), (values.rows, len(parents)))
    tilt = np.empty((values.rows, len(band_starts)))
    for block, dense in values.dense_blocks():
        expected = normalized(mix[block] @ parents + 1e-100 * parents[:1])
        found = estimate(dense, expected, step.value_strength, steadying)
        tilt[block] = leaning(*(np.add.reduceat(part, band_starts, 1) for part in (found, expected)))
    return tilt**step.lean

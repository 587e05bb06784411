"""Array operations on many short rows that are stored end to end, with ``offsets`` between them."""

from collections.abc import Iterator

import numpy as np

from repbid.arrays import Floats, Ints

#: The work in one batch of segments. It keeps temporary arrays in the processor's cache.
BATCH_ENTRIES = 100_000


def offsets_of(lengths: Ints) -> Ints:
    """Where each row starts, and then where the last one ends."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def run_offsets(labels: Ints) -> Ints:
    """The offsets of the runs of equal labels."""
    if len(labels) == 0:
        return np.zeros(1, np.int64)
    return np.concatenate(([0], np.flatnonzero(labels[1:] != labels[:-1]) + 1, [len(labels)]))


def row_numbers(offsets: Ints) -> Ints:
    """The row of each element."""
    return np.arange(len(offsets) - 1).repeat(offsets[1:] - offsets[:-1])


def ranges(first: Ints, lengths: Ints) -> tuple[Ints, Ints]:
    """``arange(f, f + n)`` for each ``f`` and ``n``, end to end, and the offsets."""
    offsets = offsets_of(lengths)
    return np.arange(offsets[-1]) + (first - offsets[:-1]).repeat(lengths), offsets


def sums_before(values: Floats, offsets: Ints) -> Floats:
    """For each element, the sum of the earlier ones in its row. No row may be empty.

    The running sum is brought back to zero between rows, so a tiny row keeps its precision after a large one.
    """
    steps = np.zeros(len(values))
    steps[1:] = values[:-1]
    starts = offsets[:-1]
    steps[starts] = 0.0
    steps[starts[1:]] = -np.add.reduceat(steps, starts)[:-1]
    sums = steps.cumsum()
    return sums - sums[starts].repeat(offsets[1:] - starts)


def sums_onward(values: Floats, offsets: Ints) -> Floats:
    """For each element, the sum of it and the later ones in its row, leaving out the row's last."""
    arriving = np.concatenate(([0.0], values[:-1]))
    return sums_before(arriving[::-1], offsets[-1] - offsets[::-1])[::-1]


def order_within(group: Ints, values: Floats) -> Ints:
    """The order that sorts by group and then by value; several times faster than ``lexsort``."""
    order = values.argsort()
    narrow = group.astype(np.min_scalar_type(group.max(initial=0)))
    return order[narrow[order].argsort(kind="stable")]


def merge(group: Ints, values: Floats) -> tuple[Ints, Floats, Ints]:
    """The distinct (group, value) pairs in order, and each input's place among them."""
    order = order_within(group, values)
    group, values = group[order], values[order]
    new = np.ones(len(order), bool)
    new[1:] = (group[1:] != group[:-1]) | (values[1:] != values[:-1])
    place = np.empty_like(order)
    place[order] = new.cumsum() - 1
    return group[new], values[new], place


def batches(offsets: Ints, work: Ints) -> Iterator[slice]:
    """Slices of whole rows, each with about ``BATCH_ENTRIES`` of the rows' ``work``."""
    bounds = offsets[run_offsets(offsets_of(work)[:-1] // BATCH_ENTRIES)].tolist()
    return map(slice, bounds[:-1], bounds[1:])

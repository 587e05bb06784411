"""Weighted auctions on a price grid: sparse for all rows, and dense for a block of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from repbid.arrays import Floats, Ints
from repbid.forecast.landscape.grid import PriceGrid
from repbid.forecast.landscape.sample import Sample

#: Dense work is done on about this many numbers at a time, which fit in the processor's cache.
BLOCK = 1 << 15


def row_blocks(rows: int, bins: int) -> Iterator[slice]:
    """Cut rows into blocks that bound the memory of dense work."""
    step = max(1, BLOCK // bins)
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))


@dataclass(frozen=True)
class Ranges:
    """Auctions whose price is in the bins from ``first`` up to but not including ``stop``."""

    row: Ints
    first: Ints
    stop: Ints
    weight: Floats

    def part(self, chosen: Ints | slice, first_row: int) -> "Ranges | None":
        """Some of the ranges, with rows counted from ``first_row``; None if there are none."""
        row = self.row[chosen] - first_row
        return Ranges(row, self.first[chosen], self.stop[chosen], self.weight[chosen]) if len(row) else None


@dataclass(frozen=True)
class DenseCounts:
    """What is known of the prices in some rows. The arrays are (rows, K); None stands for all zeros."""

    exact: Floats
    at_most: Floats | None = None  #: The price is in this bin or a lower one.
    at_least: Floats | None = None  #: The price is in this bin or a higher one.
    between: Ranges | None = None

    @property
    def censored(self) -> bool:
        """Whether any auction has only bounds."""
        return not (self.at_most is None and self.at_least is None and self.between is None)

    @cached_property
    def size(self) -> Floats:
        """(rows, 1): the weight of all auctions."""
        size = sum(part.sum(1) for part in (self.exact, self.at_most, self.at_least) if part is not None)
        if self.between is not None:
            size = size + np.bincount(self.between.row, self.between.weight, len(self.exact))
        return np.asarray(size)[:, None]


@dataclass(frozen=True)
class Counts:
    """A sample's cells on a grid, each assigned to a row: the sparse form of a ``DenseCounts``."""

    rows: int
    bins: int
    sides: int  #: 1 if ``column`` has only exact prices, or else 3.
    row: Ints  #: A negative row leaves the entry out.
    column: Ints  #: The bin, plus K for ``at_most`` and 2K for ``at_least``.
    weight: Floats
    between: Ranges

    @classmethod
    def of(cls, sample: Sample, grid: PriceGrid, weight: Floats, row: Ints, rows: int) -> "Counts":
        """Put each of the sample's cells, with its ``weight``, in its ``row``."""
        known, bins = sample.known, len(grid.prices)
        start, end = grid.position[sample.first[known:]], grid.position[sample.stop]
        is_closed = (start > 0) & (end < bins)
        closed, half_open = np.flatnonzero(is_closed), np.flatnonzero(~is_closed)

        low, high = np.rint(start[closed]).astype(np.intp), np.rint(end[closed]).astype(np.intp)
        middle = np.minimum((start[closed] + end[closed]) / 2, bins - 1).astype(np.intp)
        low = np.where(low < high, low, middle)
        between = Ranges(row[known:][closed], low, np.maximum(high, low + 1), weight[known:][closed])

        entries = row[:known], grid.bin[sample.first[:known]], weight[:known]
        if not len(half_open):
            return cls(rows, bins, 1, *entries, between)
        # A bound inside a bin is shared between the bin's two edges, as in a life table.
        start, end = start[half_open], end[half_open]
        row, weight = row[known:][half_open], weight[known:][half_open]
        position = np.where(start > 0, 2 * bins + np.minimum(start, bins - 1), bins + np.maximum(end - 1, 0))
        column = position.astype(np.intp)
        upper = weight * (position - column)
        return cls(
            rows,
            bins,
            3,
            np.concatenate([entries[0], row, row]),
            np.concatenate([entries[1], column, column + (upper > 0)]),
            np.concatenate([entries[2], weight - upper, upper]),
            between,
        )

    @cached_property
    def size(self) -> Floats:
        """(rows,): the weight of all auctions. No entry may be left out."""
        parts = (self.row, self.weight), (self.between.row, self.between.weight)
        return np.sum([np.bincount(row, weight, self.rows) for row, weight in parts], 0, float)

    def grouped(self, group: Ints, rows: int | None = None) -> "Counts":
        """Merge the rows that have the same ``group``, and leave out those where it is negative."""
        between = replace(self.between, row=group[self.between.row])
        rows = int(group.max(initial=0)) + 1 if rows is None else rows
        return replace(self, rows=rows, row=group[self.row], between=between)

    def pooled(self) -> DenseCounts:
        """All rows as one."""
        return next(self.grouped(np.zeros(self.rows, np.intp)).dense_blocks())[1]

    def dense_blocks(self) -> Iterator[tuple[slice, DenseCounts]]:
        """The dense form, a block of rows at a time."""
        blocks, width = list(row_blocks(self.rows, self.bins)), self.sides * self.bins
        entries, ranges = _by_block(self.row, blocks), _by_block(self.between.row, blocks)
        for block, entry, closed in zip(blocks, entries, ranges, strict=True):
            slot = (self.row[entry] - block.start) * width + self.column[entry]
            flat = np.bincount(slot, self.weight[entry], (block.stop - block.start) * width)
            by_side = flat.reshape(-1, self.sides, self.bins).swapaxes(0, 1)
            exact, *sides = np.ascontiguousarray(by_side, float)
            at_most, at_least = [side if side.any() else None for side in sides] or (None, None)
            yield block, DenseCounts(exact, at_most, at_least, self.between.part(closed, block.start))


def _by_block(row: Ints, blocks: list[slice]) -> Sequence[Ints | slice]:
    """The entries in each block."""
    if not len(row) or (len(blocks) == 1 and row.min() >= 0):
        return [slice(None)] * len(blocks)
    # Block 0 is for the negative rows. NumPy sorts narrow integers in linear time.
    block = (row // blocks[0].stop + 1).astype(np.min_scalar_type(len(blocks)))
    ends = np.cumsum(np.bincount(block, minlength=len(blocks) + 1))
    return np.split(np.argsort(block, kind="stable"), ends[:-1])[1:]

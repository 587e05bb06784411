"""Weighted auctions on a price grid: sparse for all rows, and dense for a block of them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from repbid.arrays import Bools, Floats, Ints
from repbid.landscape.grid import Grid
from repbid.landscape.sample import Sample

#: Dense work is done on about this many numbers at a time.
BLOCK = 1 << 20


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


@dataclass(frozen=True)
class Tally:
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
    """A sample's cells on a grid, each assigned to a row. The exact cells come first."""

    rows: int
    bins: int
    row: Ints  #: A negative row leaves the cell out.
    weight: Floats
    bin: Ints  #: For the exact cells.
    start: Floats  #: For the censored cells, with ``end``: grid positions, which may fall inside a bin.
    end: Floats

    @classmethod
    def of(cls, sample: Sample, grid: Grid, weight: Floats) -> "Counts":
        """One row for each segment."""
        exact, first = sample.first[: sample.known], sample.first[sample.known :]
        start, end = grid.position[first], grid.position[sample.stop]
        return cls(
            len(sample.unpriced), len(grid.prices), sample.segment, weight, grid.bin[exact], start, end
        )

    def grouped(self, group: Ints) -> "Counts":
        """Merge the rows that have the same ``group``."""
        return replace(self, rows=int(group.max(initial=0)) + 1, row=group[self.row])

    def pooled(self) -> Tally:
        """All rows as one."""
        return self.grouped(np.zeros(self.rows, np.intp)).tally()

    def tally(self, block: slice | None = None) -> Tally:
        """The dense form of a block of rows."""
        first, stop = (0, self.rows) if block is None else (block.start, block.stop)
        known, bins, rows = len(self.bin), self.bins, stop - first
        inside = (self.row >= first) & (self.row < stop)
        exact, bounded = (slice(None),) * 2 if inside.all() else (inside[:known], inside[known:])

        def add_up(row: Ints, column: Ints, weight: Floats) -> Floats:
            return (
                np.bincount(row * bins + column, weight, rows * bins)
                .astype(float, copy=False)
                .reshape(-1, bins)
            )

        seen = add_up(self.row[:known][exact] - first, self.bin[exact], self.weight[:known][exact])
        row, weight = self.row[known:][bounded] - first, self.weight[known:][bounded]
        start, end = self.start[bounded], self.end[bounded]

        def one_sided(chosen: Bools, position: Floats) -> Floats | None:
            # A bound inside a bin is shared between the bin's two edges, as in a life table.
            if not chosen.any():
                return None
            position = np.clip(position[chosen], 0, bins - 1)
            column = position.astype(np.intp)
            part_row, part = row[chosen], weight[chosen]
            upper = part * (position - column)
            return add_up(part_row, column, part - upper) + add_up(
                part_row, np.minimum(column + 1, bins - 1), upper
            )

        below = start == 0
        above = ~below & (end == bins)
        closed, ranges = ~below & ~above, None
        if closed.any():
            low, high = np.rint(start[closed]).astype(np.intp), np.rint(end[closed]).astype(np.intp)
            low = np.where(low < high, low, np.minimum((start + end)[closed] / 2, bins - 1).astype(np.intp))
            ranges = Ranges(row[closed], low, np.maximum(high, low + 1), weight[closed])
        return Tally(seen, one_sided(below, end - 1), one_sided(above, start), ranges)

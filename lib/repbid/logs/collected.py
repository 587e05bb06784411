"""The histograms on the driver: compact in Arrow, and unpacked for one publisher at a time."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from repbid.arrays import Ints
from repbid.logs.histograms import CELLS, HOURS, KEYS, LOG_UNITS, PRICES
from repbid.logs.scan.bins import WEIGHT_UNITS, decode
from repbid.logs.scan.times import EPOCH
from repbid.model.histogram import NO_CONTRACT, Cells, HourlyCounts
from repbid.model.labeling import Labeling

#: A look through all of Spark's batches has a fixed cost, so small publishers share one up to this size.
BLOCK_BYTES = 8 << 20


class Merged(NamedTuple):
    """Histograms with distinct keys, in order, and their cells, in order of histogram and code."""

    keys: pa.Table  #: ``KEYS``, and the ``rows`` behind each.
    histogram: Ints  #: For each cell, a row of ``keys``.
    code: Ints
    weight: Ints
    excess: Ints


def merge(rows: pa.Table) -> Merged:
    """Add up histograms that have the same keys. The order of the rows and of their cells plays no part."""
    rows = rows.sort_by([(key, "ascending") for key in KEYS])
    is_first = np.arange(rows.num_rows) == 0
    for key in KEYS:
        is_first[1:] |= pc.not_equal(rows[key][1:], rows[key][:-1]).to_numpy()
    firsts = np.flatnonzero(is_first)
    keys = rows.select(KEYS).take(firsts)
    keys = keys.append_column("rows", pa.array(np.add.reduceat(rows["rows"].to_numpy(), firsts)))
    histogram = np.repeat(np.cumsum(is_first) - 1, pc.list_value_length(rows["codes"]).to_numpy())
    code, weight, excess = (pc.list_flatten(rows[name]).to_numpy() for name in CELLS)
    coded = pa.array(code).dictionary_encode()
    rank = np.argsort(np.argsort(coded.dictionary.to_numpy()))[coded.indices.to_numpy()]
    place = histogram * len(coded.dictionary) + rank
    order = np.argsort(place)
    starts = np.flatnonzero(np.diff(place[order], prepend=-1))
    weight, excess = np.add.reduceat(weight[order], starts), np.add.reduceat(excess[order], starts)
    held = weight > 0
    cell = order[starts[held]]
    return Merged(keys, histogram[cell], code[cell], weight[held], excess[held])


class Publishers(Mapping[str, Cells]):
    """Each publisher's cells, built when they are asked for."""

    def __init__(self, rows: pa.Table, labeling_of: Callable[[str], Labeling] = lambda _: Labeling()) -> None:
        self._labeling_of = labeling_of
        rows = rows.select(["fault", *KEYS, *CELLS, "hours", "rows"])
        names, number = _numbered(rows["publisher"])
        self._numbers = {name: index for index, name in enumerate(names)}
        self._order = np.argsort(number, kind="stable")
        self._starts = np.append(0, np.cumsum(np.bincount(number)))
        self._batches = rows.to_batches()
        self._block_rows = BLOCK_BYTES * rows.num_rows // max(rows.nbytes, 1)
        self._block = range(0), rows.slice(0, 0)

    def __iter__(self) -> Iterator[str]:
        return iter(self._numbers)

    def __len__(self) -> int:
        return len(self._numbers)

    def __contains__(self, name: object) -> bool:
        return name in self._numbers

    def rows(self, name: str) -> pa.Table:
        """One publisher's histograms. It is quickest to ask for the publishers in order."""
        number, (held, block) = self._numbers[name], self._block
        start, end = self._starts[number : number + 2].tolist()
        if start not in held:
            stop = self._starts[self._starts.searchsorted(start + self._block_rows, "right") - 1]
            held = range(start, max(end, stop))
            block = _taken(self._batches, self._order[held.start : held.stop])
            self._block = held, block
        return block.slice(start - held.start, end - start)

    def __getitem__(self, name: str) -> Cells:
        rows = self.rows(name)
        keys, histogram, code, weight, excess = merge(of_kind(rows, PRICES))
        is_used = np.bincount(histogram, minlength=keys.num_rows) > 0
        keys, histogram = keys.filter(is_used), (np.cumsum(is_used) - 1)[histogram]
        segments, segment = _numbered(keys["segment"])
        contracts, contract = _numbered(keys["contract_id"])
        if contracts[:1] == ("",):
            contracts, contract = contracts[1:], np.where(contract == 0, NO_CONTRACT, contract - 1)
        low, high = decode(code, keys["floor"].to_numpy()[histogram], weight, excess)
        days, index = np.unique(_ordinals(rows), return_inverse=True)
        masks = np.zeros(len(days), np.int64)
        np.bitwise_or.at(masks, index, rows["hours"].to_numpy())
        return Cells(
            segments=segments,
            contracts=contracts,
            day=_ordinals(keys)[histogram],
            segment=segment[histogram],
            contract=contract[histogram],
            low=low,
            high=high,
            auctions=weight / WEIGHT_UNITS,
            hours=dict(zip(days.tolist(), masks.tolist(), strict=True)),
            # Logs that have dates but no times put every row at midnight.
            hourly=_hourly(of_kind(rows, HOURS), segments) if masks.max() > 1 else HourlyCounts.empty(),
            labeling=self._labeling_of(name),
        )


def of_kind(rows: pa.Table, kind: int) -> pa.Table:
    """The histograms of ``PRICES``, or those of ``HOURS``."""
    return rows.filter(pc.equal(rows["fault"], kind))


def _hourly(rows: pa.Table, segments: tuple[str, ...]) -> HourlyCounts:
    """Join each hour's two cells: that of the auctions with a price, and that of the others."""
    keys, histogram, code, weight, logs = merge(rows)
    hour, is_priced = np.divmod(code, 2)
    starts = np.flatnonzero(np.diff(histogram * 24 + hour, prepend=-1))
    segment = pc.index_in(keys["segment"], pa.array(segments, pa.string())).fill_null(0).to_numpy()
    return HourlyCounts(
        day=_ordinals(keys)[histogram[starts]],
        segment=segment[histogram[starts]],
        hour=hour[starts].astype(np.int32),
        auctions=np.add.reduceat(weight, starts) / WEIGHT_UNITS,
        priced=np.add.reduceat(weight * is_priced, starts) / WEIGHT_UNITS,
        log_price=np.add.reduceat(logs, starts) / LOG_UNITS,
    )


def _taken(batches: list[pa.RecordBatch], rows: Ints) -> pa.Table:
    """Some rows of a table. Arrow's own ``take`` would first copy the whole of it into one piece."""
    firsts, ascending = np.cumsum([0, *map(len, batches)]), np.sort(rows)
    groups = np.split(ascending, ascending.searchsorted(firsts[1:-1]))
    parts = [batch.take(group - first) for batch, group, first in zip(batches, groups, firsts, strict=False)]
    return pa.Table.from_batches(parts).take(ascending.searchsorted(rows))


def _ordinals(rows: pa.Table) -> Ints:
    return rows["day"].cast(pa.int32()).to_numpy() + EPOCH.toordinal()


def _numbered(labels: pa.ChunkedArray) -> tuple[tuple[str, ...], Ints]:
    distinct = pc.unique(labels).sort()
    return tuple(distinct.to_pylist()), pc.index_in(labels, distinct).to_numpy()

"""Turns rows of ``bid_tables`` into arrays, and refuses those that break the table's rules."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, date, datetime
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from repbid.arrays import Ints
from repbid.bidding.curves import BidCurves
from repbid.bidding.ragged import offsets_of, row_numbers
from repbid.errors import StoreError
from repbid.model.contract import OPEN_END, Contract
from repbid.model.dayparts import DayParts
from repbid.serving.requests import as_array, encode
from repbid.tables.bids import BID_TABLES, FORMAT_2_COLUMNS


def latest_rows(rows: pa.Table, day: date) -> Iterable[pa.Table]:
    """For each publisher in turn, the rows of its latest plan for ``day`` or before, with every column."""
    schema = pa.schema([(column.name, column.type) for column in BID_TABLES.columns])
    for column in FORMAT_2_COLUMNS:
        if column.name not in rows.column_names:
            rows = rows.append_column(column.name, pa.nulls(len(rows), column.type))
    if lacking := [name for name in schema.names if name not in rows.column_names]:
        raise StoreError(f"The rows lack {', '.join(lacking)}. Give all the columns of bid_tables.")
    if len(rows) == 0:
        return []
    rows = rows.select(schema.names).cast(schema)
    publishers, publisher = encode(rows["publisher"])
    dates, day_of_row = encode(rows["plan_date"])
    ordinal = np.array([planned.toordinal() if planned <= day else -1 for planned in dates])[day_of_row]
    latest = np.zeros(len(publishers), np.int64)
    np.maximum.at(latest, publisher, ordinal)
    chosen = np.flatnonzero(ordinal == latest[publisher])
    chosen = chosen[publisher[chosen].argsort(kind="stable")]
    offsets = offsets_of(np.bincount(publisher[chosen], minlength=len(publishers)))
    groups = (chosen[start:stop] for start, stop in pairwise(offsets) if stop > start)
    # Taking from a column in many chunks would join them all, once for each publisher.
    rows = rows.combine_chunks()
    return (take(rows, group) for group in groups)


def take(rows: Any, indices: Ints) -> Any:
    """``rows.take(indices)``, without the import of pandas that Arrow makes to convert an array."""
    buffer = pa.py_buffer(np.ascontiguousarray(indices, np.int64))
    return rows.take(pa.Array.from_buffers(pa.int64(), len(indices), [None, buffer]))


def sorted_codes(column: pa.ChunkedArray) -> tuple[list[str], Ints]:
    """A column's distinct texts in sorted order, and each row's place among them."""
    texts, code = encode(column)
    order = sorted(range(len(texts)), key=texts.__getitem__)
    return [texts[index] for index in order], np.argsort(order)[code]


def _pairs(numbers: Sequence[int] | None) -> tuple[tuple[int, int], ...]:
    numbers = numbers or ()
    if len(numbers) % 2:
        raise StoreError(f"In bid_tables, {numbers} should be pairs of minutes. Rerun the day.")
    return tuple(zip(numbers[::2], numbers[1::2], strict=True))


def read_flights(rows: pa.Table) -> list[Contract]:
    """From one row of each contract, a ``Contract`` that holds only its dates, times and day parts."""

    def instants(name: str) -> list[datetime | None]:
        micros = rows[name].cast(pa.int64()).to_pylist()
        return [None if count is None else datetime.fromtimestamp(count / 1e6, UTC) for count in micros]

    terms = rows.select(["contract_id", "publisher", "plan_date", "end_date", "dayparts"]).to_pydict()
    return [
        Contract(
            name,
            publisher,
            first,
            last or OPEN_END,
            0,
            start_time=start,
            end_time=end,
            dayparts=DayParts(_pairs(parts)),
        )
        for name, publisher, first, last, parts, start, end in zip(
            *terms.values(), instants("start_time"), instants("end_time"), strict=True
        )
    ]


def number_periods(
    minutes: pa.ChunkedArray, segment: Ints, first_free: int
) -> tuple[Ints, Mapping[tuple[tuple[int, int], ...], Mapping[int, int]]]:
    """Number the groups of rows that bid against each other: those of one segment and period of the day.

    Returns each row's group and, for each period's minutes, the group of each segment that has the period.
    Rows that hold all day take their segment's number, and periods take numbers from ``first_free`` on. A row
    that holds all day in a segment with periods would be a second row for those minutes, and gets -1.
    """
    if minutes.null_count == len(minutes):
        return segment, {}
    keys = [
        (number, None if spans is None else _pairs(spans))
        for number, spans in zip(segment.tolist(), minutes.to_pylist(), strict=True)
    ]
    periods: dict[Any, dict[int, int]] = defaultdict(dict)
    numbers: dict[Any, int] = {}
    for count, (number, spans) in enumerate(sorted({key for key in keys if key[1] is not None})):
        numbers[number, spans] = periods[spans][number] = first_free + count
        numbers[number, None] = -1
    return np.array([numbers.get(key, key[0]) for key in keys], np.int64), periods


def read_curves(rows: pa.Table) -> BidCurves:
    """The rows' bid curves. Raises ``StoreError`` if one is not a distribution."""
    bids, cdfs = rows["bid_cpm"].combine_chunks(), rows["cdf"].combine_chunks()
    flat_bids, flat_cdfs = bids.flatten(), cdfs.flatten()
    place = f"a row of {rows['publisher'][0].as_py()!r}"
    if not any(part.null_count for part in (bids, cdfs, flat_bids, flat_cdfs)):
        lengths = as_array(bids.value_lengths())
        if lengths.min() > 0 and np.array_equal(lengths, as_array(cdfs.value_lengths())):
            offsets, bid, cdf = offsets_of(lengths), as_array(flat_bids), as_array(flat_cdfs)
            sound = np.append((bid[1:] > bid[:-1]) & (cdf[1:] >= cdf[:-1]), True)
            sound[offsets[1:] - 1] = cdf[offsets[1:] - 1] == 1
            sound &= (cdf >= 0) & (bid >= 0) & (bid < np.inf)
            if sound.all():
                return BidCurves(offsets, bid, cdf)
            row = rows.slice(row_numbers(offsets)[sound.argmin()], 1).to_pylist()[0]
            place = f"the row of {row['publisher']!r}, {row['segment']!r} and {row['contract_id']!r}"
    raise StoreError(
        f"In bid_tables, {place} is no distribution: bid_cpm must increase, and cdf must be as long, "
        "never fall and end at 1. Rerun the day."
    )

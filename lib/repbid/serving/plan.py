"""One publisher's rows of ``bid_tables``, checked and arranged for drawing."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import UTC, date, datetime
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from repbid.arrays import Bools, Floats, Ints
from repbid.bidding.curves import BidCurves
from repbid.bidding.ragged import offsets_of, row_numbers
from repbid.errors import StoreError
from repbid.model.contract import OPEN_END, Contract
from repbid.model.dayparts import DayParts
from repbid.model.labeling import Labeling
from repbid.model.segment import UNSEEN
from repbid.model.targeting import Targeting
from repbid.serving.max_bid import MaxBidSampler
from repbid.serving.requests import Texts, as_array, encode
from repbid.serving.segments import Segments
from repbid.serving.timetable import Stretch, Timetable
from repbid.tables.bids import BID_TABLES, FORMAT_2_COLUMNS

#: Auctions drawn at a time, so that the working arrays stay in the processor's cache.
_BLOCK = 16_384


class Terms(NamedTuple):
    """The limits at which a contract stops bidding. None is no limit."""

    remaining_impressions: int | None
    daily_cap: int | None
    end_date: date | None

    def ended(self, day: date) -> bool:
        """Whether the flight is over by ``day``."""
        return self.end_date is not None and self.end_date < day


class Excluded(NamedTuple):
    """The contracts that are left out of each of many auctions."""

    sets: Bools  #: (sets, contracts)
    of_auction: Ints | None  #: Each auction's row of ``sets``; None if there is only one.


class ServingPlan:
    """One publisher's plan. Only ``is_open`` ever changes."""

    def __init__(self, rows: pa.Table) -> None:
        shared = ["publisher", "plan_date", "run_id", "segment_by", "timezone", "format_version"]
        head = rows.select(shared).slice(0, 1).to_pylist()[0]
        self.publisher: str = head["publisher"]
        self.plan_date: date = head["plan_date"]
        self.run_id: str = head["run_id"]
        self.names: tuple[str, ...] = tuple(head["segment_by"] or ())
        if (head["format_version"] or 1) > BID_TABLES.latest_format:
            raise StoreError(f"The rows have format version {head['format_version']}. Upgrade repbid.")

        # Numbered in sorted order, so that a seed gives the same bids however the rows were read.
        ids, contract = _sorted(*encode(rows["contract_id"]))
        keys, segment = _sorted(*encode(rows["segment"]))
        self.contracts: tuple[str, ...] = tuple(ids)
        self.numbers = {contract_id: number for number, contract_id in enumerate(ids)}
        firsts = _at(rows.drop_columns(["bid_cpm", "cdf"]), np.unique(contract, return_index=True)[1])
        self.terms = [Terms(**row) for row in firsts.select(Terms._fields).to_pylist()]
        #: Whether each contract is still within its limits. The bidder keeps it up to date.
        self.is_open = bytearray(len(ids))

        unseen = np.flatnonzero(segment == (keys.index(UNSEEN) if UNSEEN in keys else -1))
        rules = _at(rows.select(["targeting", "labeling"]), unseen).to_pydict()
        labeling = Labeling.from_json(next(filter(None, rules["labeling"]), None))
        targetings = [Targeting()] * len(ids)
        for number, text in zip(contract[unseen], rules["targeting"], strict=True):
            targetings[number] = Targeting.parse(
                text or "",
                self.names,
                multi_valued=labeling.multi_valued,
                ignore_case=labeling.ignore_case,
                patterns=head["format_version"] == 2,
            )
        self.segments = Segments(self.names, keys, labeling, targetings)

        rivals, periods = _periods(rows["minutes"], segment, len(keys) + 1)
        if len(np.unique(rivals * len(ids) + contract)) < len(rows) or rivals.min() < 0:
            raise StoreError(
                f"bid_tables repeats a segment and contract of {self.publisher!r}. Rerun the day."
            )
        self.timetable = Timetable(_flights(firsts), periods, self.plan_date, head["timezone"] or "UTC")
        order = np.lexsort((contract, rivals))
        count = max(len(keys), rivals.max()) + 1
        self.sampler = MaxBidSampler(_curves(rows).take(order), rivals[order], contract[order], count)

    def values_in(self, key: str) -> Texts:
        """A segment key's value for each of ``names``."""
        return self.segments.labels_in(key)

    def is_stale(self, day: date) -> bool:
        """Whether the plan is an earlier day's, and has a contract that is still in flight."""
        return self.plan_date < day and not all(terms.ended(day) for terms in self.terms)

    def draw(
        self,
        request: Mapping[str, Any],
        may_bid: Callable[[int], object],
        stretch: Stretch | None,
        random: Callable[[], float],
    ) -> tuple[int, float]:
        """The highest bidder in one auction, or ``NO_BID``, and its bid.

        Without a ``stretch``, ``may_bid`` alone decides; that is right only if the timetable is not timed.
        """
        segment = targeted = None
        if not self.segments.has_lists:  # Most requests then hold a segment's labels as they stand.
            try:  # noqa: SIM105 - suppress is too slow here.
                segment = self.segments.known.get(tuple(map(request.get, self.names)))
            except TypeError:
                pass
        if segment is None:
            segment, targeted = self.segments.find(request)
        if stretch is not None:
            segment = stretch.curves.get(segment, segment)
        if targeted is None:
            return self.sampler.draw(segment, may_bid, random)
        return self.sampler.draw(segment, lambda j: may_bid(j) and targeted[j], random)

    def draw_many(
        self,
        rows: Sequence[Texts],
        row: Ints,
        rng: np.random.Generator,
        times: Floats | float | Stretch | None = None,
        *,
        open_on: Callable[[date], bytearray] | None = None,
        excluded: Excluded | None = None,
    ) -> tuple[Ints, Floats]:
        """The highest bidder and its bid in auctions whose values are ``rows[row]``.

        ``times`` are seconds since the epoch. Without them, only contracts that are open for the whole of
        the plan's day bid. ``open_on`` stands in for ``is_open`` where auctions fall on several days.
        """
        segment, rule, targeted = self.segments.find_many(rows)
        if excluded and excluded.of_auction is None:
            targeted, excluded = targeted & ~excluded.sets, None
        winner, bid = np.empty(len(row), np.int64), np.empty(len(row))
        for stretch, blocks in self._stretches(times, len(row)):
            is_open = self.is_open if open_on is None else open_on(stretch.day)
            allowed = targeted & np.array(is_open, bool) & np.frombuffer(stretch.on_air, bool)
            everyone = allowed.all() and not excluded
            curves = np.array(
                [stretch.curves.get(n, n) for n in segment.tolist()] if stretch.curves else segment
            )
            for block in blocks:

                def may_bid(
                    auction: Ints, contract: Ints, block: Any = block, allowed: Bools = allowed
                ) -> Bools:
                    may = allowed[rule[row[block][auction]], contract]
                    if excluded and excluded.of_auction is not None:
                        may &= ~excluded.sets[excluded.of_auction[block][auction], contract]
                    return may

                drawn = self.sampler.draw_many(curves.take(row[block]), None if everyone else may_bid, rng)
                winner[block], bid[block] = drawn
        return winner, bid

    def _stretches(self, times: Any, size: int) -> Iterator[tuple[Stretch, list[Any]]]:
        """Each stretch in which there are auctions, and those auctions in blocks."""
        if size == 0:
            return
        if not isinstance(times, np.ndarray):
            times = self.timetable.all_of(self.plan_date) if times is None else times
            stretch = times if isinstance(times, Stretch) else self.timetable.at(times)
            yield stretch, [slice(start, start + _BLOCK) for start in range(0, size, _BLOCK)]
            return
        order, first = times.argsort(kind="stable"), 0
        ordered = times[order]
        while first < size:
            stretch = self.timetable.at(float(ordered[first]))
            stop = int(ordered.searchsorted(stretch.end))
            yield stretch, [order[start : min(start + _BLOCK, stop)] for start in range(first, stop, _BLOCK)]
            first = stop


def latest_plans(rows: pa.Table, day: date) -> Mapping[str, ServingPlan]:
    """Each publisher's latest plan for ``day`` or before, from rows of ``bid_tables``."""
    schema = pa.schema([(column.name, column.type) for column in BID_TABLES.columns])
    for column in FORMAT_2_COLUMNS:
        if column.name not in rows.column_names:
            rows = rows.append_column(column.name, pa.nulls(len(rows), column.type))
    if lacking := [name for name in schema.names if name not in rows.column_names]:
        raise StoreError(f"The rows lack {', '.join(lacking)}. Give all the columns of bid_tables.")
    if len(rows) == 0:
        return {}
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
    return {plan.publisher: plan for plan in (ServingPlan(_at(rows, group)) for group in groups)}


def _at(rows: Any, indices: Ints) -> Any:
    """``rows.take(indices)``, without the import of pandas that Arrow makes to convert an array."""
    buffer = pa.py_buffer(np.ascontiguousarray(indices, np.int64))
    return rows.take(pa.Array.from_buffers(pa.int64(), len(indices), [None, buffer]))


def _sorted(texts: list[str], code: Ints) -> tuple[list[str], Ints]:
    order = sorted(range(len(texts)), key=texts.__getitem__)
    return [texts[index] for index in order], np.argsort(order)[code]


def _pairs(numbers: Sequence[int] | None) -> tuple[tuple[int, int], ...]:
    numbers = numbers or ()
    if len(numbers) % 2:
        raise StoreError(f"In bid_tables, {numbers} should be pairs of minutes. Rerun the day.")
    return tuple(zip(numbers[::2], numbers[1::2], strict=True))


def _flights(rows: pa.Table) -> list[Contract]:
    """From one row of each contract, as much of it as says when it may bid."""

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


def _periods(
    minutes: pa.ChunkedArray, segment: Ints, first_free: int
) -> tuple[Ints, Mapping[tuple[tuple[int, int], ...], Mapping[int, int]]]:
    """Number the sets of rows that bid against each other, and say which are in force in which minutes.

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


def _curves(rows: pa.Table) -> BidCurves:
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

"""One publisher's rows of ``bid_tables``, checked and arranged for drawing."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from repbid.arrays import Bools, Floats, Ints
from repbid.bidding.curves import BidCurves
from repbid.bidding.ragged import offsets_of, row_numbers
from repbid.errors import StoreError
from repbid.model.segment import UNSEEN, segment_key, segment_values
from repbid.model.targeting import Targeting, matching
from repbid.serving.max_bid import MaxBidSampler
from repbid.serving.requests import Values, as_array, encode, values_of
from repbid.tables.bids import BID_TABLES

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


class ServingPlan:
    """One publisher's plan. Only ``is_open`` ever changes."""

    def __init__(self, rows: pa.Table) -> None:
        head = rows.select(["publisher", "plan_date", "run_id", "segment_by"]).slice(0, 1).to_pylist()[0]
        self.publisher: str = head["publisher"]
        self.plan_date: date = head["plan_date"]
        self.run_id: str = head["run_id"]
        self.names: Values = tuple(head["segment_by"] or ())

        ids, contract = encode(rows["contract_id"])
        keys, segment = encode(rows["segment"])
        # Numbered in sorted order, so that a seed gives the same bids however the rows were read.
        ids, contract = _sorted(ids, contract)
        keys, segment = _sorted(keys, segment)
        if len(np.unique(segment * len(ids) + contract)) < len(rows):
            raise StoreError(
                f"bid_tables repeats a segment and contract of {self.publisher!r}. Rerun the day."
            )
        self.contracts: tuple[str, ...] = tuple(ids)
        self.numbers = {contract_id: number for number, contract_id in enumerate(ids)}
        terms = _at(rows.select(Terms._fields), np.unique(contract, return_index=True)[1])
        self.terms = [Terms(**row) for row in terms.to_pylist()]
        #: Whether each contract may still bid. The bidder keeps it up to date.
        self.is_open = bytearray(len(ids))

        self.segments = {self.values_in(key): number for number, key in enumerate(keys) if key != UNSEEN}
        #: The segment number of unseen traffic. Without rows for it, this is an extra segment with no rungs.
        self.unseen = keys.index(UNSEEN) if UNSEEN in keys else len(keys)
        self.targetings = [Targeting()] * len(ids)
        wildcard = np.flatnonzero(segment == self.unseen)
        for number, text in zip(
            contract[wildcard], _at(rows["targeting"], wildcard).to_pylist(), strict=True
        ):
            self.targetings[number] = Targeting.parse(text or "", self.names)

        curves = _curves(rows)
        order = np.lexsort((contract, segment))
        self.sampler = MaxBidSampler(curves.take(order), segment[order], contract[order], len(keys) + 1)

    def values_in(self, key: str) -> Values:
        """A segment key's value for each of ``names``."""
        values = segment_values(key)
        return tuple(values.get(name, "") for name in self.names)

    def is_stale(self, day: date) -> bool:
        """Whether the plan is an earlier day's, and has a contract that is still in flight."""
        return self.plan_date < day and not all(terms.ended(day) for terms in self.terms)

    def draw(self, request: Mapping[str, Any], random: Callable[[], float]) -> tuple[int, float]:
        """The highest bidder in one auction, or ``NO_BID``, and its bid."""
        try:
            segment = self.segments[tuple(map(request.get, self.names))]  # type: ignore[arg-type]
        except (KeyError, TypeError):
            values = values_of(request, self.names)
            segment = self.segments.get(values, self.unseen)
            if segment == self.unseen:
                named = dict(zip(self.names, values, strict=True))
                is_open, rules = self.is_open, self.targetings
                return self.sampler.draw(segment, lambda j: is_open[j] and rules[j].matches(named), random)
        return self.sampler.draw(segment, self.is_open.__getitem__, random)

    def draw_many(self, rows: Sequence[Values], row: Ints, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """The highest bidder and its bid in auctions whose values are ``rows[row]``."""
        segment = np.array([self.segments.get(values, self.unseen) for values in rows], np.int64)
        unseen = np.flatnonzero(segment == self.unseen)
        keys = [segment_key(dict(zip(self.names, rows[index], strict=True))) for index in unseen.tolist()]
        # Row 0 says who may bid in a known segment; the others are for the unseen ones.
        allowed = np.array(self.is_open, bool)[None]
        if keys:
            allowed = np.vstack((allowed, allowed & matching(self.targetings, keys)))
        rule = np.zeros(len(rows), np.int64)
        rule[unseen] = np.arange(1, len(unseen) + 1)
        everyone = allowed.all()

        winner, bid = np.empty(len(row), np.int64), np.empty(len(row))
        for start in range(0, len(row), _BLOCK):
            block = slice(start, start + _BLOCK)

            def may_bid(auction: Ints, contract: Ints, block: slice = block) -> Bools:
                return allowed[rule[row[block][auction]], contract]

            drawn = self.sampler.draw_many(segment.take(row[block]), None if everyone else may_bid, rng)
            winner[block], bid[block] = drawn
        return winner, bid


def latest_plans(rows: pa.Table, day: date) -> Mapping[str, ServingPlan]:
    """Each publisher's latest plan for ``day`` or before, from rows of ``bid_tables``."""
    schema = pa.schema([(column.name, column.type) for column in BID_TABLES.columns])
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

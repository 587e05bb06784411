"""One publisher's plan, arranged for drawing bids."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from repbid.arrays import Bools, Floats, Ints
from repbid.errors import StoreError
from repbid.model.labeling import Labeling
from repbid.model.segment import UNSEEN
from repbid.model.targeting import Targeting
from repbid.serving.max_bid import MaxBidSampler
from repbid.serving.requests import Texts
from repbid.serving.rows import latest_rows, number_periods, read_curves, read_flights, sorted_codes, take
from repbid.serving.segments import Segments
from repbid.serving.timetable import Stretch, Timetable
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


class Excluded(NamedTuple):
    """The contracts that are left out of each of many auctions."""

    sets: Bools  #: (sets, contracts)
    of_auction: Ints | None  #: Each auction's row of ``sets``; None if there is only one.


class ServingPlan:
    """Made from one publisher's rows of ``bid_tables`` for one day. Only ``is_open`` ever changes."""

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
        ids, contract = sorted_codes(rows["contract_id"])
        keys, segment = sorted_codes(rows["segment"])
        self.contracts: tuple[str, ...] = tuple(ids)
        self.numbers = {contract_id: number for number, contract_id in enumerate(ids)}
        firsts = take(rows.drop_columns(["bid_cpm", "cdf"]), np.unique(contract, return_index=True)[1])
        self.terms = [Terms(**row) for row in firsts.select(Terms._fields).to_pylist()]
        #: Whether each contract is still within its limits. The bidder keeps it up to date.
        self.is_open = bytearray(len(ids))

        unseen = np.flatnonzero(segment == (keys.index(UNSEEN) if UNSEEN in keys else -1))
        rules = take(rows.select(["targeting", "labeling"]), unseen).to_pydict()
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

        rivals, periods = number_periods(rows["minutes"], segment, len(keys) + 1)
        if len(np.unique(rivals * len(ids) + contract)) < len(rows) or rivals.min() < 0:
            raise StoreError(
                f"bid_tables repeats a segment and contract of {self.publisher!r}. Rerun the day."
            )
        self.timetable = Timetable(read_flights(firsts), periods, self.plan_date, head["timezone"] or "UTC")
        order = np.lexsort((contract, rivals))
        count = max(len(keys), rivals.max()) + 1
        self.sampler = MaxBidSampler(read_curves(rows).take(order), rivals[order], contract[order], count)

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

        ``stretch`` picks the bid curves of the auction's time. A timed plan must be given one.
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
    return {plan.publisher: plan for plan in map(ServingPlan, latest_rows(rows, day))}

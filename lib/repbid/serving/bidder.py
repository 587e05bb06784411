"""Draws bids, counts wins, and swaps in new plans while it serves."""

import datetime as dt
import random
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from os import PathLike
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from repbid.arrays import Floats, Ints
from repbid.errors import InputError
from repbid.model.schedule import day_window
from repbid.serving.counts import CountStore, Win, open_counts
from repbid.serving.counts.store import Wins
from repbid.serving.days import Day, as_date, as_second, as_seconds
from repbid.serving.max_bid import NO_BID
from repbid.serving.plan import Excluded, ServingPlan, latest_plans
from repbid.serving.requests import contract_ids, distinct_values, exclusions
from repbid.serving.source import Rows, Snapshot
from repbid.serving.state import State
from repbid.serving.timetable import Stretch


class Bid(NamedTuple):
    """The highest of the contracts' bids. It wins if it is above the outside price."""

    contract_id: str
    bid_cpm: float


class Bids(NamedTuple):
    """The highest bid in each of many auctions."""

    contracts: tuple[str, ...]  #: The publisher's contract ids.
    contract: Ints  #: An index into ``contracts``; -1 for no bid.
    bid_cpm: Floats  #: NaN for no bid, which is above no price.

    @property
    def contract_id(self) -> np.ndarray:
        """Each auction's contract id; None for no bid."""
        return np.array([*self.contracts, None], object)[self.contract]


def load(
    path: str | PathLike[str],
    date: dt.date | str | None = None,
    *,
    publishers: Iterable[str] | None = None,
    seed: int | None = None,
    storage_options: Mapping[str, str] | None = None,
    counts: str | PathLike[str] | None = None,
) -> "Bidder":
    """Load each publisher's plan for ``date``, or its latest before then, from the job's ``output.path``.

    Without a ``date`` the bidder follows the clock, in the plan's time zone. With ``publishers``, only
    their rows are loaded. ``storage_options`` go to deltalake. Wins are counted in memory or, with
    ``counts``, in that SQLite file or at that Valkey or Redis URL. Raises ``StoreError`` if there is no plan.
    """
    names = (
        None if publishers is None else frozenset([publishers] if isinstance(publishers, str) else publishers)
    )
    if names is not None and not names:
        raise InputError("publishers is empty. Name at least one, or give None for all.")
    store = None if counts is None else open_counts(counts)
    return Bidder(partial(Snapshot, path, storage_options), date, names, seed, store)


class Bidder:
    """Serves plans; ``load`` and ``from_table`` make one. Any method may be called from any thread."""

    def __init__(
        self,
        snapshot: Callable[[], Snapshot | Rows],
        date: dt.date | str | None,
        publishers: frozenset[str] | None,
        seed: int | None,
        store: CountStore | None = None,
    ) -> None:
        self._snapshot, self._wanted = snapshot, publishers
        self._rng = np.random.default_rng(seed)
        self._random = random.Random(self._rng.bytes(32)).random
        self._state = State(store)
        self._refreshing = threading.Lock()
        self._chosen: Day | None = None  # The day that the caller fixed; None to follow the clock.
        self._loaded: tuple[object, Day] | None = None  # The table's version and the day last read.
        self.refresh(date)

    @classmethod
    def from_table(cls, rows: pa.Table, date: dt.date | str, *, seed: int | None = None) -> "Bidder":
        """Serve ``date`` from rows of ``bid_tables`` that are already in memory.

        Rows without ``plan_date`` are taken to be the plan for ``date``.
        """
        return cls(partial(Rows, rows, as_date(date)), date, None, seed)

    def bid(
        self,
        publisher: str,
        values: Mapping[str, Any],
        *,
        at: dt.datetime | None = None,
        exclude: Iterable[str] | None = None,
    ) -> Bid | None:
        """The highest of the contracts' bids in an auction with these segment values, if any bids.

        ``at`` is the auction's time, by default now. The contracts in ``exclude`` do not bid.
        """
        plan = self._plan(publisher)
        if plan is None:
            return None
        second = None if at is None else as_second(at, plan.timetable.zone)
        if exclude is None:
            return self._draw(plan, values, second, None)
        return self._draw(plan, values, second, contract_ids(exclude).__contains__)

    def bid_batch(
        self, publisher: str, columns: Any, *, size: int | None = None, at: Any = None, exclude: Any = None
    ) -> Bids:
        """``bid`` for many auctions, given as a dict of columns, an Arrow table or a pandas frame.

        With ``size``, a single value stands for a column of that many. ``at`` is one time or a column of
        them, and ``exclude`` one list of contracts or a column of lists. No win is counted, so a contract
        that may bid at the start of a batch may bid in all of it.
        """
        plan = self._plan(publisher)
        rows, row = distinct_values(columns, plan.names if plan else (), size)
        if plan is None:
            return Bids((), np.full(len(row), NO_BID), np.full(len(row), np.nan))
        times = self._now(plan) if at is None else as_seconds(at, plan.timetable.zone, len(row))
        excluded = None
        if exclude is not None:
            sets, place = exclusions(exclude, len(row))
            excluded = Excluded(np.zeros((len(sets), len(plan.contracts)), bool), place)
            for flags, ids in zip(excluded.sets, sets, strict=True):
                flags[[plan.numbers[id_] for id_ in ids if id_ in plan.numbers]] = True
        open_on = partial(self._state.open_on, plan)
        drawn = plan.draw_many(rows, row, self._rng, times, open_on=open_on, excluded=excluded)
        return Bids(plan.contracts, *drawn)

    def record_win(
        self, publisher: str, contract_id: str, count: int = 1, *, at: dt.datetime | None = None
    ) -> None:
        """Count impressions that were served, on the day of ``at``. A contract stops at its goal or cap."""
        self._state.count(self._win(publisher, contract_id, count, at), within_limits=False)

    def claim(
        self, publisher: str, contract_id: str, count: int = 1, *, at: dt.datetime | None = None
    ) -> int:
        """``record_win`` before serving: count only the wins that fit the limits, and return how many.

        Serving just those keeps a contract from passing its goal, however many of its bids are in flight.
        """
        win = self._win(publisher, contract_id, count, at)
        plan = self._state.plans.get(win.publisher)
        if at is not None and plan is not None and contract_id in plan.numbers:
            stretch = plan.timetable.at(as_second(at, plan.timetable.zone))
            if not stretch.on_air[plan.numbers[contract_id]]:
                return 0
        return self._state.count(win, within_limits=True)

    def remaining(self, publisher: str, contract_id: str) -> float:
        """The wins that the contract may still take today; ``inf`` if the table sets no limit."""
        self.sync()
        return self._state.room(str(publisher).strip(), contract_id)

    def sync(self) -> None:
        """Take in what other processes have counted in the store of ``counts``, if there is one."""
        self._state.sync(self._state.plans.values())

    def wins(self) -> Wins:
        """The wins that this bidder has counted, by (publisher, contract_id, day)."""
        return self._state.own_wins()

    def merge_wins(self, totals: Wins) -> None:
        """Take in the total wins of all other servers and earlier processes, keyed as ``wins`` is.

        A total replaces a lower one for its key, so a late or repeated call does no harm.
        """
        if self._state.store is not None:
            raise InputError("This bidder shares its counts through a store. Call sync, not merge_wins.")
        self._state.raise_totals({(p, c, as_date(day)): _whole(n) for (p, c, day), n in totals.items()})

    def refresh(self, date: dt.date | str | None = None) -> bool:
        """Take up the newest plans, and move to ``date`` if one is given. Returns whether a plan changed.

        Bids go on meanwhile, and wins stay counted. If it raises, the old plans are still served.
        """
        with self._refreshing:
            old = self._state.plans
            chosen = self._chosen if date is None else Day(as_date(date))
            try:
                self._take_up_plans(chosen)
            except Exception:
                if chosen and chosen.date > self._state.day.date:
                    self._state.install(old, chosen)  # Ended contracts must stop all the same.
                if chosen == self._state.day:
                    self._chosen = chosen
                raise
            self._chosen = chosen
            return _stamps(self._state.plans) != _stamps(old)

    @property
    def date(self) -> dt.date:
        """The day that is being served."""
        return self._state.today()

    @property
    def plan_dates(self) -> dict[str, dt.date]:
        """The day for which each loaded publisher's plan was made."""
        return {name: plan.plan_date for name, plan in self._state.plans.items()}

    @property
    def stale(self) -> bool:
        """Whether an earlier day's plan stands in for a missing one."""
        today, plans = self.date, self._state.plans.values()
        return all(plan.plan_date < today for plan in plans) or any(plan.is_stale(today) for plan in plans)

    def __repr__(self) -> str:
        return f"Bidder({self.date}, {len(self._state.plans)} publishers{', stale' if self.stale else ''})"

    def _take_up_plans(self, chosen: Day | None) -> None:
        snapshot = self._snapshot()
        day = chosen or Day.now(snapshot.timezone())
        if self._loaded == (snapshot.identity, day) and self._state.day == day:
            self.sync()
            return
        plans = latest_plans(snapshot.rows(day.date, self._wanted), day.date)
        try:
            self._state.sync(plans.values())
        finally:  # A contract that the new plan stops must stop, even if the counts cannot be read.
            self._state.install(plans, day)
            self._loaded = snapshot.identity, day

    def _draw(
        self,
        plan: ServingPlan,
        values: Mapping[str, Any],
        second: float | None,
        excluded: Callable[[str], bool] | None,
    ) -> Bid | None:
        may_bid: Callable[[int], object]
        if second is None and excluded is None and not plan.timetable.timed:
            stretch, may_bid = None, plan.is_open.__getitem__
        else:
            stretch = self._now(plan) if second is None else plan.timetable.at(second)
            is_open, on_air, ids = self._state.open_on(plan, stretch.day), stretch.on_air, plan.contracts

            def may_bid(j: int) -> object:
                return is_open[j] and on_air[j] and not (excluded and excluded(ids[j]))

        winner, bid_cpm = plan.draw(values, may_bid, stretch, self._random)
        return None if winner == NO_BID else Bid(plan.contracts[winner], bid_cpm)

    def _now(self, plan: ServingPlan) -> Stretch:
        """The present stretch; or, for a chosen day that is not today, the whole of that day."""
        stretch, day = plan.timetable.at(time.time()), self._state.day.date
        return stretch if stretch.day == day else plan.timetable.all_of(day)

    def _win(self, publisher: str, contract_id: str, count: int, at: dt.datetime | None) -> Win:
        name, day, second = str(publisher).strip(), self._state.today(), time.time()
        plan = self._state.plans.get(name)
        zone = plan.timetable.zone if plan else ZoneInfo(self._state.day.timezone)
        if at is not None:
            second = as_second(at, zone)
            day = dt.datetime.fromtimestamp(second // 1, zone).date()
        elif self._state.store and dt.datetime.fromtimestamp(second, zone).date() != day:
            second = day_window(day, zone).start.timestamp()
        return Win(name, contract_id, day, int(second // 60), _whole(count))

    def _plan(self, publisher: str) -> ServingPlan | None:
        self._state.today()
        plan = self._state.plans.get(publisher)
        if plan is None:
            if not isinstance(publisher, str):
                raise InputError(f"publisher is {publisher!r}. Give it as text, as the contracts spell it.")
            if publisher != publisher.strip():
                return self._plan(publisher.strip())
            if self._wanted is not None and publisher not in self._wanted:
                raise InputError(f"{publisher!r} was not loaded. Add it to publishers in the call of load.")
        return plan


def _stamps(plans: Mapping[str, ServingPlan]) -> dict[str, tuple[dt.date, str]]:
    return {name: (plan.plan_date, plan.run_id) for name, plan in plans.items()}


def _whole(count: Any) -> int:
    if not (isinstance(count, int | float | np.number) and count >= 0 and float(count).is_integer()):
        raise InputError(f"count is {count!r}. Give a whole number of wins, 0 or more.")
    return int(count)

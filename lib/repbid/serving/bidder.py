"""Draws bids, counts wins, and swaps in new plans while it serves."""

import datetime as dt
import random
import threading
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from repbid.arrays import Floats, Ints
from repbid.errors import InputError
from repbid.serving.days import Day, as_date
from repbid.serving.max_bid import NO_BID
from repbid.serving.plan import ServingPlan, latest_plans
from repbid.serving.requests import distinct_values
from repbid.serving.source import DeltaSource, Rows, Source
from repbid.serving.state import State
from repbid.serving.win_counts import Wins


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
) -> "Bidder":
    """Load each publisher's plan for ``date``, or its latest before then, from the job's ``output.path``.

    Without a ``date`` the bidder follows the clock, in the plan's time zone. With ``publishers``, only
    their rows are loaded. ``storage_options`` go to deltalake. Raises ``StoreError`` if there is no plan.
    """
    names = (
        None if publishers is None else frozenset([publishers] if isinstance(publishers, str) else publishers)
    )
    if names is not None and not names:
        raise InputError("publishers is empty. Name at least one, or give None for all.")
    return Bidder(DeltaSource(path, storage_options), date, names, seed)


class Bidder:
    """Serves plans; ``load`` and ``from_table`` make one. Any method may be called from any thread."""

    def __init__(
        self, source: Source, date: dt.date | str | None, publishers: frozenset[str] | None, seed: int | None
    ) -> None:
        self._source, self._wanted = source, publishers
        self._rng = np.random.default_rng(seed)
        self._random = random.Random(self._rng.bytes(32)).random
        self._state = State()
        self._refreshing = threading.Lock()
        self._chosen: Day | None = None
        self._loaded: tuple[object, ...] = ()
        self.refresh(date)

    @classmethod
    def from_table(cls, rows: pa.Table, date: dt.date | str, *, seed: int | None = None) -> "Bidder":
        """Serve ``date`` from rows of ``bid_tables`` that are already in memory.

        Rows without ``plan_date`` are taken to be the plan for ``date``.
        """
        return cls(Rows(rows, as_date(date)), date, None, seed)

    def bid(self, publisher: str, values: Mapping[str, Any]) -> Bid | None:
        """The highest of the contracts' bids in an auction with these segment values, if any bids."""
        plan = self._plan(publisher)
        if plan is None:
            return None
        winner, bid_cpm = plan.draw(values, self._random)
        return None if winner == NO_BID else Bid(plan.contracts[winner], bid_cpm)

    def bid_batch(self, publisher: str, columns: Any, *, size: int | None = None) -> Bids:
        """``bid`` for many auctions, given as a dict of columns, an Arrow table or a pandas frame.

        With ``size``, a single value stands for a column of that many. No win is counted, so a
        contract that may bid at the start of a batch may bid in all of it.
        """
        plan = self._plan(publisher)
        rows, row = distinct_values(columns, plan.names if plan else (), size)
        if plan is None:
            return Bids((), np.full(len(row), NO_BID), np.full(len(row), np.nan))
        return Bids(plan.contracts, *plan.draw_many(rows, row, self._rng))

    def record_win(self, publisher: str, contract_id: str, count: int = 1) -> None:
        """Count impressions that were served. A contract stops bidding at its goal or its daily cap."""
        self._state.count(str(publisher).strip(), contract_id, _whole(count), within_limits=False)

    def claim(self, publisher: str, contract_id: str, count: int = 1) -> int:
        """``record_win`` before serving: count only the wins that fit the limits, and return how many.

        Serving just those keeps a contract from passing its goal, however many of its bids are in flight.
        """
        return self._state.count(str(publisher).strip(), contract_id, _whole(count), within_limits=True)

    def remaining(self, publisher: str, contract_id: str) -> float:
        """The wins that the contract may still take today; ``inf`` if the table sets no limit."""
        return self._state.room(str(publisher).strip(), contract_id)

    def wins(self) -> Wins:
        """The wins that this bidder has counted, by (publisher, contract_id, day)."""
        return self._state.own_wins()

    def merge_wins(self, totals: Wins) -> None:
        """Take in the total wins of all other servers and earlier processes, keyed as ``wins`` is.

        A total replaces a lower one for its key, so a late or repeated call does no harm.
        """
        self._state.raise_others({(p, c, as_date(day)): _whole(n) for (p, c, day), n in totals.items()})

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
        snapshot = self._source.snapshot()
        day = chosen or Day.now(snapshot.timezone())
        if (snapshot.identity, day, day) != (*self._loaded, self._state.day):
            self._state.install(latest_plans(snapshot.rows(day.date, self._wanted), day.date), day)
            self._loaded = snapshot.identity, day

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

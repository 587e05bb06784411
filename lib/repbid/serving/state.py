"""What a bidder holds: the day, each publisher's plan, and the wins that decide who may still bid."""

import threading
import time
from collections.abc import Iterable, Mapping
from datetime import date

from repbid.errors import InputError
from repbid.progress import log
from repbid.serving.counts.store import CountStore, Limits, Win, Wins
from repbid.serving.days import Day
from repbid.serving.plan import ServingPlan
from repbid.serving.win_counts import WinCounts
from repbid.words import some


class State:
    """A bidder's changing parts. Changes take one lock; a bid only reads ``day`` and ``plans``, without it.

    With a ``store``, wins are counted there, and what is held here is a copy of its totals.
    """

    def __init__(self, store: CountStore | None) -> None:
        self.day = Day(date.min)
        self.plans: Mapping[str, ServingPlan] = {}
        self.store = store
        self._counts = WinCounts(totals_hold_own=store is not None)
        self._ever_planned: set[tuple[str, str]] = set()
        self._other_day: tuple[ServingPlan, date, bytearray] | None = None  # The last of ``open_on``.
        self._lock = threading.Lock()

    def install(self, plans: Mapping[str, ServingPlan], day: Day) -> None:
        """Serve ``plans`` on ``day`` from now on."""
        with self._lock:
            self._ever_planned.update((name, id_) for name, plan in plans.items() for id_ in plan.contracts)
            self._counts.forget({name: plan.plan_date for name, plan in plans.items()}, day.date)
            self._enter(plans, day)

    def today(self) -> date:
        """The day being served, which moves on at midnight unless the caller chose it."""
        if time.time() >= self.day.ends:
            with self._lock:
                if time.time() >= self.day.ends:
                    self._enter(self.plans, Day.now(self.day.timezone))
        return self.day.date

    def open_on(self, plan: ServingPlan, day: date) -> bytearray:
        """Whether each of the plan's contracts has room for a win on ``day``."""
        if day == self.day.date:
            return plan.is_open
        with self._lock:
            if self._other_day is None or self._other_day[:2] != (plan, day):
                self._other_day = plan, day, self._open(plan, day)
            return self._other_day[2]

    def count(self, win: Win, *, within_limits: bool) -> int:
        """Count wins, or only as many as the contract has room for. Returns the number counted."""
        with self._lock:
            room = self._room(*win.key)
            counted = int(min(win.impressions, room)) if within_limits else win.impressions
            if self.store is None or counted == 0:
                self._counts.add(*win.key, counted)
                self._update([win.key])
                return counted
            plan = self.plans.get(win.publisher)
        if within_limits and plan:
            terms = plan.terms[plan.numbers[win.contract_id]]
            limits = Limits(plan.plan_date, terms.remaining_impressions, terms.daily_cap)
            stored = self.store.claim(win, limits)
        else:
            (stored,) = self.store.add([win])
        with self._lock:
            self._counts.add(*win.key, stored.impressions)
        self.raise_totals({win.key: stored.total})
        if stored.impressions == 0:  # The limit was reached elsewhere, perhaps by late wins of another day.
            self.sync(self.plans.values())
        return stored.impressions

    def room(self, publisher: str, contract_id: str) -> float:
        """The wins that the contract may still take today."""
        today = self.today()
        with self._lock:
            return self._room(publisher, contract_id, today)

    def own_wins(self) -> Wins:
        """The wins that this process has counted."""
        with self._lock:
            return self._counts.own()

    def sync(self, plans: Iterable[ServingPlan]) -> None:
        """Take in the store's totals, as far back as these plans need."""
        if self.store is not None:
            self.raise_totals(self.store.totals(min((plan.plan_date for plan in plans), default=date.max)))

    def raise_totals(self, totals: Wins) -> None:
        """Take in the totals of the store or, without one, of the other servers."""
        with self._lock:
            self._update(self._counts.raise_totals(totals))

    def _room(self, publisher: str, contract_id: str, day: date) -> float:
        if (publisher, contract_id) not in self._ever_planned:
            raise InputError(
                f"{publisher!r} has no contract {contract_id!r} in the plans that were loaded. "
                "Give the publisher and the contract_id of a bid."
            )
        plan = self.plans.get(publisher)
        if plan is None or contract_id not in plan.numbers:
            return 0
        terms = plan.terms[plan.numbers[contract_id]]
        return self._counts.room(publisher, contract_id, terms, plan.plan_date, day)

    def _update(self, changed: Iterable[tuple[str, str, date]]) -> None:
        """Close the contracts whose counts have just reached a limit."""
        for publisher, contract_id, _ in changed:
            plan = self.plans.get(publisher)
            if plan is not None and (number := plan.numbers.get(contract_id)) is not None:
                plan.is_open[number] = self._room(publisher, contract_id, self.day.date) > 0
                if self._other_day and self._other_day[0] is plan:
                    self._other_day[2][number] = self._room(publisher, contract_id, self._other_day[1]) > 0

    def _open(self, plan: ServingPlan, day: date) -> bytearray:
        return bytearray(
            self._counts.room(plan.publisher, contract_id, terms, plan.plan_date, day) > 0
            for contract_id, terms in zip(plan.contracts, plan.terms, strict=True)
        )

    def _enter(self, plans: Mapping[str, ServingPlan], day: Day) -> None:
        for plan in plans.values():
            plan.is_open[:] = self._open(plan, day.date)
        self.plans, self.day, self._other_day = plans, day, None
        if stale := sorted(name for name, plan in plans.items() if plan.is_stale(day.date)):
            shown = some((f"{name!r} ({plans[name].plan_date})" for name in stale), most=5)
            log.warning(f"No plan for {day.date} is loaded. Serving the stale plan of {shown}.")

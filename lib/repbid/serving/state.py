"""What a bidder holds: the day, each publisher's plan, and the wins that decide who may still bid."""

import threading
import time
from collections.abc import Mapping
from datetime import date

from repbid.errors import InputError
from repbid.progress import log
from repbid.serving.days import Day
from repbid.serving.plan import ServingPlan
from repbid.serving.win_counts import WinCounts, Wins
from repbid.words import some


class State:
    """Changes are made under one lock. Drawing a bid only reads ``day`` and ``plans``, and takes none."""

    def __init__(self) -> None:
        self.day = Day(date.min)
        self.plans: Mapping[str, ServingPlan] = {}
        self._counts = WinCounts()
        self._ever_planned: set[tuple[str, str]] = set()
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

    def count(self, publisher: str, contract_id: str, wins: int, *, within_limits: bool) -> int:
        """Count today's wins, or only as many as the contract has room for. Returns the number counted."""
        self.today()
        with self._lock:
            room = self._room(publisher, contract_id)
            wins = int(min(wins, room)) if within_limits else wins
            self._counts.add(publisher, contract_id, self.day.date, wins)
            if 0 < room <= wins:
                plan = self.plans[publisher]
                plan.is_open[plan.numbers[contract_id]] = False
        return wins

    def room(self, publisher: str, contract_id: str) -> float:
        """The wins that the contract may still take today."""
        self.today()
        with self._lock:
            return self._room(publisher, contract_id)

    def own_wins(self) -> Wins:
        """The wins that this process has counted."""
        with self._lock:
            return self._counts.own()

    def raise_others(self, totals: Wins) -> None:
        """Take in the totals of other servers."""
        with self._lock:
            self._counts.raise_others(totals)
            for publisher in {key[0] for key in totals} & self.plans.keys():
                self._open(self.plans[publisher], self.day.date)

    def _room(self, publisher: str, contract_id: str) -> float:
        if (publisher, contract_id) not in self._ever_planned:
            raise InputError(
                f"{publisher!r} has no contract {contract_id!r} in the plans that were loaded. "
                "Give the publisher and the contract_id of a bid."
            )
        plan = self.plans.get(publisher)
        if plan is None or contract_id not in plan.numbers:
            return 0
        terms = plan.terms[plan.numbers[contract_id]]
        return self._counts.room(publisher, contract_id, terms, plan.plan_date, self.day.date)

    def _open(self, plan: ServingPlan, day: date) -> None:
        plan.is_open[:] = bytes(
            self._counts.room(plan.publisher, contract_id, terms, plan.plan_date, day) > 0
            for contract_id, terms in zip(plan.contracts, plan.terms, strict=True)
        )

    def _enter(self, plans: Mapping[str, ServingPlan], day: Day) -> None:
        for plan in plans.values():
            self._open(plan, day.date)
        self.plans, self.day = plans, day
        if stale := sorted(name for name, plan in plans.items() if plan.is_stale(day.date)):
            shown = some((f"{name!r} ({plans[name].plan_date})" for name in stale), most=5)
            log.warning(f"No plan for {day.date} is loaded. Serving the stale plan of {shown}.")

"""Wins by contract and day. They are kept apart from the plan, so that no refresh can lose or repeat one."""

from collections.abc import Mapping
from datetime import date, timedelta
from math import inf

from repbid.serving.counts.store import Wins
from repbid.serving.plan import Terms

#: Wins are kept for this long before the plan's date, in case an older plan is restored.
_KEPT = timedelta(35)

_Counts = dict[tuple[str, str], dict[date, int]]


class WinCounts:
    """This server's wins, and the latest totals from elsewhere. Not thread-safe."""

    def __init__(self, *, totals_hold_own: bool) -> None:
        """``totals_hold_own`` is true with a store of counts, whose totals include this server's wins."""
        self._own: _Counts = {}
        self._totals: _Counts = {}
        self._all = (self._totals,) if totals_hold_own else (self._own, self._totals)

    def add(self, publisher: str, contract_id: str, day: date, count: int) -> None:
        """Count wins of this server."""
        days = self._own.setdefault((publisher, contract_id), {})
        days[day] = days.get(day, 0) + count

    def own(self) -> Wins:
        """This server's totals."""
        return {(*key, day): count for key, days in self._own.items() for day, count in days.items()}

    def raise_totals(self, totals: Wins) -> list[tuple[str, str, date]]:
        """Take in totals, and return the keys of those that rose. A late or repeated one does no harm."""
        risen = []
        for (publisher, contract_id, day), count in totals.items():
            days = self._totals.setdefault((publisher, contract_id), {})
            if count > days.get(day, 0):
                days[day] = count
                risen.append((publisher, contract_id, day))
        return risen

    def room(self, publisher: str, contract_id: str, terms: Terms, plan_date: date, day: date) -> float:
        """How many more wins the contract may take on ``day``."""
        if terms.ended(day) or day < plan_date:
            return 0
        today = since_plan = 0
        for counts in self._all:
            for won_on, count in counts.get((publisher, contract_id), {}).items():
                since_plan += count if won_on >= plan_date else 0
                today += count if won_on == day else 0
        to_goal = inf if terms.remaining_impressions is None else terms.remaining_impressions - since_plan
        to_cap = inf if terms.daily_cap is None else terms.daily_cap - today
        return max(min(to_goal, to_cap), 0)

    def forget(self, plan_dates: Mapping[str, date], day: date) -> None:
        """Drop the counts of days long before each publisher's plan. Its limits already allow for them."""
        for counts in (self._own, self._totals):
            for key, days in list(counts.items()):
                first = plan_dates.get(key[0], day) - _KEPT
                counts[key] = {won_on: count for won_on, count in days.items() if won_on >= first}
                if not counts[key]:
                    del counts[key]

"""The plans and creatives that are being served, and the thread that keeps them fresh."""

import datetime as dt
import threading
import time
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any

from repbid.errors import InputError, message_of
from repbid.progress import log
from repbid.server.creatives import read_creatives
from repbid.serving import Bid, Bidder
from repbid.serving.counts import CountStore
from repbid.serving.counts.store import Wins
from repbid.serving.plan import ServingPlan
from repbid.serving.source import Snapshot
from repbid.settings import Settings


class Plans(Bidder):
    """A bidder whose wins come as notices, and which refreshes itself."""

    def __init__(self, settings: Settings, store: CountStore) -> None:
        if settings.output.path is None:
            raise InputError(
                "repbid serve cannot look up output.database without Spark. In its settings, give the "
                "folder that holds bid_tables as output.path."
            )
        self._serve = serve = settings.serve
        self.creatives = read_creatives(serve.creatives, placeholder=serve.placeholder)
        snapshot = partial(Snapshot, settings.output.path, serve.storage_options)
        super().__init__(snapshot, serve.date, publishers=None, seed=None, store=store)
        self.refreshed = time.time()  #: When the last refresh that worked ended.
        self.refresh_failures = 0
        self.refresh_error: str | None = None  #: Why the latest refresh failed.

    @property
    def by_publisher(self) -> Mapping[str, ServingPlan]:
        """The plans in force."""
        self._state.today()
        return self._state.plans

    def now(self, plan: ServingPlan) -> float:
        """Seconds since the epoch; in a trial, those of the present time of day on its date."""
        second = time.time()
        if self._serve.date is None:
            return second
        return _on_date(int(second // 60), self._serve.date, plan.timetable.zone) + second % 60

    def draw(
        self, plan: ServingPlan, values: Mapping[str, Any], second: float, excluded: Callable[[str], bool]
    ) -> Bid | None:
        """``bid``, with a test in place of a list of the contracts to leave out."""
        return self._draw(plan, values, second, excluded)

    def room(self, publisher: str, contract_id: str) -> float:
        """``remaining``, by the counts as they were last read."""
        return self._state.room(publisher, contract_id)

    def take_in(self, totals: Wins) -> None:
        """Take in totals that the store has just given."""
        self._state.raise_totals(totals)

    def keep_fresh(self, stop: threading.Event) -> None:
        """Refresh until ``stop`` is set. Whatever cannot be read goes on being served as it was."""
        while not stop.wait(self._serve.refresh_seconds):
            errors = []
            for step in (self._refresh_plans, self._refresh_creatives):
                try:
                    step()
                except Exception as error:
                    errors.append(message_of(error))
            failure = " ".join(errors) or None
            if failure and failure != self.refresh_error:
                log.warning(f"A refresh failed, and what was loaded goes on being served. {failure}")
            self.refresh_error = failure
            self.refresh_failures += bool(failure)
            self.refreshed = self.refreshed if failure else time.time()

    def _refresh_plans(self) -> None:
        if self.refresh():
            log.info(f"Took up new plans for {self.date}.")

    def _refresh_creatives(self) -> None:
        self.creatives = read_creatives(self._serve.creatives, placeholder=self._serve.placeholder)


@lru_cache(maxsize=8)
def _on_date(minute: int, day: dt.date, zone: dt.tzinfo) -> float:
    """The instant on ``day`` at which the clock reads as it does at a minute since the epoch."""
    return dt.datetime.combine(day, dt.datetime.fromtimestamp(60 * minute, zone).timetz()).timestamp()

"""Carries notices to the store of counts, and the store's totals back to the plans.

Notices that arrive during one write all go in the next, so a slow disk or network costs time once for many.
"""

import asyncio
import time
from collections import Counter
from contextlib import suppress
from itertools import islice

from repbid.errors import message_of
from repbid.progress import log
from repbid.server.plans import Plans
from repbid.serving.counts import CountStore, Win
from repbid.settings.serve import ServeSettings

#: The most notices in one write, and the most that are held in memory while the store is down.
BATCH, MAX_HELD = 500, 100_000


class NoticeCounter:
    """Counts notices in batches. Its methods run in the event loop, and call the store in a thread."""

    def __init__(self, store: CountStore, plans: Plans, settings: ServeSettings) -> None:
        self._store, self._plans, self._settings = store, plans, settings
        #: The wins that are not yet stored, each with the future on which its requests wait.
        self.held: dict[Win, asyncio.Future[bool]] = {}
        self._wake, self._stopping = asyncio.Event(), False
        self.synced = time.monotonic()  #: When the store's totals were last read.
        self.error: str | None = None  #: Why the latest call of the store failed.
        self.wins = Counter[tuple[str, str]]()  #: Counted by this process, by publisher and contract.
        self.outcomes = Counter[str]()  #: Notices, by what became of them.

    @property
    def is_fresh(self) -> bool:
        """Whether the counts are recent enough to bid on."""
        return time.monotonic() - self.synced < self._settings.outage_seconds

    async def count(self, win: Win) -> bool:
        """Queue a win and wait for its write. Returns whether it is in the store, now or from before."""
        if win in self.held:
            self.outcomes["repeated"] += 1
        elif len(self.held) >= MAX_HELD:
            self.outcomes["dropped"] += 1
            return False
        else:
            self.held[win] = asyncio.get_running_loop().create_future()
            self._wake.set()
        return False if self.error else await asyncio.shield(self.held[win])

    async def run(self) -> None:
        """Write and read until ``stop`` is called, and then write what is left."""
        while not self._stopping:
            if self.error:
                await asyncio.sleep(self._settings.sync_seconds)
            elif not self.held:
                with suppress(TimeoutError):
                    async with asyncio.timeout(self.synced + self._settings.sync_seconds - time.monotonic()):
                        await self._wake.wait()
            self._wake.clear()
            await self._exchange()
        while self.held:
            await self._exchange()
            if self.error:
                log.warning(f"{len(self.held):,} notices could not be counted, and are lost.")
                return

    def stop(self) -> None:
        """Make ``run`` end."""
        self._stopping = True
        self._wake.set()

    async def _exchange(self) -> None:
        """Write a batch of held wins, and read the totals if they are due. A failure sets ``error``."""
        try:
            await self._write(list(islice(self.held, BATCH)))
            while self.error and self.held:  # Totals without these would be too low to bid on.
                await self._write(list(islice(self.held, BATCH)))
            started = time.monotonic()
            if self.error or started >= self.synced + self._settings.sync_seconds:
                await asyncio.to_thread(self._plans.sync)
                self.synced = started
        except Exception as error:
            if self.error is None:
                log.warning(f"Notices are held in memory until the store is back. {message_of(error)}")
            self.error = message_of(error)
            for waiting in self.held.values():
                if not waiting.done():
                    waiting.set_result(False)
        else:
            if self.error:
                log.info("The store of counts is back.")
            self.error = None

    async def _write(self, wins: list[Win]) -> None:
        if not wins:
            return
        results = await asyncio.to_thread(self._store.add, wins)
        self._plans.take_in({win.key: counted.total for win, counted in zip(wins, results, strict=True)})
        for win, counted in zip(wins, results, strict=True):
            self.wins[win.publisher, win.contract_id] += counted.impressions
            self.outcomes["counted" if counted.impressions else "repeated"] += 1
            if not (waiting := self.held.pop(win)).done():
                waiting.set_result(True)

"""Progress messages. The library logs them; the command line shows them."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger("repbid")


class Stopwatch:
    """Announces the steps of a job and keeps the seconds that each took."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}

    @contextmanager
    def step(self, name: str, message: str) -> Iterator[None]:
        """Time the enclosed block under ``name``."""
        log.info(message)
        started = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[name] = round(self.seconds.get(name, 0.0) + time.perf_counter() - started, 3)

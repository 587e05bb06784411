"""Progress messages. The library logs them; the command line shows them."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger("repbid")


class Stopwatch:
    """Announces the steps of a job and notes the time that each took in ``seconds``."""

    def __init__(self, seconds: dict[str, float]) -> None:
        self.seconds = seconds

    @contextmanager
    def step(self, name: str, message: str) -> Iterator[None]:
        """Time the enclosed block under ``name``."""
        log.info(message)
        started = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[name] = round(self.seconds.get(name, 0.0) + time.perf_counter() - started, 3)

"""Shows that a long step is alive: a spinner on a terminal, and timed lines in a scheduler's log."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from repbid.cli import show
from repbid.progress import log

HEARTBEAT_SECONDS = 30


class _Status(logging.Handler):
    def __init__(self, console: Console, *, spins: bool) -> None:
        super().__init__()
        self.console, self.spins = console, spins
        self.message, self.since = "Starting", time.monotonic()
        self.done = threading.Event()
        columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
        self.spinner = Progress(*columns, console=console, transient=True, disable=not spins)
        self.task = self.spinner.add_task(self.message, total=None)

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            show.warnings(self.console, [record.getMessage()])
            return
        self.message, self.since = show.printable(record.getMessage()), time.monotonic()
        if self.spins:
            self.spinner.update(self.task, description=self.message)
        else:
            self._stamp(self.message)

    def beat(self) -> None:
        while not self.done.wait(HEARTBEAT_SECONDS):
            if (seconds := time.monotonic() - self.since) >= HEARTBEAT_SECONDS:
                self._stamp(f"{self.message}: still going after {seconds:.0f} s")

    def _stamp(self, message: str) -> None:
        show.line(self.console, f"{time.strftime('%H:%M:%S')} {message}")


@contextmanager
def live_status(console: Console, *, endless: bool = False) -> Iterator[None]:
    """Show the library's progress messages for as long as the block runs. An endless one gets plain lines."""
    status = _Status(console, spins=console.is_terminal and not endless)
    level, propagate = log.level, log.propagate
    log.setLevel(logging.INFO)
    log.propagate = False
    log.addHandler(status)
    if status.spins:
        status.spinner.start()
    elif not endless:
        threading.Thread(target=status.beat, daemon=True).start()
    try:
        yield
    finally:
        status.done.set()
        if status.spins:
            status.spinner.stop()
        log.removeHandler(status)
        log.setLevel(level)
        log.propagate = propagate

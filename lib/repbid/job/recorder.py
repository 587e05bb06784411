"""Times the steps of an attempt, and adds its row to ``runs`` however it ends."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

import pyarrow as pa

from repbid import __version__
from repbid.errors import InputError, message_of
from repbid.job.inputs import Inputs
from repbid.job.plan import PlannedDay
from repbid.job.result import RunResult
from repbid.logs import Logs
from repbid.passwords import masked
from repbid.progress import log
from repbid.spark import light_work
from repbid.spark.failures import explained
from repbid.store.delta import Warehouse
from repbid.store.publish import Attempt
from repbid.tables.planned import PLANS
from repbid.tables.runs import RUNS

#: The planner's warnings that are kept for one run. The count of the rest is kept too.
MAX_WARNINGS = 1000


@dataclass(frozen=True)
class Recorder:
    """Watches one attempt at a day, and makes its ``RunResult`` when it ends."""

    warehouse: Warehouse
    attempt: Attempt
    command: str  #: ``run`` or ``backfill``.
    inputs: Inputs
    logs: Logs = field(default_factory=lambda: Logs({}))  #: In a backfill, only the first day reads any.
    seconds: dict[str, float] = field(default_factory=dict)  #: By step.

    @contextmanager
    def step(self, name: str, message: str) -> Iterator[None]:
        """Announce and time a block. If it raises, record the attempt as refused or failed."""
        log.info(message)
        started = time.perf_counter()
        try:
            try:
                yield
            finally:
                self.seconds[name] = round(self.seconds.get(name, 0) + time.perf_counter() - started, 3)
        except Exception as error:
            cause = explained(error) or error
            outcome = "refused" if isinstance(cause, InputError) else "failed"
            try:
                self._append(self.result(outcome=outcome, error=message_of(cause)))
            except Exception:
                log.warning("The failure could not be recorded in the runs table.")
            raise

    def published(self, planned: PlannedDay, input_digest: str | None = None) -> RunResult:
        """Record a day that is published."""
        warnings = planned.warnings[:MAX_WARNINGS]
        if len(planned.warnings) > MAX_WARNINGS:
            warnings.append(f"There are {len(planned.warnings) - MAX_WARNINGS:,} more warnings.")
        result = self.result(
            outcome="partial" if planned.failures else "published",
            input_digest=input_digest,
            publishers=planned.publishers,
            failures=planned.failures,
            table_rows={name: rows.num_rows for name, rows in planned.rows.items()},
            optimality=planned.optimality,
            warnings=warnings,
            latest_log_time=planned.latest_log_time,
            plans=planned.rows[PLANS.name].to_pandas(),
        )
        self._append(result)
        return result

    def result(self, *, warnings: Sequence[str] = (), **outcome: Any) -> RunResult:
        """What is known of the attempt so far, with the plan's ``warnings`` and the fields in ``outcome``."""
        known = {
            "plan_date": self.attempt.day,
            "run_id": self.attempt.run_id,
            "as_of": self.inputs.as_of,
            "log_rows": self.logs.rows,
            "files_read": self.logs.files_read,
            "files_reused": self.logs.files_reused,
            "rejects": dict(self.logs.rejects),
            "reject_samples": list(self.logs.samples),
            "warnings": [*self.inputs.warnings, *self.logs.warnings, *warnings],
            "seconds": self.seconds,
        }
        return RunResult(**masked(known | outcome))

    def _append(self, result: RunResult) -> None:
        row = result.facts() | {
            "command": self.command,
            "started_at": self.attempt.started,
            "finished_at": datetime.now(UTC),
            "ticket": self.attempt.ticket and self.attempt.ticket.number,
            "version": __version__,
            "settings": masked(self.inputs.settings.model_dump_json()),
        }
        with light_work(self.warehouse.spark):
            self.warehouse.append(RUNS, self.attempt.stamp(pa.Table.from_pylist([row], schema=RUNS.body)))

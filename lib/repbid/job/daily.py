"""The daily job."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date

from pyspark.sql import SparkSession

from repbid.errors import InputError, message_of
from repbid.job.dates import parse_day
from repbid.job.day import plan_day
from repbid.job.inputs import Config, Inputs, check
from repbid.job.result import RunResult, runs_row
from repbid.logs import Logs
from repbid.progress import Stopwatch, log
from repbid.spark import job_session, light_work
from repbid.store.delta import Warehouse
from repbid.store.publish import Attempt, publish
from repbid.tables.planned import PLANS
from repbid.tables.runs import RUNS

#: The warnings kept for one run. The count of the rest is kept too.
MAX_WARNINGS = 1000


def run(config: Config, date: date | str, *, spark: SparkSession | None = None) -> RunResult:
    """Plan one day from the logs before it, and publish the plan.

    Raises ``InputError`` on bad settings or input, and then publishes nothing. Publishers that fail
    on their own are in the result's ``failures``, and keep whatever plan they had for the day.
    """
    inputs = check(config, spark=spark)
    attempt = Attempt(parse_day(date, inputs.settings))
    with job_session(spark) as spark:
        warehouse = Warehouse(spark, inputs.settings.output)
        with recorded(warehouse, attempt, "run", inputs) as result:
            logs = read_and_note(warehouse, inputs, attempt.day, attempt.day, result)
            plan_and_publish(warehouse, inputs, logs, attempt, result)
    return result


def read_and_note(warehouse: Warehouse, inputs: Inputs, start: date, end: date, result: RunResult) -> Logs:
    """Read the logs that the days from ``start`` to ``end`` need, and note the counts in ``result``."""
    with Stopwatch(result.seconds).step("logs", f"Reducing the logs before {end} to histograms"):
        logs = inputs.logs(warehouse.spark, start, end, stop=end, cache=warehouse)
    result.log_rows, result.files_read, result.files_reused = logs.rows, logs.files_read, logs.files_reused
    result.rejects, result.reject_samples = dict(logs.rejects), list(logs.samples)
    result.warnings += logs.warnings
    return logs


def plan_and_publish(
    warehouse: Warehouse, inputs: Inputs, logs: Logs, attempt: Attempt, result: RunResult
) -> None:
    """Plan the attempt's day from histograms, publish it, and note the outcome in ``result``."""
    watch = Stopwatch(result.seconds)
    with watch.step("plan", f"Planning {attempt.day}"):
        planned = plan_day(warehouse, inputs, logs, attempt.day)
    with watch.step("publish", f"Publishing {attempt.day}"):
        publish(warehouse, attempt, planned.rows, keep=planned.failures)
    result.outcome = "partial" if planned.failures else "published"
    result.publishers, result.failures = planned.publishers, planned.failures
    result.optimality, result.plans = planned.optimality, planned.rows[PLANS.name].to_pandas()
    result.table_rows = {name: rows.num_rows for name, rows in planned.rows.items()}
    result.warnings += planned.warnings[:MAX_WARNINGS]
    if len(planned.warnings) > MAX_WARNINGS:
        result.warnings.append(f"There are {len(planned.warnings) - MAX_WARNINGS:,} more warnings.")


@contextmanager
def recorded(warehouse: Warehouse, attempt: Attempt, command: str, inputs: Inputs) -> Iterator[RunResult]:
    """Give the block a result to fill, and add it to ``runs`` however the block ends, unless it skips."""
    result = RunResult(attempt.day, attempt.run_id)

    def record() -> None:
        with light_work(warehouse.spark):
            warehouse.append(RUNS, runs_row(result, attempt, command, inputs.settings))

    try:
        yield result
    except Exception as error:
        result.outcome = "refused" if isinstance(error, InputError) else "failed"
        result.error = message_of(error)
        try:
            record()
        except Exception:
            log.warning("The failure could not be recorded in the runs table.")
        raise
    if result.outcome != "skipped":
        record()

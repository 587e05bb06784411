"""The daily job: read, screen, plan, publish."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date, datetime

from pyspark.sql import SparkSession

from repbid.job.check import Config, check
from repbid.job.dates import parse_as_of, parse_day
from repbid.job.plan import PlannedDay, plan_day
from repbid.job.recorder import Recorder
from repbid.job.result import RunResult
from repbid.job.screen import Screen
from repbid.logs import Logs
from repbid.model.inputs import PublisherInputs
from repbid.spark import job_session
from repbid.store.delta import Warehouse
from repbid.store.earlier_plans import earlier_plans
from repbid.store.history import standing_plans
from repbid.store.publish import Attempt, publish
from repbid.store.tickets import take_ticket
from repbid.store.upgrade import upgrade_for
from repbid.tables.bids import BID_TABLES


def run(
    config: Config,
    date: date | str,
    *,
    as_of: datetime | str | None = None,
    spark: SparkSession | None = None,
) -> RunResult:
    """Plan one day from the logs before it, and publish the plan.

    With ``as_of``, a time within the day or ``"now"``, replan the rest of the day from the logs and
    delivery before that time.

    Raises ``InputError`` on bad settings or input, and then publishes nothing. Publishers that fail
    on their own are in the result's ``failures``, and keep whatever plan they had for the day.
    """
    inputs = check(config, spark=spark)
    day = parse_day(date, inputs.settings)
    if as_of is not None:
        inputs = inputs.at(parse_as_of(as_of, day, inputs.settings))
    with job_session(spark, inputs.settings.spark) as spark:
        warehouse = Warehouse(spark, inputs.settings.output)
        recorder = Recorder(warehouse, Attempt(day, take_ticket(warehouse)), "run", inputs)
        with recorder.step("logs", f"Reducing the logs before {as_of or day} to histograms"):
            logs = inputs.logs(spark, day, day, stop=inputs.log_stop(day), cache=warehouse)
        recorder = replace(recorder, logs=logs)
        publishers = publisher_inputs(recorder, logs)
        planned = plan_and_publish(recorder, publishers, len(logs.publishers))
        return recorder.published(planned)


def publisher_inputs(recorder: Recorder, logs: Logs) -> Iterator[PublisherInputs]:
    """Each publisher's logs, sheets and earlier plans for the attempt's day, built one at a time."""
    inputs, day = recorder.inputs, recorder.attempt.day
    with recorder.step("plan", f"Reading the plans before {day}"):
        earlier = earlier_plans(recorder.warehouse, inputs.contracts, day, replan=inputs.as_of is not None)
    return map(earlier.add_to, inputs.for_day(logs, day))


def plan_and_publish(recorder: Recorder, publishers: Iterable[PublisherInputs], count: int) -> PlannedDay:
    """Plan those of about ``count`` publishers that pass the screen, and replace their rows for the day."""
    warehouse, attempt = recorder.warehouse, recorder.attempt
    with recorder.step("plan", f"Planning {attempt.day}"):
        screen = Screen(recorder.inputs, attempt.day, standing_plans(warehouse, attempt.day))
        planned = plan_day(warehouse.spark, screen, publishers, count)
    with recorder.step("publish", f"Publishing {attempt.day}"):
        upgraded = upgrade_for(warehouse, planned.rows[BID_TABLES.name])
        publish(warehouse, attempt, planned.rows, keep=planned.failures)
    return replace(planned, warnings=upgraded + planned.warnings)

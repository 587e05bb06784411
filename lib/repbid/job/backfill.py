"""The daily job over a range of days, from one read of the logs."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date

import numpy as np
from pyspark.sql import SparkSession

from repbid import __version__
from repbid.job.check import Config, check
from repbid.job.daily import plan_and_publish, publisher_inputs
from repbid.job.dates import days, parse_span
from repbid.job.recorder import Recorder
from repbid.job.result import RunResult
from repbid.logs import Logs
from repbid.model.inputs import PublisherInputs
from repbid.progress import log
from repbid.settings import Settings
from repbid.spark import job_session
from repbid.store.delta import Warehouse
from repbid.store.history import FinishedDay, finished_days
from repbid.store.publish import Attempt
from repbid.store.tickets import take_ticket


def backfill(
    config: Config,
    start: date | str,
    end: date | str,
    *,
    force: bool = False,
    on_day: Callable[[RunResult], object] | None = None,
    spark: SparkSession | None = None,
) -> list[RunResult]:
    """Plan and publish each day from ``start`` to ``end``, both included, as daily runs would have.

    A day that a backfill has already published from the same inputs is skipped, unless ``force`` is
    set, so the same call resumes after an interruption. An error stops at its day. ``on_day`` is
    called with the result of each day as it ends.
    """
    inputs = check(config, spark=spark)
    start, end = parse_span(start, end, inputs.settings)
    results = []
    with job_session(spark, inputs.settings.spark) as spark:
        warehouse = Warehouse(spark, inputs.settings.output)
        ticket = take_ticket(warehouse)
        finished = {} if force else finished_days(warehouse, start, end)
        for day in days(start, end):
            recorder = Recorder(warehouse, Attempt(day, ticket), "backfill", inputs)
            if day == start:  # The one read of the logs is recorded with the first day.
                with recorder.step("logs", f"Reducing the logs before {end} to histograms"):
                    logs = inputs.logs(spark, start, end, stop=end, cache=warehouse)
                recorder = replace(recorder, logs=logs)
            results.append(_fill_day(recorder, logs, finished.get(day)))
            if on_day is not None:
                on_day(results[-1])
    return results


def _fill_day(recorder: Recorder, logs: Logs, finished: FinishedDay | None) -> RunResult:
    """Publish a day, unless it is ``finished`` already from the same inputs."""
    day = recorder.attempt.day
    digest = _InputDigest(recorder.inputs.settings, day)
    publishers: Iterator[PublisherInputs] = map(digest.add, publisher_inputs(recorder, logs))
    if finished and finished.input_digest:
        publishers = iter(list(publishers))  # Completes the digest. The list is freed once it is planned.
        if digest.text == finished.input_digest:
            log.info(f"Skipping {day}: it is already planned from the same inputs")
            return recorder.result(outcome="skipped", run_id=finished.run_id, input_digest=digest.text)
    planned = plan_and_publish(recorder, publishers, len(logs.publishers))
    return recorder.published(planned, digest.text)


class _InputDigest:
    """A hash of all that a day's plan depends on."""

    def __init__(self, settings: Settings, day: date) -> None:
        self.day = day
        self.hash = hashlib.sha256(
            f"{__version__} {settings.model_dump_json(exclude={'run', 'serve'})}".encode()
        )

    def add(self, publisher: PublisherInputs) -> PublisherInputs:
        """Hash a publisher's inputs, and pass them on."""
        cells = publisher.cells
        contracts = [{**vars(c), "targeting": c.targeting.text} for c in publisher.contracts]
        delivery = [row for row in publisher.delivery or () if row.day < self.day]
        labels = (publisher.publisher, cells.segments, cells.contracts, sorted(cells.hours.items()))
        self.hash.update(
            repr((labels, contracts, delivery, publisher.forecast, publisher.earlier_plans)).encode()
        )
        columns = cells.day, cells.segment, cells.contract, cells.low, cells.high, cells.auctions
        for column in (*columns, *vars(cells.hourly).values()):
            self.hash.update(np.ascontiguousarray(column, np.float64).data)
        return publisher

    @property
    def text(self) -> str:
        """The hash of the publishers added so far."""
        return self.hash.hexdigest()

"""The daily job over a range of days, from one read of the logs."""

import hashlib
from collections.abc import Callable
from datetime import date

import numpy as np
from pyspark.sql import SparkSession

from repbid import __version__
from repbid.job.daily import plan_and_publish, read_and_note, recorded
from repbid.job.dates import days, parse_span
from repbid.job.day import day_books
from repbid.job.inputs import Config, Inputs, check
from repbid.job.result import RunResult
from repbid.logs import Logs
from repbid.progress import log
from repbid.spark import job_session
from repbid.store.delta import Warehouse
from repbid.store.history import finished_days
from repbid.store.publish import Attempt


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
    results, logs = [], None
    with job_session(spark) as spark:
        warehouse = Warehouse(spark, inputs.settings.output)
        finished = {} if force else finished_days(warehouse, start, end)
        for day in days(start, end):
            attempt = Attempt(day)
            with recorded(warehouse, attempt, "backfill", inputs) as result:
                if logs is None:
                    logs = read_and_note(warehouse, inputs, start, end, result)
                result.input_digest = _digest(inputs, logs, day)
                run_id, digest = finished.get(day, ("", ""))
                if digest == result.input_digest:
                    log.info(f"Skipping {day}: it is already planned from the same inputs")
                    result.run_id, result.outcome = run_id, "skipped"
                else:
                    plan_and_publish(warehouse, inputs, logs, attempt, result)
            results.append(result)
            if on_day is not None:
                on_day(result)
    return results


def _digest(inputs: Inputs, logs: Logs, day: date) -> str:
    digest = hashlib.sha256(f"{__version__} {inputs.settings.model_dump_json(exclude={'run'})}".encode())
    for book in day_books(inputs, logs, day):
        cells = book.cells
        contracts = [{**vars(contract), "targeting": contract.targeting.text} for contract in book.contracts]
        delivery = [row for row in book.delivery or () if row.day < day]
        labels = (book.publisher, cells.segments, cells.contracts, sorted(cells.hours.items()))
        digest.update(repr((labels, contracts, delivery, book.forecast)).encode())
        for column in (cells.day, cells.segment, cells.contract, cells.low, cells.high, cells.auctions):
            digest.update(np.ascontiguousarray(column, np.float64).data)
    return digest.hexdigest()

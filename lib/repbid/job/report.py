"""Writes the report of a published day."""

from datetime import date
from os import PathLike
from pathlib import Path

from pyspark.sql import SparkSession

from repbid.files import write_text
from repbid.job.dates import parse_day
from repbid.job.inputs import Config, settings_of
from repbid.progress import log
from repbid.reporting import render
from repbid.spark import job_session, light_work
from repbid.store.delta import Warehouse
from repbid.store.digest import read_day


def report(
    config: Config, date: date | str, output: str | PathLike[str], *, spark: SparkSession | None = None
) -> Path:
    """Write one self-contained HTML page from the day's tables, and return its path."""
    settings = settings_of(config)
    day = parse_day(date, settings)
    with job_session(spark) as spark, light_work(spark):
        log.info(f"Drawing the report for {day}")
        rows = read_day(Warehouse(spark, settings.output), day)
    write_text(Path(output), render(rows))
    return Path(output)

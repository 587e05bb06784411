"""Writes the report of a published day."""

from datetime import date
from os import PathLike
from pathlib import Path

from pyspark.sql import SparkSession

from repbid.files import local_path, write_text
from repbid.job.check import Config, settings_of
from repbid.job.dates import parse_day
from repbid.progress import log
from repbid.reporting import render
from repbid.spark import job_session, light_work
from repbid.spark.upload import upload_text
from repbid.store.day_rows import read_day
from repbid.store.delta import Warehouse


def report(
    config: Config, date: date | str, output: str | PathLike[str], *, spark: SparkSession | None = None
) -> Path | str:
    """Write one self-contained HTML page from the day's tables, and return its path or URI."""
    settings = settings_of(config)
    day = parse_day(date, settings)
    path = local_path(output)
    with job_session(spark, settings.spark) as spark, light_work(spark):
        log.info(f"Drawing the report for {day}")
        rows = read_day(Warehouse(spark, settings.output), day)
        if path is None:
            upload_text(spark, str(output), render(rows))
            return str(output)
    write_text(path, render(rows))
    return path

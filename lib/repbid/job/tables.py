"""Opens the output tables from a notebook."""

from pyspark.sql import DataFrame, SparkSession

from repbid.errors import InputError
from repbid.job.check import Config, settings_of
from repbid.spark import job_session
from repbid.store.delta import Warehouse
from repbid.store.publish import DAY_TABLES
from repbid.tables.runs import RUNS

TABLES = {table.name: table for table in (*DAY_TABLES, RUNS)}


def table(config: Config, name: str, *, spark: SparkSession | None = None) -> DataFrame:
    """One of the five tables, wherever the settings keep it. It has no rows until a run has written it."""
    if name not in TABLES:
        raise InputError(f"There is no table named {name!r}. Choose from {', '.join(TABLES)}.")
    settings = settings_of(config)
    with job_session(spark, settings.spark) as spark:
        return Warehouse(spark, settings.output).frame(TABLES[name])

"""Reads and sets a session's options, where it lets us.

Some sessions, such as Databricks serverless, refuse to show or change most options. So an option may
make work faster, but no result may depend on one.
"""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress

from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

_LIGHT_CONF = {
    "spark.sql.codegen.wholeStage": "false",
    "spark.sql.codegen.factoryMode": "NO_CODEGEN",
    "spark.sql.adaptive.enabled": "false",
    "spark.sql.shuffle.partitions": "2",
    "spark.databricks.delta.snapshotPartitions": "1",
}


def option(spark: SparkSession, key: str) -> str | None:
    """The value that was set for an option; None if none was, or if the session will not say."""
    with suppress(PySparkException):
        return spark.conf.get(key, None)
    return None


def try_option(spark: SparkSession, key: str, value: str | None) -> bool:
    """Set an option, or unset it with None. Returns whether the session took it."""
    with suppress(PySparkException):
        spark.conf.unset(key) if value is None else spark.conf.set(key, value)
        return True
    return False


@contextmanager
def scoped_conf(spark: SparkSession, conf: Mapping[str, str]) -> Iterator[None]:
    """Set the options that the session takes for a block, and give the session back as it was."""
    before = {key: option(spark, key) for key in conf}
    changed = [key for key, value in conf.items() if before[key] != value and try_option(spark, key, value)]
    try:
        yield
    finally:
        for key in changed:
            try_option(spark, key, before[key])


def light_work(spark: SparkSession) -> AbstractContextManager[None]:
    """Turn off Spark's code generation and replanning, which on small tables cost more than the work."""
    return scoped_conf(spark, _LIGHT_CONF)

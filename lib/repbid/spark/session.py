"""Chooses the session for a job, and leaves a caller's session as it was found."""

import os
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager

from pyspark import SparkConf, SparkContext
from pyspark.sql import SparkSession

from repbid.errors import SetupError
from repbid.spark.jars import DELTA_CONF, delta_package
from repbid.spark.launch import OUR_SESSION, local_session

_JOB_CONF = {
    # Otherwise ${...} in a user's path or column name is replaced before the SQL is parsed.
    "spark.sql.variable.substitute": "false",
    # Sends rows to the executors as Arrow batches, and keeps them out of the query plan.
    "spark.sql.execution.arrow.localRelationThreshold": "0",
}


_LIGHT_CONF = {
    "spark.sql.codegen.wholeStage": "false",
    "spark.sql.codegen.factoryMode": "NO_CODEGEN",
    "spark.sql.adaptive.enabled": "false",
    "spark.sql.shuffle.partitions": "2",
    "spark.databricks.delta.snapshotPartitions": "1",
}


def spark_session() -> SparkSession:
    """The active session; else the one that ``spark-submit`` set up; else a new local one with Delta."""
    if active := SparkSession.getActiveSession():
        return active
    if "PYSPARK_GATEWAY_PORT" not in os.environ:
        return local_session()
    return _submitted_session()


def _submitted_session() -> SparkSession:
    SparkContext._ensure_initialized()  # Until then, SparkConf cannot see the flags of spark-submit.
    conf = SparkConf()
    for key, value in {**DELTA_CONF, "spark.log.level": "ERROR", OUR_SESSION: "true"}.items():
        conf.setIfMissing(key, value)
    extension = DELTA_CONF["spark.sql.extensions"]
    if extension not in (others := conf.get("spark.sql.extensions", "")):
        conf.set("spark.sql.extensions", f"{others},{extension}")
    return SparkSession.builder.config(conf=conf).getOrCreate()


@contextmanager
def job_session(spark: SparkSession | None) -> Iterator[SparkSession]:
    """The session to work in: checked for Delta, set up for the block, and never stopped."""
    spark = spark or spark_session()
    _require_delta(spark)
    with scoped_conf(spark, _JOB_CONF):
        yield spark


@contextmanager
def scoped_conf(spark: SparkSession, conf: Mapping[str, str]) -> Iterator[None]:
    """Set SQL options for a block, and give the caller's session back as it was."""
    before = {key: spark.conf.get(key, None) for key in conf}
    for key, value in conf.items():
        spark.conf.set(key, value)
    try:
        yield
    finally:
        for key, old in before.items():
            if old is None:
                spark.conf.unset(key)
            else:
                spark.conf.set(key, old)


def forgets(spark: SparkSession, database: str) -> bool:
    """Whether a database would be in a catalog that is lost when the job ends."""
    catalog = database.rpartition(".")[0] or spark.conf.get("spark.sql.defaultCatalog")
    return (
        spark.conf.get(OUR_SESSION, None) == "true"
        and catalog == "spark_catalog"
        and spark.conf.get("spark.sql.catalogImplementation") == "in-memory"
        and spark.conf.get("spark.sql.catalog.spark_catalog") == DELTA_CONF["spark.sql.catalog.spark_catalog"]
    )


def light_work(spark: SparkSession) -> AbstractContextManager[None]:
    """For queries and commits on small tables, where compiling and replanning cost more than the work."""
    return scoped_conf(spark, _LIGHT_CONF)


def _require_delta(spark: SparkSession) -> None:
    # A platform with Delta built in sets no extension, so ask the parser instead of the settings.
    try:
        spark.sql("EXPLAIN DESCRIBE HISTORY repbid_probe")
    except Exception as error:
        options = " ".join(f"--conf {key}={value}" for key, value in DELTA_CONF.items())
        raise SetupError(
            f"This Spark session cannot use Delta. Start it with: --packages {delta_package()} {options} "
            "(or --jars with local copies in place of --packages). A running session cannot take them."
        ) from error

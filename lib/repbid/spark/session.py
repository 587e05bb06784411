"""Chooses the session for a job, and leaves a caller's session as it was found."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from pyspark.sql import SparkSession

from repbid.errors import SetupError, hiding_passwords
from repbid.progress import log
from repbid.settings.job import SparkSettings
from repbid.spark.compat import connect_answers
from repbid.spark.failures import explained
from repbid.spark.jars import CATALOG, DELTA_CONF, with_delta
from repbid.spark.launch import OUR_SESSION, local_session
from repbid.spark.options import option, scoped_conf, try_option
from repbid.words import some

CONNECT_SECONDS = 20
SUBSTITUTE = "spark.sql.variable.substitute"

_JOB_CONF = {
    # Otherwise ${...} in the name of a table is replaced before the SQL is parsed.
    SUBSTITUTE: "false",
    # Sends rows to the executors as Arrow batches, and keeps them out of the query plan.
    "spark.sql.execution.arrow.localRelationThreshold": "0",
}


def spark_session(settings: SparkSettings | None = None) -> SparkSession:
    """The active session; else that of ``SPARK_REMOTE`` or ``spark-submit``; else a new local one.

    ``settings`` is the ``spark`` section of the settings. It applies only to a session that starts here.
    """
    if active := SparkSession.getActiveSession():
        return active
    settings = settings or SparkSettings()
    if url := os.environ.get("SPARK_REMOTE"):
        return _remote_session(url, settings.options)
    if "PYSPARK_GATEWAY_PORT" in os.environ:
        return _submitted_session(settings.options)
    return local_session(settings.options, settings.packages)


def _remote_session(url: str, options: Mapping[str, str]) -> SparkSession:
    if not url.startswith("sc://"):
        raise SetupError(f"SPARK_REMOTE is {url!r}. Give it as sc://HOST:PORT, or unset it for local Spark.")
    log.info("Connecting to the Spark server in SPARK_REMOTE")
    try:
        answers = connect_answers(url, CONNECT_SECONDS)
    except ImportError as error:
        raise SetupError(
            "SPARK_REMOTE is set, but Spark Connect's client is not installed. Install repbid with its "
            f"connect extra, or unset SPARK_REMOTE for local Spark. Spark said: {error}"
        ) from error
    if not answers:
        raise SetupError(
            f"The Spark Connect server {url} did not answer in {CONNECT_SECONDS} seconds. Start it, correct "
            "SPARK_REMOTE, or unset it for local Spark."
        )
    spark = SparkSession.builder.getOrCreate()
    if refused := [key for key, value in options.items() if not try_option(spark, key, value)]:
        log.warning(f"The Spark server refused {some(refused)} of spark.options. Set them on the server.")
    return spark


def _submitted_session(options: Mapping[str, str]) -> SparkSession:
    from pyspark import SparkConf, SparkContext  # A Connect-only pyspark has neither.

    SparkContext._ensure_initialized()  # Until then, SparkConf cannot see the flags of spark-submit.
    defaults = {"spark.log.level": "ERROR", OUR_SESSION: "true"}
    return SparkSession.builder.config(
        map={**with_delta({**defaults, **options, **dict(SparkConf().getAll())})}
    ).getOrCreate()


@contextmanager
def job_session(spark: SparkSession | None, settings: SparkSettings | None = None) -> Iterator[SparkSession]:
    """``spark`` or else ``spark_session``, left running afterwards. Set-up faults become short errors."""
    with hiding_passwords():
        try:
            spark = spark or spark_session(settings)
            with scoped_conf(spark, _JOB_CONF):
                yield spark
        except Exception as error:
            if plain := explained(error):
                raise plain from error
            raise


def catalog_is_temporary(spark: SparkSession, database: str) -> bool:
    """Whether a database would be in a catalog that is lost when the job ends."""
    return (
        option(spark, OUR_SESSION) == "true"
        and (database.rpartition(".")[0] or spark.conf.get("spark.sql.defaultCatalog")) == "spark_catalog"
        and spark.conf.get("spark.sql.catalogImplementation") == "in-memory"
        and spark.conf.get(CATALOG) == DELTA_CONF[CATALOG]
    )

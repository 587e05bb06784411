"""The calls that differ between Spark 3.5 and Spark 4, or between a classic session and Spark Connect."""

from contextlib import suppress
from importlib import import_module
from typing import Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.serializers import ArrowStreamSerializer
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema

#: ``Column.try_cast``, ``toArrow`` and ``make_valid_utf8`` all came with Spark 4.0.
_SPARK_4 = hasattr(F, "make_valid_utf8")


def is_connect(thing: SparkSession | DataFrame) -> bool:
    """Whether a session or a DataFrame belongs to Spark Connect, which has no JVM on this side."""
    return type(thing).__module__.startswith("pyspark.sql.connect")


def connect_answers(url: str, seconds: float) -> bool:
    """Whether a Connect server takes a connection. Spark's client would try for ten minutes in silence."""
    core: Any = import_module("pyspark.sql.connect.client.core")  # Fails if the client is not installed.
    builder = getattr(core, "DefaultChannelBuilder", core.ChannelBuilder)
    with builder(url).toChannel() as channel, suppress(core.grpc.FutureTimeoutError):
        core.grpc.channel_ready_future(channel).result(seconds)
        return True
    return False


def hadoop_path(spark: SparkSession, uri: str) -> tuple[Any, Any] | None:
    """Hadoop's ``FileSystem`` and ``Path`` for a URI, or None over Spark Connect."""
    if is_connect(spark):
        return None
    classic: Any = spark
    path = classic._jvm.org.apache.hadoop.fs.Path(uri)
    return path.getFileSystem(classic._jsparkSession.sessionState().newHadoopConf()), path


def to_arrow(frame: DataFrame) -> pa.Table:
    """Bring a DataFrame's rows to the driver."""
    if _SPARK_4:
        return frame.toArrow()
    old: Any = frame
    schema = to_arrow_schema(frame.schema)
    batches = old._to_table()[0].to_batches() if is_connect(frame) else old._collect_as_arrow()
    # Spark 3.5 labels times with the session's zone, and Spark 4 with UTC.
    return pa.Table.from_batches(batches).cast(schema) if batches else schema.empty_table()


def from_arrow(spark: SparkSession, table: pa.Table) -> DataFrame:
    """Send rows from the driver to Spark. Spark 3.5 has the same means as Spark 4, but no public call."""
    schema = from_arrow_schema(table.schema)
    if not table.num_rows and is_connect(spark):
        return spark.createDataFrame([], schema)
    if _SPARK_4:
        return spark.createDataFrame(table)
    old: Any = spark
    table = table.cast(to_arrow_schema(schema))
    if is_connect(spark):
        from pyspark.sql.connect import dataframe, plan

        connect: Any = dataframe.DataFrame
        return connect.withPlan(plan.LocalRelation(table, schema=schema.json()), spark)
    utilities = old._jvm.PythonSQLUtils
    batches = old._sc._serialize_to_jvm(
        table.to_batches(max_chunksize=old._jconf.arrowMaxRecordsPerBatch() or None),
        ArrowStreamSerializer(),
        utilities.readArrowStreamFromFile,
        old._jvm.ArrowIteratorServer,
    )
    return DataFrame(utilities.toDataFrame(batches, schema.json(), old._jsparkSession), spark)


def try_double(text: Column) -> Column:
    """Text as a double, or null if it is not one, whether or not ANSI mode is on."""
    return text.try_cast("double") if _SPARK_4 else F.try_add(text, F.lit(0.0))


def valid_utf8(text: Column) -> Column:
    """Text with U+FFFD in place of any bytes that are not UTF-8."""
    return F.make_valid_utf8(text) if _SPARK_4 else F.decode(text.cast("binary"), "UTF-8")

"""The calls that differ between Spark 3.5 and Spark 4, or between a classic session and Spark Connect."""

import pyarrow as pa
from pyspark.errors import PySparkException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema

#: ``Column.try_cast``, ``toArrow`` and ``make_valid_utf8`` all came with Spark 4.0.
_SPARK_4 = hasattr(F, "make_valid_utf8")


def to_arrow(frame: DataFrame) -> pa.Table:
    """Bring a DataFrame's rows to the driver."""
    if _SPARK_4:
        return frame.toArrow()
    if type(frame).__module__.startswith("pyspark.sql.connect"):
        return frame._to_table()[0]  # type: ignore[operator]
    batches = frame._collect_as_arrow()  # type: ignore[operator]
    return pa.Table.from_batches(batches) if batches else to_arrow_schema(frame.schema).empty_table()


def from_arrow(spark: SparkSession, table: pa.Table) -> DataFrame:
    """Send rows from the driver to Spark."""
    if _SPARK_4:
        return spark.createDataFrame(table)
    rows = zip(*(column.to_pylist() for column in table.columns), strict=True)
    return spark.createDataFrame(list(rows), from_arrow_schema(table.schema))


def try_double(text: Column) -> Column:
    """Text as a double, or null if it is not one, whether or not ANSI mode is on."""
    return text.try_cast("double") if _SPARK_4 else F.try_add(text, F.lit(0.0))


def valid_utf8(text: Column) -> Column:
    """Text with U+FFFD in place of any bytes that are not UTF-8."""
    return F.make_valid_utf8(text) if _SPARK_4 else F.decode(text.cast("binary"), "UTF-8")


def error_condition(error: PySparkException) -> str | None:
    """The name of an error's class, such as ``PATH_NOT_FOUND``."""
    return error.getCondition() if _SPARK_4 else error.getErrorClass()

"""Opens a Delta table or a catalog's table, and lists its files so that they can be cached one by one."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession

from repbid.errors import InputError
from repbid.logs.files.listing import LogFile, versions
from repbid.settings.logs import LogSettings
from repbid.spark import light_work
from repbid.spark.quoting import quoted
from repbid.store.delta import read_delta

#: Features of a Delta table that leave its rows just what its Parquet files hold.
_HARMLESS = {
    "appendOnly",
    "invariants",
    "checkConstraints",
    "changeDataFeed",
    "generatedColumns",
    "timestampNtz",
}


def open_table(spark: SparkSession, logs: LogSettings) -> DataFrame:
    """The Delta table at the logs' path, or the catalog's table or view."""
    try:
        frame = spark.table(logs.table) if logs.table else read_delta(spark, logs.name)
        frame.schema  # noqa: B018 - Spark Connect looks a table up no sooner.
    except AnalysisException as error:
        setting = "logs.table" if logs.table else "logs.path or logs.format"
        raise InputError(
            f"{logs.name} cannot be read. Correct {setting}. {str(error).splitlines()[0]}"
        ) from None
    return frame


class TableFiles(NamedTuple):
    """What is known of a table's storage."""

    size: float = math.inf  #: In bytes.
    files: Sequence[LogFile] = ()
    partitions: Sequence[str] = ()


def table_files(spark: SparkSession, logs: LogSettings, frame: DataFrame, least_bytes: float) -> TableFiles:
    """A Delta table's size. Its files too, if it has ``least_bytes`` and is no more than its Parquet."""
    try:
        with light_work(spark):
            detail = spark.sql(f"DESCRIBE DETAIL {_identifier(logs)}").collect()[0]
    except AnalysisException:
        return TableFiles()
    if detail["format"] != "delta":
        return TableFiles()
    size, partitions = detail["sizeInBytes"], detail["partitionColumns"]
    is_plain = detail["minReaderVersion"] == 1 or _HARMLESS.issuperset(detail["tableFeatures"])
    is_zoned = any(frame.schema[name].dataType.typeName() == "timestamp" for name in partitions)
    if size < least_bytes or not is_plain or is_zoned:
        return TableFiles(size)
    names = frame.inputFiles()
    files = versions(spark, names)
    pattern = "(.*)" + "".join(f"/{re.escape(name)}=[^/]*" for name in partitions) + "/[^/]*"
    bases = {found and found[1] for found in (re.fullmatch(pattern, file.path) for file in files)}
    in_folders = not partitions or (len(bases) == 1 and None not in bases)
    return (
        TableFiles(size, files, partitions) if in_folders and len(files) == len(names) else TableFiles(size)
    )


def _identifier(logs: LogSettings) -> str:
    """A catalog name is an identifier already: Spark has parsed it as one."""
    return logs.table or quoted("delta", logs.name)

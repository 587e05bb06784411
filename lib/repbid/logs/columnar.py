"""Reads Parquet files, Delta tables and catalog tables."""

import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, DataFrameReader, SparkSession

from repbid.errors import InputError
from repbid.logs.delimited import Wanted
from repbid.logs.files.listing import TAG, LogFile, read_bytes, versions
from repbid.logs.files.text import truncated
from repbid.logs.source import Source, finder, fold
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


@dataclass(frozen=True)
class Shape:
    """The columns of a Parquet file. Spark would read every file by the first one's."""

    columns: tuple[str, ...]
    types: tuple[str, ...]
    nanoseconds: tuple[tuple[str, str], ...]  #: Times that Spark reads as numbers, with their ``Field.type``.

    def source(self, reader: DataFrameReader, files: list[LogFile], wanted: Wanted) -> Source:
        """The rows of files with these columns."""
        frame = reader.parquet(*(file.uri for file in files))
        find = finder(files[0].path, frame.schema, dict(self.nanoseconds))
        return Source(files[0].path, frame, find, self.columns, tag=TAG)


def shape(spark: SparkSession, file: LogFile) -> Shape | None:
    """The columns of a Parquet file; None if it has no rows."""
    end = read_bytes(spark, file, max(file.size - 8, 0), 8)
    if not end.endswith(b"PAR1"):
        if b"PAR1".startswith(read_bytes(spark, file, 0, 4)):
            raise truncated(file.path, "it has no Parquet footer")
        raise InputError(
            f"{file.path} is not a Parquet file. Correct logs.format, or move it out of logs.path."
        )
    length = int.from_bytes(end[:4], "little") + 8
    try:
        footer = pq.read_metadata(io.BytesIO(read_bytes(spark, file, max(file.size - length, 0), length)))
    except (pa.ArrowException, OSError):
        raise truncated(file.path, "its Parquet footer cannot be read") from None
    if footer.num_rows == 0:
        return None
    leaves = list(footer.schema)
    nanoseconds = tuple(
        (fold(leaf.path), "nanoseconds" if "isAdjustedToUTC=true" in kind else "local nanoseconds")
        for leaf in leaves
        if (kind := str(leaf.logical_type)).startswith("Timestamp") and "nanoseconds" in kind
    )
    types = tuple(f"{leaf.physical_type} {leaf.logical_type}" for leaf in leaves)
    return Shape(tuple(leaf.path for leaf in leaves), types, nanoseconds)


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


def table_source(name: str, frame: DataFrame, tag: str = "0L") -> Source:
    """The rows of a table."""
    return Source(name, frame, finder(name, frame.schema), tuple(frame.columns), tag=tag)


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

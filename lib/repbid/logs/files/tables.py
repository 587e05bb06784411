"""Opens a Delta table or a catalog's table, and lists its files so that they can be cached one by one."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession

from repbid.errors import InputError
from repbid.files import is_uri
from repbid.logs.files.groups import Partitions
from repbid.logs.files.listing import LogFile, common_folder, spark_path
from repbid.logs.files.storage import storage_at
from repbid.settings.logs import LogSettings
from repbid.spark import light_work
from repbid.spark.quoting import quoted
from repbid.store.delta import read_delta
from repbid.words import some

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
    partitions: Partitions | None = None
    warnings: Sequence[str] = ()


def table_files(spark: SparkSession, logs: LogSettings, frame: DataFrame, least_bytes: float) -> TableFiles:
    """A table's size, and its files if it has ``least_bytes``; or else a warning of why it has no cache."""

    def uncached(reason: str, size: float = math.inf) -> TableFiles:
        warning = (
            f"The cache is off for {logs.name}, so each run scans it: {reason}. "
            'Set logs.cache = "never" if that is as it should be.'
        )
        return TableFiles(size, warnings=[] if math.isinf(least_bytes) else [warning])

    try:
        with light_work(spark):
            detail = spark.sql(f"DESCRIBE DETAIL {logs.table or quoted('delta', logs.name)}").collect()[0]
    except AnalysisException:
        detail = None
    if detail is None or detail["format"] != "delta":
        return uncached("it is a view, or a table that is not Delta")
    size, columns = detail["sizeInBytes"], tuple(detail["partitionColumns"])
    if size < least_bytes or not detail["numFiles"]:
        return TableFiles(size)
    if detail["minReaderVersion"] > 1 and (features := sorted(set(detail["tableFeatures"]) - _HARMLESS)):
        return uncached(f"its files alone may not show its rows, as it uses {some(features)}", size)
    if zoned := [name for name in columns if frame.schema[name].dataType.typeName() == "timestamp"]:
        return uncached(f"it is partitioned by the timestamp {zoned[0]!r}, whose folders name no zone", size)
    paths = {re.sub("^file:/+", "/", path) for path in frame.inputFiles()}
    files = sorted(_listed(spark, paths))
    if len(files) != len(paths):
        return uncached("some of its files cannot be listed", size)
    # Only the table's own partition folders are columns, whatever the folders above it are named.
    pattern = re.compile("(.*)" + "".join(f"/{re.escape(name)}=[^/]*" for name in columns))
    bases = {found and found[1] for found in (pattern.fullmatch(file.folder) for file in files)}
    if not columns:
        return TableFiles(size, files)
    if len(bases) > 1 or (base := bases.pop()) is None:
        return uncached("its files are not all in folders named after its partitions", size)
    return TableFiles(size, files, Partitions(base, columns))


def _listed(spark: SparkSession, paths: set[str]) -> list[LogFile]:
    """The data files with their times. At a URI, listing their folders takes the fewest requests."""
    storage = storage_at(spark, first := min(paths))
    if not is_uri(first):
        return list(storage.stat(list(paths)))
    root = common_folder(paths)
    if root.count("/") < 3:  # A clone's files may be anywhere in the bucket, or in another one.
        return [file for path in paths for file in storage_at(spark, path).stat([path])]
    return [file for file in storage.find(spark_path(root), is_table=True) if file.path in paths]

"""Reads files with one JSON object a line."""

from collections.abc import Iterable

from pyspark.sql import SparkSession
from pyspark.sql.types import StringType, StructField, StructType

from repbid.logs.files.columns import WantedColumns, fold
from repbid.logs.files.dataset import FileGroup
from repbid.logs.files.json_keys import Keys
from repbid.logs.source import TAG, Source, finder


def json_source(spark: SparkSession, group: FileGroup, wanted: WantedColumns) -> Source:
    """The rows of such files, every value as text: Spark would take a quoted number for corrupt."""
    shape, files = group.shape, group.files
    schema = _schema(shape.paths).add("_malformed", StringType())
    frame = group.load(
        spark.read.format("json").schema(schema).option("columnNameOfCorruptRecord", "_malformed")
    )
    find = finder(files[0].path, frame.schema)
    return Source(files[0].path, frame, find, shape.columns, shape.decimal, "_malformed", tag=TAG)


def _schema(paths: Iterable[Keys]) -> StructType:
    below: dict[str, list[Keys]] = {}
    spelled: dict[str, str] = {}
    for first, *rest in paths:
        below.setdefault(spelled.setdefault(fold(first), first), []).append(tuple(rest))
    return StructType(
        [
            StructField(key, _schema(filter(None, rest)) if any(rest) else StringType())
            for key, rest in below.items()
        ]
    )

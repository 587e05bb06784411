"""Reads Parquet files, Delta tables and catalog tables."""

from pyspark.sql import DataFrame, SparkSession

from repbid.logs.files.columns import WantedColumns
from repbid.logs.files.dataset import FileGroup
from repbid.logs.source import TAG, Source, finder


def parquet_source(spark: SparkSession, group: FileGroup, wanted: WantedColumns) -> Source:
    """The rows of files with these columns."""
    shape, files = group.shape, group.files
    frame = group.load(spark.read.format("parquet"))
    find = finder(files[0].path, frame.schema, dict(shape.nanoseconds))
    return Source(files[0].path, frame, find, shape.columns, tag=TAG)


def table_source(name: str, frame: DataFrame, tag: str = "0L") -> Source:
    """The rows of a table."""
    return Source(name, frame, finder(name, frame.schema), tuple(frame.columns), tag=tag)

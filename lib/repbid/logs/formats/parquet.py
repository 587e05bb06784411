"""Parquet files, with columns of any type."""

from pyspark.sql import SparkSession

from repbid.logs.files.columns import WantedColumns
from repbid.logs.files.groups import FileGroup
from repbid.logs.files.parquet_footer import sniff_parquet
from repbid.logs.formats import Format
from repbid.logs.raw import RawFrame, finder
from repbid.settings.logs import LogSettings


def load(spark: SparkSession, group: FileGroup, wanted: WantedColumns, logs: LogSettings) -> RawFrame:
    """The rows of files that have the same columns."""
    reader, first = spark.read.format("parquet"), group.files[0]
    own_columns = spark.read.parquet(first.uri).schema if group.partitions else None
    frame = group.load(reader, own_columns)
    find = finder(first.path, frame.schema, dict(group.shape.nanoseconds))
    return RawFrame(first.path, frame, find, group.shape.columns)


FORMAT = Format(sniff_parquet, load)

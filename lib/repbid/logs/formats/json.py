"""One JSON object a line. Every value is read as text, or Spark would take a quoted number for corrupt."""

from collections.abc import Iterable

from pyspark.sql import SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import StringType, StructField, StructType

from repbid.logs.files.columns import WantedColumns, fold
from repbid.logs.files.groups import FileGroup
from repbid.logs.files.json_keys import sniff_json
from repbid.logs.formats import Format
from repbid.logs.raw import RawFrame, finder
from repbid.settings.logs import LogSettings


def load(spark: SparkSession, group: FileGroup, wanted: WantedColumns, logs: LogSettings) -> RawFrame:
    """The rows of files that spell their keys alike."""
    keys, place = group.shape, group.files[0].path
    reader = spark.read.format("json").option("columnNameOfCorruptRecord", "_malformed")
    frame = group.load(reader, _schema(keys.paths), ["_malformed"])
    return RawFrame(
        place,
        frame,
        finder(place, frame.schema, dict.fromkeys(keys.arrays, "json array")),
        keys.columns,
        keys.decimal,
        F.col("_malformed"),
    )


def _schema(paths: Iterable[tuple[str, ...]]) -> StructType:
    """Nested structs with a text column at the end of each path of keys."""
    below: dict[str, list[tuple[str, ...]]] = {}
    spelled: dict[str, str] = {}
    for first, *rest in paths:
        below.setdefault(spelled.setdefault(fold(first), first), []).append(tuple(rest))
    types = {key: _schema(filter(None, rest)) if any(rest) else StringType() for key, rest in below.items()}
    return StructType([StructField(key, kind) for key, kind in types.items()])


FORMAT = Format(sniff_json, load)

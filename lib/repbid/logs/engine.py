"""How Spark is set for a scan, and what its failures to read mean."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import unquote

from pyspark.sql import SparkSession

from repbid.errors import InputError
from repbid.logs.files.text import truncated
from repbid.settings import Settings
from repbid.settings.base import is_uri
from repbid.spark import scoped_conf

#: What the result depends on, whatever the caller's session has.
_MEANING = {
    "spark.sql.caseSensitive": "false",
    "spark.sql.variable.substitute": "false",
    "spark.sql.timestampType": "TIMESTAMP_LTZ",
    "spark.sql.files.ignoreCorruptFiles": "false",
    "spark.sql.files.ignoreMissingFiles": "false",
    # With pruning, a row with too many or too few values passes.
    "spark.sql.csv.parser.columnPruning.enabled": "false",
    "spark.sql.legacy.javaCharsets": "true",
    "spark.sql.legacy.parquet.nanosAsLong": "true",
    "spark.sql.legacy.timeParserPolicy": "CORRECTED",
    "spark.sql.sources.partitionColumnTypeInference.enabled": "false",
}

_SPEED = {
    # Spark's fast map of groups must have room for all of a task's cells. The default holds 65,536.
    "spark.sql.codegen.aggregate.fastHashMap.capacityBit": "20",
    # Inferred filters would be rewritten in terms of the raw columns, and parse each value many times.
    "spark.sql.constraintPropagation.enabled": "false",
    # The default counts each file as 4 MB more than it is, which shares a short scan out unevenly.
    "spark.sql.files.openCostInBytes": str(2**19),
    # The JVM never compiles a longer method. Past this, Spark generates many short ones in its place.
    "spark.sql.codegen.hugeMethodLimit": "8000",
    "spark.sql.optimizer.canChangeCachedPlanOutputPartitioning": "true",
    "spark.sql.inMemoryColumnarStorage.batchSize": "500",
}

_FAILED_FILE = re.compile(r"\[FAILED_READ_FILE\.(\w+)\] Encountered error while reading file (\S+?)\.\s")
_DAMAGE = re.compile(
    r"EOFException|ZipException|Zstd\w*Exception|ParquetDecoding|CRC|Checksum|crc error|[Cc]orrupt|"
    r"gzip|not a Parquet|Unexpected end"
)


@contextmanager
def scanning(spark: SparkSession, settings: Settings) -> Iterator[None]:
    """Set the session for the block, and turn failures that are the input's fault into ``InputError``."""
    conf = {**_MEANING, **_SPEED, "spark.sql.session.timeZone": settings.timezone}
    # Checks for overflow slow the scan, and only weights can take a sum near 64 bits.
    conf["spark.sql.ansi.enabled"] = str(settings.logs.columns.weight is not None).lower()
    if settings.logs.path and not is_uri(settings.logs.path):
        # Or Spark starts a job with a task for each file, to learn sizes that the driver has at hand.
        conf["spark.sql.sources.parallelPartitionDiscovery.threshold"] = str(2**31 - 1)
    with scoped_conf(spark, conf):
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            if explained := _explain(str(error), settings):
                raise explained from error
            raise


def _explain(said: str, settings: Settings) -> InputError | None:
    if found := _FAILED_FILE.search(said):
        path = unquote(found[2]).removeprefix("file://")
        if found[1] == "FILE_NOT_EXIST":
            return InputError(f"{path} was removed while it was being read. Run again.")
        if found[1] == "CANNOT_READ_FILE_FOOTER" or _DAMAGE.search(said):
            return truncated(path, "Spark could not read it to its end")
    pattern = settings.logs.time_format
    if pattern and re.search(
        "DATETIME_PATTERN|[Pp]attern letter|Illegal pattern|Pattern ends|Pattern includes", said
    ):
        return InputError(
            f'logs.time_format is {pattern!r}, which Spark cannot use. Write it like "dd/MM/yyyy HH:mm:ss".'
        )
    if "INVALID_VARIANT_GET_PATH" in said:
        return InputError(f"A column in [logs] is not a path such as site.cat[0]. {said.splitlines()[0]}")
    if "UnsupportedCharset" in said or "INVALID_PARAMETER_VALUE.CHARSET" in said:
        return InputError(
            f"logs.encoding is {settings.logs.encoding!r}, which Java lacks. Save the logs as UTF-8."
        )
    return None

"""Sets Spark's options for a scan as far as the session allows, and explains its failures to read."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import unquote

from pyspark.errors import utils as error_utils
from pyspark.sql import SparkSession

from repbid.errors import InputError, SetupError
from repbid.files import is_uri
from repbid.logs.files.text import truncated
from repbid.logs.scan.times import Clock
from repbid.settings import Settings
from repbid.spark import option, scoped_conf

#: For each option, a value that would misread rows, and one to set. Spark's defaults are all harmless.
_HARMFUL = {
    "spark.sql.timestampType": ("TIMESTAMP_NTZ", "TIMESTAMP_LTZ"),
    "spark.sql.files.ignoreCorruptFiles": ("TRUE", "false"),
    "spark.sql.files.ignoreMissingFiles": ("TRUE", "false"),
    "spark.sql.legacy.timeParserPolicy": ("LEGACY", "CORRECTED"),
}

#: Without these, Spark refuses code pages and times in nanoseconds.
_NEEDED = {"spark.sql.legacy.javaCharsets": "true", "spark.sql.legacy.parquet.nanosAsLong": "true"}

#: These only save time, so a value that the session was given comes first.
_TUNING = {
    # A task's cells should fit Spark's fast hash map, which holds 65,536 by default and one page of memory
    # at most. Each cell beyond that is looked up twice. So the map is larger, and tasks are smaller.
    "spark.sql.codegen.aggregate.fastHashMap.capacityBit": "18",
    "spark.sql.files.maxPartitionBytes": str(2**25),
    # The default counts each file as 4 MB more than it is, which would give a task eight files at most.
    "spark.sql.files.openCostInBytes": str(2**17),
    # Checks for overflow cost time, and the scan keeps its own numbers in range.
    "spark.sql.ansi.enabled": "false",
    # Inferred filters would be rewritten in terms of the raw columns, and parse each value many times.
    "spark.sql.constraintPropagation.enabled": "false",
    # The JVM never compiles a longer method. Past this, Spark generates many short ones in its place.
    "spark.sql.codegen.hugeMethodLimit": "8000",
}

_FAILED_FILE = re.compile(r"Encountered error while reading file (\S+?)\.\s")
_DAMAGE = re.compile(
    r"EOFException|ZipException|Zstd\w*Exception|ParquetDecoding|CRC|Checksum|crc error|[Cc]orrupt|"
    r"gzip|not a Parquet|Unexpected end|CANNOT_READ_FILE_FOOTER"
)
_BAD_PATTERN = re.compile("DATETIME_PATTERN|[Pp]attern letter|Illegal pattern|Pattern ends|Pattern includes")


@contextmanager
def scanning(spark: SparkSession, settings: Settings) -> Iterator[Clock]:
    """Set the session for the block, and turn failures that are the input's fault into ``InputError``."""
    safe = {key: value for key, (_, value) in _HARMFUL.items()}
    tuning = {key: value for key, value in _TUNING.items() if option(spark, key) is None}
    conf = {**safe, **_NEEDED, **tuning, "spark.sql.session.timeZone": settings.timezone}
    if settings.logs.path and not is_uri(settings.logs.path):
        # Or Spark starts a job with a task for each file, to learn sizes that the driver has at hand.
        conf["spark.sql.sources.parallelPartitionDiscovery.threshold"] = str(2**31 - 1)
    with scoped_conf(spark, conf), _no_call_sites():
        for key, (harmful, value) in _HARMFUL.items():
            if (option(spark, key) or "").upper() == harmful:
                raise SetupError(f"This session's {key} would misread the logs. Start it with {value}.")
        try:
            yield Clock(settings.timezone, option(spark, "spark.sql.session.timeZone") == settings.timezone)
        except InputError:
            raise
        except Exception as error:
            if explained := _explain(str(error), settings):
                raise explained from error
            raise


@contextmanager
def _no_call_sites() -> Iterator[None]:
    """Stop PySpark 4 from noting where each Column was made, which takes ten calls to the JVM for each."""
    switch = "_enable_debugging_cache"
    before = getattr(error_utils, switch, None)
    setattr(error_utils, switch, False)
    try:
        yield
    finally:
        setattr(error_utils, switch, before)


def _explain(said: str, settings: Settings) -> InputError | None:
    logs = settings.logs
    if found := _FAILED_FILE.search(said):
        path = unquote(found[1]).removeprefix("file://")
        if "FILE_NOT_EXIST" in said:
            return InputError(f"{path} was removed while it was being read. Run again.")
        if _DAMAGE.search(said):
            return truncated(path, "Spark could not read it to its end")
    if logs.time_format and _BAD_PATTERN.search(said):
        return InputError(
            f"logs.time_format is {logs.time_format!r}, which Spark cannot use. "
            'Write it like "dd/MM/yyyy HH:mm:ss".'
        )
    if "UnsupportedCharset" in said or "INVALID_PARAMETER_VALUE.CHARSET" in said:
        return InputError(
            f"logs.encoding is {logs.encoding!r}, which this Spark lacks. Save the logs as UTF-8."
        )
    if "TIMESTAMP(NANOS" in said:
        return InputError(
            f"{logs.name} has times in nanoseconds. Save them in microseconds, or start the session with "
            "spark.sql.legacy.parquet.nanosAsLong=true."
        )
    if "spark.driver.maxResultSize" in said:
        return InputError(
            f"{logs.name} makes more cells than spark.driver.maxResultSize allows. Use coarser columns in "
            "logs.segment_by or a shorter landscape.lookback_days, or raise that option."
        )
    return None

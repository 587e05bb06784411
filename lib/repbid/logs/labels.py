"""Lets the scan group by one hash in place of several texts, and finds the texts afterwards.

The first rows give most of the labels. The rest, and the evidence of faults, take a second, lighter pass
over just the files where the scan found them.
"""

from collections.abc import Collection

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from repbid.errors import InputError
from repbid.logs.auctions import NO_DAY, segment_columns, where
from repbid.settings.logs import LogSettings

#: The rows of the first look at large logs.
GLANCE = 10_000

#: Rows without a day are counted file by file, so that one file's loss leaves the others' counts good.
FILE = f"IF(day = {NO_DAY} AND fault > 0, first_tag, 0L)"

_OF_FAULT = f"xxhash64(day, fault, {FILE})"

#: The texts of more hashes than this would weigh on the driver.
MOST_HASHES = 500_000


def label_columns(logs: LogSettings) -> list[str]:
    """The columns of an auction that hold text."""
    return ["publisher", *segment_columns(logs), *(["contract"] if logs.records_wins else [])]


def hashed(logs: LogSettings) -> str:
    """The hash of a checked row: of an auction's labels, or else of its day and fault."""
    return f"IF(fault = 0, {_of_labels(logs)}, {_OF_FAULT})"


def glance(rows: DataFrame, logs: LogSettings) -> pa.Table:
    """The distinct labels of the first rows, with ``hashed``."""
    labels = _valid(_labels(rows, logs))
    first = set(labels.limit(GLANCE).collect())  # toArrow would start on every file.
    schema = pa.schema({name: pa.int64() if name == "hashed" else pa.string() for name in labels.columns})
    return pa.Table.from_pylist([row.asDict() for row in first], schema)


def hashes(counted: DataFrame) -> pa.Table | None:
    """Each hash's fault, number of ``cells``, and first and last file. None if there are too many."""
    totals = counted.groupBy("hashed", "fault").agg(
        F.sum(F.size("cells")).alias("cells"),
        F.min("first_tag").alias("first_tag"),
        F.max("last_tag").alias("last_tag"),
    )
    found = totals.limit(MOST_HASHES + 1).toArrow()
    return found if found.num_rows <= MOST_HASHES else None


def texts(rows: DataFrame, seen: pa.Table, found: pa.Table, logs: LogSettings) -> DataFrame:
    """The labels, or the ``oldest`` and ``newest`` evidence, of each hash that the scan ``found``."""
    known = [seen, pa.schema({"oldest": pa.string(), "newest": pa.string()}).empty_table()]
    fault, is_seen = pc.field("fault"), pc.field("hashed").isin(seen["hashed"])
    if (unseen := found.filter((fault == 0) & ~is_seen)).num_rows:
        labels = _labels(_of_files(rows, unseen["first_tag"].to_pylist()), logs)
        wanted = F.broadcast(rows.sparkSession.createDataFrame(unseen.select(["hashed"]).combine_chunks()))
        known.append(_valid(labels.join(wanted, "hashed", "semi").distinct()).toArrow())
    if (faults := found.filter(fault > 0)).num_rows:
        ends = _of_files(rows, faults["first_tag"].to_pylist() + faults["last_tag"].to_pylist())
        groups = where(ends, "fault > 0").groupBy(F.expr(f"{_OF_FAULT} AS hashed"))
        evidence = groups.agg(F.min("evidence").alias("oldest"), F.max("evidence").alias("newest"))
        known.append(_valid(evidence).toArrow())
    table = pa.concat_tables(known, promote_options="default").combine_chunks()
    if found.filter((fault >= 0) & ~pc.field("hashed").isin(table["hashed"])).num_rows:
        raise InputError(f"{logs.name} changed while it was being read. Run again.")
    return F.broadcast(rows.sparkSession.createDataFrame(table))


def _of_labels(logs: LogSettings) -> str:
    """Spark's hash passes over nulls, and so would confuse (null, a) with (a, null)."""
    texts = ", ".join(f"nvl({name}, '')" for name in label_columns(logs))
    return f"xxhash64({texts})"


def _labels(rows: DataFrame, logs: LogSettings) -> DataFrame:
    texts = (f"nvl({name}, '') AS {name}" for name in label_columns(logs))
    return rows.selectExpr(f"{_of_labels(logs)} AS hashed", *texts)


def _valid(texts: DataFrame) -> DataFrame:
    return texts.selectExpr("hashed", *(f"make_valid_utf8({name}) AS {name}" for name in texts.columns[1:]))


def _of_files(rows: DataFrame, tags: Collection[int]) -> DataFrame:
    """Spark does not open the other files."""
    return rows.where(f"first_tag IN ({', '.join(f'{tag}L' for tag in sorted(set(tags)))})")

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
from repbid.logs.auctions import NO_DAY, segment_columns
from repbid.logs.sql import case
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
    texts = (f"nvl({name}, '') AS {name}" for name in label_columns(logs))
    labels = _valid(rows.selectExpr(f"{_of_labels(logs)} AS hashed", *texts))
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
    unseen, faults = found.filter((fault == 0) & ~is_seen), found.filter(fault > 0)
    if unseen.num_rows or faults.num_rows:
        known.append(_valid(_second_pass(rows, unseen, faults, logs)).toArrow())
    table = pa.concat_tables(known, promote_options="default").combine_chunks()
    if found.filter((fault >= 0) & ~pc.field("hashed").isin(table["hashed"])).num_rows:
        raise InputError(f"{logs.name} changed while it was being read. Run again.")
    return F.broadcast(rows.sparkSession.createDataFrame(table))


def _second_pass(rows: DataFrame, unseen: pa.Table, faults: pa.Table, logs: LogSettings) -> DataFrame:
    """The texts of some hashes. It checks rows only to find faults, and reads labels only to find labels."""
    tags = unseen["first_tag"].to_pylist() + faults["first_tag"].to_pylist() + faults["last_tag"].to_pylist()
    names = label_columns(logs) if unseen.num_rows else []
    key = case([("fault > 0", _OF_FAULT)] if faults.num_rows else [], _of_labels(logs) if names else "NULL")
    candidates = _of_files(rows, tags).selectExpr(
        f"{key} AS hashed",
        f"nvl({'evidence' if faults.num_rows else 'NULL'}, '') AS evidence",
        *(f"nvl({name}, '') AS {name}" for name in names),
    )
    wanted = pa.concat_tables([unseen, faults]).select(["hashed"]).combine_chunks()
    # Spark would rewrite a semi join in terms of the raw columns. It sorts all that it takes the least of.
    few = candidates.join(F.broadcast(rows.sparkSession.createDataFrame(wanted)), "hashed").distinct()
    return few.groupBy("hashed").agg(
        F.expr("min(nullif(evidence, '')) AS oldest"),
        F.expr("max(nullif(evidence, '')) AS newest"),
        *(F.expr(f"min(IF(evidence = '', {name}, NULL)) AS {name}") for name in names),
    )


def _of_labels(logs: LogSettings) -> str:
    """Spark's hash passes over nulls, and so would confuse (null, a) with (a, null)."""
    texts = ", ".join(f"nvl({name}, '')" for name in label_columns(logs))
    return f"xxhash64({texts})"


def _valid(texts: DataFrame) -> DataFrame:
    return texts.selectExpr("hashed", *(f"make_valid_utf8({name}) AS {name}" for name in texts.columns[1:]))


def _of_files(rows: DataFrame, tags: Collection[int]) -> DataFrame:
    """Spark does not open the other files."""
    return rows.where(f"first_tag IN ({', '.join(f'{tag}L' for tag in sorted(set(tags)))})")

"""Counts the auctions in each cell, and gathers the cells into histograms.

Only the first grouping sees every row, so labels are trimmed and escaped after it. Two histograms may
therefore have the same keys; the driver adds them up.
"""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from repbid.logs.fields import segment_roles
from repbid.logs.histograms import FAULTS, PRICES
from repbid.logs.raw import or_empty, trimmed
from repbid.logs.scan.bins import binned
from repbid.logs.scan.checks import Reason
from repbid.logs.scan.times import EPOCH
from repbid.model.segment import ESCAPES, escape
from repbid.settings.logs import LogSettings
from repbid.spark.compat import valid_utf8


def histograms(auctions: DataFrame, logs: LogSettings) -> DataFrame:
    """Rows of ``histograms.COLUMNS``: the histograms, and a count for each day and reason."""
    gathered = _gathered(_cells(binned(auctions, logs), logs), logs)
    named = gathered.withColumns(labels(logs))
    has_no_publisher = (F.col("fault") == PRICES) & (F.col("publisher") == "")
    judged = named.withColumn(
        "fault", F.when(has_no_publisher, FAULTS[Reason.PUBLISHER]).otherwise(F.col("fault"))
    )
    place = F.concat_ws(" ", F.col("first_tag").cast("string"), "segment")
    samples = F.array(*(valid_utf8(F.coalesce(end, place)) for end in ("oldest", "newest")))
    return judged.select(
        "fault",
        "publisher",
        F.when(F.col("day") > EPOCH, F.col("day")).alias("day"),
        "segment",
        "contract_id",
        "floor",
        F.col("cells.code").alias("codes"),
        F.col("cells.units").alias("weights"),
        F.col("cells.excess").alias("excesses"),
        "hours",
        "rows",
        F.when(F.col("fault") > 0, samples).alias("samples"),
        "first_tag",
        "last_tag",
    )


def labels(logs: LogSettings) -> dict[str, Column]:
    """The ``publisher``, ``segment`` and ``contract_id`` of an auction, as the tables spell them."""

    def clean(role: str) -> Column:
        return trimmed(valid_utf8(F.col(role)))

    pairs = []
    for name, role in zip(logs.segment_columns, segment_roles(logs), strict=True):
        value = clean(role)
        for character, code in ESCAPES:
            value = F.replace(value, F.lit(character), F.lit(code))
        pairs.append(F.concat(F.lit(escape(name) + "="), value))
    segment = F.concat_ws(";", *pairs) if pairs else F.lit("")
    return {"publisher": clean("publisher"), "segment": segment, "contract_id": clean("contract")}


def _cells(rows: DataFrame, logs: LogSettings) -> DataFrame:
    """One row for each cell, and for each piece of evidence.

    No key is null, because Spark's fast hash map takes no such row. Evidence is a key, in the publisher's
    place, because a text among the sums would make Spark sort every row.
    """
    is_auction = F.col("reason").isNull()
    texts = {
        role: F.when(is_auction, F.col(role)) for role in ("publisher", "contract", *segment_roles(logs))
    }
    texts["publisher"] = texts["publisher"].otherwise(F.col("evidence"))
    place = F.find_in_set("reason", F.lit(",".join(FAULTS))) + (min(FAULTS.values()) - 1)
    fault = F.coalesce(place, F.lit(PRICES))
    # A sum that overflows is null, whatever the session's ANSI mode. Only weights can come near.
    total = F.try_sum if logs.columns.weight else F.sum
    return rows.groupBy(
        F.coalesce("day", F.lit(EPOCH)).alias("day"),
        fault.alias("fault"),
        *(or_empty(text).alias(role) for role, text in texts.items()),
        *(F.coalesce(name, F.lit(0)).alias(name) for name in ("floor", "code")),
    ).agg(
        total("units").alias("units"),
        total("excess").alias("excess"),
        F.bit_or(F.call_function("shiftleft", F.lit(1), F.coalesce("hour", F.lit(0)))).alias("hours"),
        *_totals(),
    )


def _gathered(cells: DataFrame, logs: LogSettings) -> DataFrame:
    """One row for each histogram. Rejects without a day stay file by file, as the cache keeps them."""
    is_reject, publisher = F.col("fault") > 0, F.col("publisher")
    return cells.groupBy(
        "day",
        "fault",
        F.when(~is_reject, publisher).alias("publisher"),
        "contract",
        *segment_roles(logs),
        "floor",
        F.when(is_reject & (F.col("day") == EPOCH), F.col("first_tag")).alias("file"),
    ).agg(
        F.collect_list(F.when(F.col("fault") == PRICES, F.struct("code", "units", "excess"))).alias("cells"),
        F.bit_or("hours").alias("hours"),
        F.min(F.when(is_reject, publisher)).alias("oldest"),
        F.max(F.when(is_reject, publisher)).alias("newest"),
        *_totals(),
    )


def _totals() -> list[Column]:
    return [
        F.sum("rows").alias("rows"),
        F.min("first_tag").alias("first_tag"),
        F.max("last_tag").alias("last_tag"),
    ]

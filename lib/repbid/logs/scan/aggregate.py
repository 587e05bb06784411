"""Counts the auctions in each cell, and gathers the cells into histograms.

Each auction is counted twice in one grouping: in the cell of its price, and in the cell of its hour. A
segment so has its prices plus its hours as cells, where an hour in every key would multiply the two.

Only that grouping sees every row, so labels are trimmed and escaped after it. Two histograms may therefore
have the same keys; the driver adds them up.
"""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from repbid.logs.fields import segment_roles
from repbid.logs.histograms import FAULTS, HOURS, LOG_UNITS, PRICES, SKIPPED
from repbid.logs.raw import or_empty
from repbid.logs.scan.bins import EXACT, MICROS, binned
from repbid.logs.scan.checks import Reason
from repbid.logs.scan.labels import labels
from repbid.logs.scan.times import EPOCH, div
from repbid.settings.logs import LogSettings
from repbid.spark.compat import valid_utf8


def histograms(auctions: DataFrame, logs: LogSettings) -> DataFrame:
    """Rows of ``histograms.COLUMNS``: the histograms, and a count for each day and reason."""
    gathered = _gathered(_hours_apart(_cells(_price_and_hour(binned(auctions, logs), logs), logs)), logs)
    named = gathered.withColumns(labels(logs))
    fault, is_nameless = F.col("fault"), F.col("publisher") == ""
    checked = F.when(is_nameless & (fault == PRICES), FAULTS[Reason.PUBLISHER])
    judged = named.withColumn("fault", checked.when(is_nameless & (fault == HOURS), SKIPPED).otherwise(fault))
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


def _price_and_hour(rows: DataFrame, logs: LogSettings) -> DataFrame:
    """Each row twice: with its price's code, and with minus one minus its hour's."""
    micros, is_hour = F.col("micros"), F.col("code") < 0
    is_priced = (F.col("kind") == EXACT) & (micros > 0)
    hour_code = F.coalesce("hour", F.lit(0)) * 2 + is_priced.cast("long")
    log_price = F.when(is_priced, F.floor(F.col("weight") * F.log(micros / MICROS) * LOG_UNITS + 0.5))
    both = rows.withColumns(
        {"price_code": F.col("code"), "hour_code": -1 - hour_code, "log_price": log_price.otherwise(0)}
    )
    keys = ("day", "reason", "evidence", "publisher", "contract", *segment_roles(logs), "floor")
    sums = ("units", "excess", "log_price", "rows", "first_tag", "last_tag")
    twice = both.unpivot([*keys, *sums], ["price_code", "hour_code"], "of", "code")
    return twice.withColumn("excess", F.when(is_hour, F.col("log_price")).otherwise(F.col("excess")))


def _hours_apart(cells: DataFrame) -> DataFrame:
    """Make the cells of hours a kind of their own. Only auctions keep theirs."""
    is_hour = F.col("code") < 0
    of_hours = {"fault": HOURS, "code": -1 - F.col("code"), "contract": "", "floor": 0, "rows": 0}
    return cells.where(~is_hour | (F.col("fault") == PRICES)).withColumns(
        {name: F.when(is_hour, value).otherwise(F.col(name)) for name, value in of_hours.items()}
    )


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
        *_totals(),
    )


def _gathered(cells: DataFrame, logs: LogSettings) -> DataFrame:
    """One row for each histogram. Rejects without a day stay file by file, as the cache keeps them."""
    is_reject, publisher = F.col("fault") > 0, F.col("publisher")
    hour_bit = F.call_function("shiftleft", F.lit(1), div(F.col("code"), 2).cast("int"))
    return cells.groupBy(
        "day",
        "fault",
        F.when(~is_reject, publisher).alias("publisher"),
        "contract",
        *segment_roles(logs),
        "floor",
        F.when(is_reject & (F.col("day") == EPOCH), F.col("first_tag")).alias("file"),
    ).agg(
        F.collect_list(F.when(F.col("fault").isin(PRICES, HOURS), F.struct("code", "units", "excess"))).alias(
            "cells"
        ),
        F.bit_or(F.when(F.col("fault") == HOURS, hour_bit).otherwise(0)).alias("hours"),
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

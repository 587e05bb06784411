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
from repbid.logs.scan.times import EPOCH
from repbid.settings.logs import LogSettings
from repbid.spark.compat import valid_utf8


def histograms(auctions: DataFrame, logs: LogSettings) -> DataFrame:
    """Rows of ``histograms.COLUMNS``: the histograms, and a count for each day and reason."""
    gathered = _gathered(_hours_apart(_cells(binned(auctions, logs), logs)), logs)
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


def _cells(rows: DataFrame, logs: LogSettings) -> DataFrame:
    """One row for each cell, and for each piece of evidence. An hour's cell has minus one minus its code.

    This step's time goes to hashing keys, so it leaves out the columns that the settings make constant. No
    key is null, because Spark's fast hash map takes no such row. Evidence is a key, in the publisher's place,
    because a text among the sums would make Spark sort every row.
    """
    is_auction, micros = F.col("reason").isNull(), F.col("micros")
    # Only rows that are set aside need this, and Comet calls back into the JVM for it.
    place = F.find_in_set("reason", F.lit(",".join(FAULTS))) + (min(FAULTS.values()) - 1)
    roles = [*segment_roles(logs), *(["contract"] if logs.records_wins else [])]
    keys = {
        "day": F.coalesce("day", F.lit(EPOCH)),
        "fault": F.coalesce(F.when(~is_auction, place), F.lit(PRICES)),
        "publisher": or_empty(F.when(is_auction, F.col("publisher")).otherwise(F.col("evidence"))),
        **{role: or_empty(F.when(is_auction, F.col(role))) for role in roles},
        **({"floor": F.coalesce("floor", F.lit(0))} if logs.columns.price_below else {}),
    }
    is_priced = (F.col("kind") == EXACT) & (micros > 0)
    log_price = F.floor(F.col("weight") * F.log(micros / MICROS) * LOG_UNITS + 0.5)
    twice = rows.select(
        *(key.alias(name) for name, key in keys.items()),
        *(sums := ["units", "excess", "rows", "first_tag", "last_tag"]),
        F.when(is_priced, log_price).otherwise(0).alias("log_price"),
        F.col("code").alias("price"),
        (-1 - F.col("hour") * 2 - is_priced.cast("long")).alias("hour"),
    ).unpivot([*keys, *sums, "log_price"], ["price", "hour"], "cell_of", "code")
    excess = F.when(F.col("code") < 0, F.col("log_price")).otherwise(F.col("excess"))
    # A sum that overflows is null, whatever the session's ANSI mode. Only weights can come near.
    total = F.try_sum if logs.columns.weight else F.sum
    cells = twice.groupBy(*keys, F.coalesce("code", F.lit(-1)).alias("code")).agg(
        total("units").alias("units"), total(excess).alias("excess"), *_totals()
    )
    constants = {"contract": F.lit(""), "floor": F.lit(0)}
    return cells.withColumns({name: value for name, value in constants.items() if name not in keys})


def _hours_apart(cells: DataFrame) -> DataFrame:
    """Make the cells of hours a kind of their own. Only auctions keep theirs."""
    is_hour = F.col("code") < 0
    of_hours = {"fault": HOURS, "code": -1 - F.col("code"), "contract": "", "floor": 0, "rows": 0}
    return cells.where(~is_hour | (F.col("fault") == PRICES)).withColumns(
        {name: F.when(is_hour, value).otherwise(F.col(name)) for name, value in of_hours.items()}
    )


def _gathered(cells: DataFrame, logs: LogSettings) -> DataFrame:
    """One row for each histogram. Rejects without a day stay file by file, as the cache keeps them."""
    is_reject, publisher = F.col("fault") > 0, F.col("publisher")
    hour_bit = F.call_function("shiftleft", F.lit(1), (F.col("code") / 2).cast("int"))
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

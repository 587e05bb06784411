"""Reads the logs of a range of days."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date

import numpy as np
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from repbid.cells import Cells
from repbid.segments import segment_key
from repbid.settings import Settings
from repbid.spark import scoped_conf
from repbid.store.delta import Warehouse


@dataclass(frozen=True)
class Logs:
    """The histograms of a range of days, and an account of how they were read."""

    publishers: Mapping[str, Cells]
    rows: int = 0
    rejects: Mapping[str, int] = field(default_factory=dict)
    samples: tuple[str, ...] = ()
    files_read: int = 0
    files_reused: int = 0
    warnings: tuple[str, ...] = ()


def read_logs(
    spark: SparkSession,
    settings: Settings,
    first: date,
    stop: date,
    *,
    priced_from: date,
    cache: Warehouse | None,
) -> Logs:
    """Reduce the auctions from ``first`` up to but not including ``stop`` to histograms."""
    logs, names = settings.logs, settings.logs.columns
    with scoped_conf(spark, {"spark.sql.session.timeZone": settings.timezone}):
        reader = spark.read.options(header=True, escape='"', primitivesAsString=True)
        raw = spark.table(logs.table) if logs.table else reader.format(logs.format).load(logs.path)
        time = F.col(names.time).try_cast("timestamp")
        if pattern := logs.time_format:
            text = F.col(names.time).cast("string")
            if pattern == "yyyyMMddHHmmssSSS":
                text, pattern = text.substr(1, 14), pattern[:14]
            time = F.try_to_timestamp(text, F.lit(pattern))
        scale = {"cpm": 1e6, "cpm_micros": 1.0, "per_impression": 1e9}[logs.price_unit]
        price, below, above = (
            F.rint((F.col(name) if name else F.lit(None)).try_cast("double") * scale)
            for name in (names.price, names.price_below, names.price_above)
        )
        labels = (names.publisher, names.contract, *logs.segment_by)
        rows = raw.select(
            F.array(
                *(F.coalesce(F.col(n).cast("string"), F.lit("")) if n else F.lit("") for n in labels)
            ).alias("k"),
            (F.unix_date(F.to_date(time)) + date(1970, 1, 1).toordinal()).alias("day"),
            F.hour(time).alias("hour"),
            F.coalesce(price, above, F.lit(0.0)).alias("low"),
            F.coalesce(price, below, F.when(above.isNull(), 0.0).otherwise(np.inf)).alias("high"),
            (F.col(names.weight).try_cast("double") if names.weight else F.lit(1.0)).alias("weight"),
        ).where(F.col("day").between(first.toordinal(), stop.toordinal() - 1))
        bins = [
            F.floor(F.least(F.log1p(end) * 50, F.lit(1e4))).alias(end + "_bin") for end in ("low", "high")
        ]
        cells = (
            rows.groupBy("k", "day", *bins)
            .agg(
                *(
                    (F.try_divide(F.sum(F.col(end) * F.col("weight")), F.sum("weight")) / 1e6).alias(end)
                    for end in ("low", "high")
                ),
                F.sum("weight").alias("auctions"),
                F.count("*").alias("rows"),
                F.bit_or(F.expr("shiftleft(1, hour)")).alias("hours"),
            )
            .toArrow()
            .to_pandas()
        )
    cells["publisher"], cells["contract"] = cells.k.str[0], cells.k.str[1]
    cells["segment"] = [segment_key(dict(zip(logs.segment_by, k[2:], strict=True))) for k in cells.k]
    publishers = {}
    for name, own in cells.sort_values(["day", "segment", "contract", "low", "high"]).groupby("publisher"):
        segments, segment = np.unique(own.segment, return_inverse=True)
        contracts = sorted(set(own.contract) - {""})
        contract = np.array([contracts.index(c) if c else -1 for c in own.contract])
        hours = {
            int(day): int(np.bitwise_or.reduce(masks.to_numpy())) for day, masks in own.groupby("day").hours
        }
        numbers = (own[column].to_numpy() for column in ("low", "high", "auctions"))
        publishers[name] = Cells(
            tuple(segments), tuple(contracts), own.day.to_numpy(), segment, contract, *numbers, hours
        )
    return Logs(publishers, int(cells.rows.sum()))

"""Reads the part of a published day that a person can look at."""

from datetime import date

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from repbid.errors import InputError
from repbid.model.segment import UNSEEN
from repbid.store.delta import Warehouse
from repbid.tables.bids import BID_TABLES
from repbid.tables.day_rows import DayRows, Row
from repbid.tables.planned import ALLOCATIONS, LANDSCAPES, PLANS
from repbid.tables.runs import RUNS

SEGMENTS_SHOWN = 6
_CONTRACT = ["publisher", "contract_id"]


def read_day(warehouse: Warehouse, day: date) -> DayRows:
    """Raises ``InputError`` if the day has no plan."""
    today = F.col("plan_date") == day
    landscapes = warehouse.frame(LANDSCAPES).where(today)
    contracts, publishers = _rows(_contracts(warehouse, day)), _rows(_publishers(landscapes))
    if not contracts and not publishers:
        latest = warehouse.frame(LANDSCAPES).agg(F.max("plan_date")).collect()[0][0]
        fix = f"The latest plan is for {latest}." if latest else "Check output.path, or run the day first."
        raise InputError(f"{warehouse.place(PLANS)} has no plan for the date {day}. {fix}")
    attempts = warehouse.frame(RUNS).where(today).select("run_id", "outcome", "error", "failures", "warnings")
    writers = warehouse.frame(BID_TABLES).where(today).select("publisher", "run_id").distinct()
    return DayRows(day, contracts, publishers, _rows(attempts.orderBy("run_id")), _rows(writers))


def _contracts(warehouse: Warehouse, day: date) -> DataFrame:
    """``plans``, with each flight's progress, and the curve and the bids in its largest segment."""
    today = F.col("plan_date") == day
    plans = warehouse.frame(PLANS)
    progress = (
        plans.where(F.col("plan_date") <= day)
        .join(plans.where(today).select(*_CONTRACT, "start_date"), [*_CONTRACT, "start_date"], "left_semi")
        .groupBy(*_CONTRACT)
        .agg(F.sort_array(F.collect_list(F.struct("plan_date", "delivered_impressions"))).alias("progress"))
    )
    allocations = warehouse.frame(ALLOCATIONS).where(today)
    curves = _top(allocations, _CONTRACT, F.col("expected_impressions"), 1).select(
        *_CONTRACT, "segment", "objective", "alpha", "slope", "cap"
    )
    bids = warehouse.frame(BID_TABLES).where(today).select(*_CONTRACT, "segment", "bid_cpm", "cdf")
    return (
        plans.where(today)
        .join(progress, _CONTRACT, "left")
        .join(curves.join(bids, [*_CONTRACT, "segment"], "left"), _CONTRACT, "left")
    )


def _publishers(landscapes: DataFrame) -> DataFrame:
    """Each publisher's overall landscape, with its totals and its largest segments."""
    overall = F.col("segment") == UNSEEN
    facts = F.struct("segment", "forecast_supply", "mean_cpm", "no_bid_share", "lognormal_ks", "assumed")
    totals = landscapes.groupBy("publisher").agg(
        F.count_if(~overall).alias("segments"), F.sum("forecast_supply").alias("auctions")
    )
    largest = (
        _top(landscapes.where(~overall), ["publisher"], F.col("forecast_supply"), SEGMENTS_SHOWN)
        .groupBy("publisher")
        .agg(F.collect_list(facts).alias("largest"))
    )
    return landscapes.where(overall).join(totals, "publisher", "inner").join(largest, "publisher", "left")


def _top(rows: DataFrame, group: list[str], size: Column, most: int) -> DataFrame:
    rank = F.row_number().over(Window.partitionBy(*group).orderBy(size.desc(), "segment"))
    return rows.withColumn("rank", rank).where(F.col("rank") <= most).drop("rank")


def _rows(frame: DataFrame) -> list[Row]:
    return frame.toArrow().to_pylist()

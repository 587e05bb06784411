"""Reads from the tables what the report of one day shows."""

from datetime import date

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from repbid.errors import InputError, message_of
from repbid.model.segment import UNSEEN
from repbid.progress import log
from repbid.spark.compat import to_arrow
from repbid.store.delta import Warehouse
from repbid.tables.bids import BID_TABLES
from repbid.tables.day_rows import DayRows, Row
from repbid.tables.planned import ALLOCATIONS, LANDSCAPES, PLANS
from repbid.tables.runs import RUNS

SEGMENTS_SHOWN = 6
_CONTRACT = ["publisher", "contract_id"]
_UNUSED_IN_RUNS = ("input_digest", "table_rows", "seconds")


def read_day(warehouse: Warehouse, day: date) -> DayRows:
    """The rows that the report is drawn from. Raises ``InputError`` if the day has no plan."""
    today = F.col("plan_date") == day
    landscapes = warehouse.frame(LANDSCAPES).where(today)
    contracts, publishers = _rows(_contracts(warehouse, day)), _rows(_publishers(landscapes))
    if not contracts and not publishers:
        latest = warehouse.frame(LANDSCAPES).agg(F.max("plan_date")).collect()[0][0]
        fix = f"The latest plan is for {latest}." if latest else "Check output.path, or run the day first."
        raise InputError(f"{warehouse.place(PLANS)} has no plan for the date {day}. {fix}")
    attempts = _rows(warehouse.frame(RUNS).where(today).drop(*_UNUSED_IN_RUNS).orderBy("ticket", "run_id"))
    writers = warehouse.frame(BID_TABLES).where(today).select("publisher", "run_id").distinct()
    earlier = _replaced_plan(warehouse, day, attempts) or _last_earlier_day(warehouse, day)
    return DayRows(day, contracts, publishers, attempts, _rows(writers), earlier)


def _replaced_plan(warehouse: Warehouse, day: date, attempts: list[Row]) -> list[Row]:
    """The day's rows of ``plans`` as the run before the last left them, if Delta keeps that version."""
    published = [attempt for attempt in attempts if attempt["error"] is None]
    if len(published) < 2:
        return []
    try:
        rows = _rows(warehouse.frame(PLANS, at=published[-2]["finished_at"]).where(F.col("plan_date") == day))
    except Exception as error:  # Each file system has its own error for a vacuumed file.
        log.info(f"The replaced plan cannot be read, so an earlier day stands in. {message_of(error)}")
        return []
    # Runs that overlapped may have finished out of order.
    return [] if any(row["run_id"] == published[-1]["run_id"] for row in rows) else rows


def _last_earlier_day(warehouse: Warehouse, day: date) -> list[Row]:
    earlier = warehouse.frame(PLANS).where(F.col("plan_date") < day)
    latest = earlier.agg(F.max("plan_date").alias("plan_date"))
    return _rows(earlier.join(latest, "plan_date", "left_semi"))


def _contracts(warehouse: Warehouse, day: date) -> DataFrame:
    """``plans``, with each flight's progress and schedule, and its curve and bids in its largest segment."""
    today = F.col("plan_date") == day
    plans = warehouse.frame(PLANS)
    progress = (
        plans.where(F.col("plan_date") <= day)
        .join(plans.where(today).select(*_CONTRACT, "start_date"), [*_CONTRACT, "start_date"], "left_semi")
        .groupBy(*_CONTRACT)
        .agg(F.sort_array(F.collect_list(F.struct("plan_date", "delivered_impressions"))).alias("progress"))
    )
    # Where rivals open and close during the day, a segment has a curve and bids for each period.
    period = F.concat_ws(",", F.col("minutes").cast("array<string>"))
    allocations = warehouse.frame(ALLOCATIONS).where(today).withColumn("period", period)
    curves = _top(allocations, _CONTRACT, F.col("expected_impressions"), 1).select(
        *_CONTRACT, "segment", "period", "objective", "alpha", "slope", "cap"
    )
    served = warehouse.frame(BID_TABLES).where(today)
    bids = served.select(*_CONTRACT, "segment", period.alias("period"), "bid_cpm", "cdf")
    schedule = served.select(*_CONTRACT, "start_time", "end_time", "dayparts").dropDuplicates(_CONTRACT)
    return (
        plans.where(today)
        .join(progress, _CONTRACT, "left")
        .join(schedule, _CONTRACT, "left")
        .join(curves.join(bids, [*_CONTRACT, "segment", "period"], "left"), _CONTRACT, "left")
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
    return to_arrow(frame).to_pylist()

"""What a job needs to know of earlier runs."""

from datetime import date
from functools import reduce
from typing import NamedTuple

from pyspark.sql import functions as F

from repbid.spark import light_work
from repbid.store.delta import Warehouse
from repbid.store.publish import DAY_TABLES
from repbid.tables.bids import BID_TABLES
from repbid.tables.planned import LANDSCAPES
from repbid.tables.runs import RUNS


class Standing(NamedTuple):
    """The plans that were published before a run."""

    bidding: set[str]  #: The publishers with a plan for a contract that is still in flight.
    supply: dict[str, float]  #: In a rerun, the auctions that each publisher's plan for the day expects.


class FinishedDay(NamedTuple):
    """The run that wrote all of a day's rows."""

    run_id: str
    input_digest: str | None  #: Only a backfill records one.


def standing_plans(warehouse: Warehouse, day: date) -> Standing:
    """What is published for ``day`` or before, among the plans with a flight that reaches ``day``."""
    with light_work(warehouse.spark):
        if not warehouse.exists(BID_TABLES):
            return Standing(set(), {})
        # Files of plans whose flights have all ended are skipped by their statistics.
        live = warehouse.frame(BID_TABLES).where((F.col("plan_date") <= day) & (F.col("end_date") >= day))
        plan = F.struct("plan_date", (F.col("contract_id") != "").alias("bids"))
        latest = live.groupBy("publisher").agg(F.max(plan).alias("plan")).where("plan.bids").collect()
        rerun = any(row.plan.plan_date == day for row in latest)
        return Standing({row.publisher for row in latest}, _planned_supply(warehouse, day) if rerun else {})


def _planned_supply(warehouse: Warehouse, day: date) -> dict[str, float]:
    segments = warehouse.frame(LANDSCAPES).where(F.col("plan_date") == day)
    totals = segments.groupBy("publisher").agg(F.sum("forecast_supply").alias("auctions"))
    return {row.publisher: row.auctions or 0.0 for row in totals.collect()}


def finished_days(warehouse: Warehouse, start: date, end: date) -> dict[date, FinishedDay]:
    """The days whose rows, in all four tables, come from one run in which no publisher failed."""
    with light_work(warehouse.spark):
        if not warehouse.exists(RUNS):
            return {}
        in_range = F.col("plan_date").between(start, end)
        stamps = (warehouse.frame(t).where(in_range).select("plan_date", "run_id") for t in DAY_TABLES)
        writers = reduce(lambda left, right: left.union(right), stamps).groupBy("plan_date")
        whole = writers.agg(F.min("run_id").alias("run_id"), F.max("run_id").alias("last"))
        complete = warehouse.frame(RUNS).where(in_range & (F.col("outcome") == "published"))
        rows = whole.where("run_id = last").join(complete, ["plan_date", "run_id"], "inner")
        found = rows.select("plan_date", "run_id", "input_digest").collect()
    return {row.plan_date: FinishedDay(row.run_id, row.input_digest) for row in found}

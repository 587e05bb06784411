"""What a job needs to know of earlier runs."""

from datetime import date
from functools import reduce

from pyspark.sql import functions as F

from repbid.store.delta import Warehouse
from repbid.store.publish import DAY_TABLES
from repbid.store.schemas.bids import BID_TABLES
from repbid.store.schemas.planned import LANDSCAPES
from repbid.store.schemas.runs import RUNS


def bidding_publishers(warehouse: Warehouse, day: date) -> set[str]:
    """The publishers whose latest plan, up to ``day``, has a contract that would bid on ``day``."""
    if not warehouse.exists(BID_TABLES):
        return set()
    in_flight = (F.col("end_date") >= day) & (F.col("contract_id") != "")
    plans = warehouse.frame(BID_TABLES).where((F.col("plan_date") <= day) & (F.col("end_date") >= day))
    latest = plans.groupBy("publisher").agg(
        F.max(F.struct("plan_date", in_flight.alias("bids"))).alias("plan")
    )
    return {row.publisher for row in latest.where("plan.bids").select("publisher").collect()}


def planned_supply(warehouse: Warehouse, day: date) -> dict[str, float]:
    """For each publisher that already has a plan for ``day``, the auctions that the plan expects."""
    if not warehouse.exists(LANDSCAPES):
        return {}
    segments = warehouse.frame(LANDSCAPES).where(F.col("plan_date") == day)
    totals = segments.groupBy("publisher").agg(F.sum("forecast_supply").alias("auctions"))
    return {row.publisher: row.auctions or 0.0 for row in totals.collect()}


def finished_days(warehouse: Warehouse, start: date, end: date) -> dict[date, tuple[str, str]]:
    """The run id and input digest of each day whose rows, in all tables, come from one complete run."""
    if not warehouse.exists(RUNS):
        return {}
    in_range = F.col("plan_date").between(start, end)
    stamps = (warehouse.frame(table).where(in_range).select("plan_date", "run_id") for table in DAY_TABLES)
    writers = (
        reduce(lambda left, right: left.union(right), stamps)
        .groupBy("plan_date")
        .agg(F.collect_set("run_id").alias("ids"))
    )
    whole = writers.where(F.size("ids") == 1).select("plan_date", F.get("ids", 0).alias("run_id"))
    complete = warehouse.frame(RUNS).where(in_range & (F.col("outcome") == "published"))
    rows = whole.join(complete, ["plan_date", "run_id"], "inner").select(
        "plan_date", "run_id", "input_digest"
    )
    return {row.plan_date: (row.run_id, row.input_digest) for row in rows.collect()}

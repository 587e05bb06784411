"""Reads what earlier plans asked for."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date, timedelta

import pyarrow as pa
from pyspark.sql import Window
from pyspark.sql import functions as F

from repbid.model.contract import Contract
from repbid.model.inputs import RECORD_DAYS, PlanRecord
from repbid.planning.records import RECORD_COLUMNS, plan_records
from repbid.spark import light_work
from repbid.spark.compat import to_arrow
from repbid.store.delta import Warehouse
from repbid.tables.planned import PLANS


def earlier_plans(
    warehouse: Warehouse, contracts: Sequence[Contract], day: date, *, replan: bool = False
) -> dict[str, tuple[PlanRecord, ...]]:
    """Each publisher's ``PublisherInputs.earlier_plans``. Only a ``replan`` reads the plans of ``day``."""
    starts = [c.start_date for c in contracts if c.start_date <= day and (day - c.end_date).days <= 1]
    first, last = min(starts, default=date.max), day if replan else day - timedelta(1)
    with light_work(warehouse.spark):
        if first > last or not warehouse.exists(PLANS):
            return {}
        plans = warehouse.frame(PLANS)
        columns = ["publisher", "plan_date", *(name for name in RECORD_COLUMNS if name in plans.columns)]
        planned_on, recent = F.col("plan_date"), day - timedelta(RECORD_DAYS)
        # A row after a flight's end records its outcome, and plans nothing.
        in_flight = plans.where(planned_on.between(first, last) & (planned_on <= F.col("end_date")))
        live = in_flight.where(F.col("end_date") >= recent).select(columns)
        past_day = F.when(planned_on < day, planned_on)
        marked = live.withColumn(
            "latest", F.max(past_day).over(Window.partitionBy("publisher", "contract_id"))
        )
        rows = to_arrow(
            marked.where((planned_on >= recent) | (planned_on == F.col("latest"))).select(columns)
        )
    return _by_publisher(rows.sort_by([("plan_date", "ascending"), ("contract_id", "ascending")]))


def _by_publisher(rows: pa.Table) -> dict[str, tuple[PlanRecord, ...]]:
    found = defaultdict(list)
    records = plan_records(rows, rows["plan_date"].to_pylist())
    for publisher, record in zip(rows["publisher"].to_pylist(), records, strict=True):
        found[publisher].append(record)
    return {publisher: tuple(own) for publisher, own in found.items()}

"""Reads what earlier plans asked for."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from itertools import groupby

import pyarrow as pa
from pyspark.sql import Window
from pyspark.sql import functions as F

from repbid.model.contract import Contract
from repbid.model.inputs import RECORD_DAYS, PublisherInputs
from repbid.planning.records import RECORD_COLUMNS, plan_records
from repbid.spark import light_work
from repbid.spark.compat import to_arrow
from repbid.store.delta import Warehouse
from repbid.tables.planned import PLANS


class EarlierPlans:
    """Rows of ``plans``, sorted by publisher. They stay in Arrow until used, to save memory."""

    def __init__(self, rows: pa.Table) -> None:
        self._rows, self._spans, start = rows, {}, 0
        for publisher, own in groupby(rows["publisher"].to_pylist()):
            self._spans[publisher] = start, len(list(own))
            start += self._spans[publisher][1]

    def add_to(self, inputs: PublisherInputs) -> PublisherInputs:
        """A publisher's inputs with their ``earlier_plans``."""
        if inputs.publisher not in self._spans:
            return inputs
        rows = self._rows.slice(*self._spans[inputs.publisher])
        return replace(inputs, earlier_plans=tuple(plan_records(rows, rows["plan_date"].to_pylist())))


def earlier_plans(
    warehouse: Warehouse, contracts: Sequence[Contract], day: date, *, replan: bool = False
) -> EarlierPlans:
    """The plans that bear on planning ``day``. Only a ``replan`` reads the plans of ``day``."""
    starts = [c.start_date for c in contracts if c.start_date <= day and (day - c.end_date).days <= 1]
    first, last = min(starts, default=date.max), day if replan else day - timedelta(1)
    with light_work(warehouse.spark):
        if first > last or not warehouse.exists(PLANS):
            return EarlierPlans(PLANS.body.empty_table())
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
    return EarlierPlans(
        rows.sort_by([(name, "ascending") for name in ("publisher", "plan_date", "contract_id")])
    )

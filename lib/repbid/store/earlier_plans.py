"""Reads earlier rows of ``plans``, which the planner compares with what was delivered."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from itertools import groupby

import pyarrow as pa
import pyarrow.compute as pc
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
    """The plans of the ``RECORD_DAYS`` days before ``day``, and each contract's latest if that is older.

    A ``replan`` also reads the plans of ``day`` itself.
    """
    current = [c for c in contracts if c.start_date <= day and (day - c.end_date).days <= 1]
    first = min((contract.start_date for contract in current), default=date.max)
    last, recent = day if replan else day - timedelta(1), day - timedelta(RECORD_DAYS)
    with light_work(warehouse.spark):
        if first > last or not warehouse.exists(PLANS):
            return EarlierPlans(PLANS.body.empty_table())
        planned_on = F.col("plan_date")
        # A row after a flight's end records its outcome, and plans nothing.
        in_flight = planned_on.between(first, last) & (planned_on <= F.col("end_date"))
        by_contract = Window.partitionBy("publisher", "contract_id")
        latest = F.max(F.when(planned_on < day, planned_on)).over(by_contract)
        plans = warehouse.frame(PLANS).where(in_flight).withColumn("latest", latest)
        wanted = plans.where((planned_on >= recent) | (planned_on == F.col("latest")))
        rows = to_arrow(wanted.select("publisher", "plan_date", *RECORD_COLUMNS))
    # A flight that ended long ago matters only if it has been extended since.
    is_current = pc.field("contract_id").isin([contract.contract_id for contract in current])
    rows = rows.filter((pc.field("end_date") >= recent) | is_current)
    order = [(name, "ascending") for name in ("publisher", "plan_date", "contract_id")]
    return EarlierPlans(rows.sort_by(order))

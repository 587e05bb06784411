"""Synthetic plans in the stored form, for the serving benchmark."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
from deltalake import DeltaTable, write_deltalake
from scipy import sparse

from repbid.bidding import BidCurves
from repbid.settings.job import OutputSettings
from repbid.solver import Plan, solve
from repbid.spark import job_session
from repbid.store.batches import Batches
from repbid.store.delta import Warehouse
from repbid.store.publish import DAY_TABLES, Attempt, publish
from repbid.tables.bids import BID_TABLES
from repbid.tables.table import FORMAT_PROPERTY, stamped

DAY = date(2026, 6, 1)
PRICES = np.geomspace(0.02, 40, 256)


def planned(
    segments: int, contracts: int, objective: str = "l2", rivals: int | None = None
) -> tuple[Plan, np.ndarray, np.ndarray]:
    """A solved book that sells 60% of the supply, with its landscapes and supply.

    Prices are log-normal, targets are 60% to 100% of the mean, and about ``rivals`` share a segment.
    """
    rng = np.random.default_rng(0)
    landscapes = np.exp(-0.5 * ((np.log(PRICES) - rng.normal(0, 0.2, (segments, 1))) / 0.9) ** 2)
    landscapes /= landscapes.sum(axis=1, keepdims=True)
    supply = rng.uniform(1e5, 1e6, segments)
    eligible = sparse.csr_array(rng.random((segments, contracts)) < (rivals or contracts) / contracts)
    reach = eligible.T @ supply
    demand = 0.6 * supply.sum() * rng.dirichlet(np.full(contracts, 3.0))
    target = eligible.T @ (supply * (landscapes @ PRICES)) / reach * rng.uniform(0.6, 1.0, contracts)
    plan = solve(PRICES, landscapes, supply, eligible, demand, target, objective)
    if not plan.converged:
        raise RuntimeError(f"The benchmark's book did not converge: {plan}")
    return plan, landscapes, supply


def stored(plan: Plan, curves: BidCurves, publisher: str = "news") -> pa.Table:
    """The plan's rows of ``bid_tables``. Segment ``i`` is region ``r{i // 4}`` and device ``d{i % 4}``."""
    count, offsets = len(curves), pa.array(curves.offsets, pa.int32())
    rows = BID_TABLES.rows(
        publisher=[publisher] * count,
        segment=[f"device=d{i % 4};region=r{i // 4}" for i in plan.pair_segment],
        contract_id=[f"c{j:04}" for j in plan.pair_contract],
        bid_cpm=pa.ListArray.from_arrays(offsets, curves.bid_cpm),
        cdf=pa.ListArray.from_arrays(offsets, curves.cdf),
        remaining_impressions=[10**9] * count,
        daily_cap=[10**9] * count,
        end_date=[DAY] * count,
        targeting=[None] * count,
        segment_by=[["device", "region"]] * count,
        timezone=["UTC"] * count,
    )
    return stamped(rows, DAY)


def write_publishers(folder: Path, rows: pa.Table, publishers: int) -> None:
    """Store ``rows`` for each of many publishers, with the daily job's writer and so in its layout."""
    rng = np.random.default_rng(0)
    parts = Batches(BID_TABLES.body)
    for number in range(publishers):
        part = rows.set_column(0, "publisher", pa.repeat(f"p{number:04}", len(rows)))
        for name in ("bid_cpm", "cdf"):  # Equal numbers would compress to nothing.
            lists = rows[name].combine_chunks()
            varied = pa.ListArray.from_arrays(lists.offsets, _vary(name, lists, rng))
            part = part.set_column(part.column_names.index(name), name, varied)
        parts.add(part.select(BID_TABLES.body.names))
    tables = {table.name: table.body.empty_table() for table in DAY_TABLES} | {BID_TABLES.name: parts.table()}
    with job_session(None) as spark:
        publish(Warehouse(spark, OutputSettings(path=str(folder))), Attempt(DAY), tables)
    spark.stop()


def write_days(folder: Path, rows: pa.Table, days: int, days_left: int) -> None:
    """Store ``rows`` as the plan of each of the ``days`` days up to ``DAY``, one commit a day.

    In each day's plan, the flights end ``days_left`` days later.
    """
    table = DeltaTable.create(folder / BID_TABLES.name, rows.schema, partition_by="plan_date")
    table.alter.set_table_properties({FORMAT_PROPERTY: "1"}, raise_if_not_exists=False)
    for age in reversed(range(days)):
        day, undated = DAY - timedelta(age), rows.drop_columns(["plan_date", "end_date"])
        dated = stamped(undated, day).append_column(
            "end_date", pa.repeat(day + timedelta(days_left), len(rows))
        )
        write_deltalake(table, dated.select(rows.column_names), mode="append")
    table.create_checkpoint()  # Spark writes one every ten commits.


def _vary(name: str, lists: pa.ListArray, rng: np.random.Generator) -> np.ndarray:
    values, factor = lists.values.to_numpy(), rng.uniform(0.9, 1.1, len(lists)).repeat(np.diff(lists.offsets))
    return values * factor if name == "bid_cpm" else values**factor

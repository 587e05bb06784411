"""Publishes a day across four tables that share no transaction."""

import gc
import secrets
from collections.abc import Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from datetime import UTC, date, datetime

import pyarrow as pa
from pyspark.sql import functions as F

from repbid.errors import StoreError
from repbid.spark import light_work, scoped_conf
from repbid.spark.quoting import literal
from repbid.store.delta import Warehouse, on_day
from repbid.store.protocol import require_servable
from repbid.store.tickets import Ticket
from repbid.tables.bids import BID_TABLES
from repbid.tables.planned import ALLOCATIONS, LANDSCAPES, PLANS
from repbid.tables.table import Table, stamped

DAY_TABLES = (LANDSCAPES, ALLOCATIONS, PLANS, BID_TABLES)
ROW_GROUP_BYTES = 4 << 20

#: A smaller day's tables are written at once, to save time; a larger day's in turn, to save memory.
SMALL_DAY_BYTES = 32 << 20


@dataclass(frozen=True)
class Attempt:
    """One try at one day. Of two attempts at a day, the one with the higher ticket prevails."""

    day: date
    ticket: Ticket | None = None  #: Without one, the attempt replaces whatever it finds.
    started: datetime = field(default_factory=lambda: datetime.now(UTC))
    nonce: str = field(default_factory=lambda: secrets.token_hex(3))

    @property
    def run_id(self) -> str:
        """The time of the start on this machine's clock, made unique."""
        return f"{self.started:%Y%m%dT%H%M%S%f}-{self.nonce}"

    def stamp(self, rows: pa.Table) -> pa.Table:
        """Add ``plan_date`` and ``run_id``."""
        return stamped(rows, self.day, self.run_id)


def publish(
    warehouse: Warehouse, attempt: Attempt, rows: Mapping[str, pa.Table], *, keep: Collection[str] = ()
) -> None:
    """Replace the day's rows in each table, except those of the publishers in ``keep``.

    ``bid_tables`` goes last and in one commit, so serving sees the old plan or the new one, and a
    plan that is served is one that the other tables explain.
    """
    with light_work(warehouse.spark):
        require_servable(warehouse.name(BID_TABLES), warehouse.create(BID_TABLES))
    fence = attempt.ticket.fence(attempt.day) if attempt.ticket else None
    where = on_day(attempt.day)
    if keep:
        where += f" AND publisher NOT IN ({', '.join(map(literal, sorted(keep)))})"

    def write(table: Table) -> None:
        warehouse.replace(table, attempt.stamp(rows[table.name]), where, fence=fence)

    conf = {
        # Replacing whole partitions needs no look at their rows, which saves Delta several jobs.
        "spark.databricks.delta.replaceWhere.dataColumns.enabled": "true" if keep else "false",
        # Rows come sorted by publisher, so small row groups let a reader of one publisher skip the rest.
        "parquet.block.size": str(ROW_GROUP_BYTES),
        # The rows are in batches of the right size already.
        "spark.sql.execution.arrow.maxRecordsPerBatch": str(2**31 - 1),
    }
    with scoped_conf(warehouse.spark, conf):
        if sum(table.nbytes for table in rows.values()) < SMALL_DAY_BYTES:
            with light_work(warehouse.spark):
                with ThreadPoolExecutor() as threads:
                    list(threads.map(write, DAY_TABLES[:-1]))
                write(BID_TABLES)
        else:
            for table in DAY_TABLES:
                write(table)
                gc.collect()  # The JVM keeps a table's rows for as long as Python keeps its frame.
    with light_work(warehouse.spark):
        _confirm(warehouse, attempt, where, expect_rows=rows[BID_TABLES.name].num_rows > 0)


def _confirm(warehouse: Warehouse, attempt: Attempt, where: str, *, expect_rows: bool) -> None:
    """Raise ``StoreError`` if a later run's bids stand. Delta skips a fenced write without an error."""
    standing = warehouse.frame(BID_TABLES).where(where).select(F.col("run_id")).head()
    if standing.run_id != attempt.run_id if standing else expect_rows:
        then = f"The plan of run {standing.run_id} stands." if standing else "The day has no bids now."
        raise StoreError(
            f"A run that started later than this one ({attempt.run_id}) has published {attempt.day}, so "
            f"this one's plan was set aside. {then} To publish the day anyway, run it again."
        )

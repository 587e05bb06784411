"""Rows of bid_tables, in memory and in Delta."""

from datetime import date

import pyarrow as pa
from deltalake import DeltaTable, write_deltalake

from repbid.tables.bids import BID_TABLES
from repbid.tables.table import FORMAT_PROPERTY, FORMAT_VERSION

DAY = date(2026, 6, 1)
CA = {"region": "CA"}
SCHEMA = pa.schema([(column.name, column.type) for column in BID_TABLES.columns])


def row(contract_id="spring", **changes):
    """A contract that always bids from 1 to 2 in region CA."""
    return {
        "plan_date": DAY,
        "run_id": "first",
        "publisher": "news",
        "segment": "region=CA",
        "contract_id": contract_id,
        "bid_cpm": [1.0, 2.0],
        "cdf": [0.0, 1.0],
        "remaining_impressions": 10**9,
        "daily_cap": 10**9,
        "end_date": date(2026, 6, 30),
        "targeting": None,
        "segment_by": ["region"],
        "timezone": "UTC",
    } | changes


def table(*rows):
    return pa.Table.from_pylist(list(rows), SCHEMA)


def store(folder, *rows):
    """Replace the days of ``rows`` in the Delta table under ``folder``."""
    place = folder / "bid_tables"
    if not place.exists():
        created = DeltaTable.create(place, SCHEMA, partition_by="plan_date")
        created.alter.set_table_properties({FORMAT_PROPERTY: str(FORMAT_VERSION)}, False)
    for day in sorted({row["plan_date"] for row in rows}):
        rows_of_day = table(*(row for row in rows if row["plan_date"] == day))
        write_deltalake(place, rows_of_day, mode="overwrite", predicate=f"plan_date = '{day}'")
    return folder

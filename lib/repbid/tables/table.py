"""How a table is declared."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

import pyarrow as pa

from repbid.errors import StoreError

#: The table property that records the layout, and the layout that a new table starts with.
FORMAT_PROPERTY = "repbid.format_version"
FORMAT_VERSION = 1

TEXT, NUMBER, COUNT, FLAG, DATE = pa.string(), pa.float64(), pa.int64(), pa.bool_(), pa.date32()
NUMBERS, TEXTS, COUNTS = pa.list_(NUMBER), pa.list_(TEXT), pa.list_(COUNT)
INSTANT, MINUTE_PAIRS = pa.timestamp("us", "UTC"), pa.list_(pa.int32())


class Column(NamedTuple):
    """A column. The comment of a number ends with its unit in square brackets."""

    name: str
    type: pa.DataType
    comment: str


#: The store adds these to every row of a day's tables.
STAMP = (
    Column("plan_date", DATE, "The day that was planned, in the run's time zone."),
    Column("run_id", TEXT, "The run that wrote the row."),
)
PUBLISHER = Column("publisher", TEXT, "The publisher, as the logs and contracts name it.")
SEGMENT = Column("segment", TEXT, "Sorted name=value pairs joined by semicolons; * is any unseen segment.")
CONTRACT_ID = Column("contract_id", TEXT, "The contract, as the contracts file names it.")


@dataclass(frozen=True)
class Table:
    """A Delta table's name, purpose and columns."""

    name: str
    comment: str
    columns: tuple[Column, ...]
    partition_by: tuple[str, ...] = ("plan_date",)
    latest_format: int = FORMAT_VERSION  #: The highest format that this release reads and writes.

    @property
    def body(self) -> pa.Schema:
        """The Arrow schema of the columns that the table's producer fills: all but the stamp."""
        return pa.schema([(column.name, column.type) for column in self.columns if column not in STAMP])

    def rows(self, **values: Any) -> pa.Table:
        """Build rows from one sequence for each column of ``body``. A column that is left out is null."""
        size = len(next(iter(values.values())))
        nulls = {field.name: pa.nulls(size, field.type) for field in self.body if field.name not in values}
        return pa.Table.from_pydict(values | nulls, schema=self.body)


def check_format(place: str, properties: Mapping[str, str], latest: int = FORMAT_VERSION) -> None:
    """Refuse a table that is not ours, or that a later release wrote."""
    found = properties.get(FORMAT_PROPERTY)
    if found is None:
        raise StoreError(f"{place} is not a repbid table: it lacks {FORMAT_PROPERTY}. Use another location.")
    if found not in map(str, range(1, latest + 1)):
        raise StoreError(
            f"{place} has format version {found}, and this release reads up to {latest}. Upgrade repbid."
        )


def stamped(rows: pa.Table, day: date, run_id: str = "") -> pa.Table:
    """The rows with the columns of ``STAMP``, unless they have them already."""
    for column, value in zip(STAMP, (day, run_id), strict=True):
        if column.name not in rows.column_names:
            rows = rows.append_column(column.name, pa.repeat(value, rows.num_rows))
    return rows

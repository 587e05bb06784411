"""Every Delta read and write that goes through Spark."""

import random
import re
import time
from collections.abc import Callable, Mapping
from datetime import date, datetime
from typing import NamedTuple

import pyarrow as pa
from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_type

from repbid.errors import InputError, StoreError, message_of
from repbid.settings.job import OutputSettings
from repbid.spark import catalog_is_temporary, option
from repbid.spark.compat import from_arrow
from repbid.spark.quoting import quoted
from repbid.spark.session import SUBSTITUTE
from repbid.store.protocol import PLAIN_TABLE
from repbid.tables import table as tables
from repbid.tables.table import FORMAT_PROPERTY, FORMAT_VERSION, Table, check_format

ATTEMPTS = 8

#: How long another run may take between making a table's folder and its first commit.
CREATION_SECONDS = 30

#: Error classes of a write that lost a race, and is safe to repeat.
_LOST_RACE = (
    "DELTA_CONCURRENT_",
    "DELTA_METADATA_CHANGED",
    "DELTA_PROTOCOL_CHANGED",
    "DELTA_CREATE_TABLE_WITH_NON_EMPTY_LOCATION",
    "TABLE_OR_VIEW_ALREADY_EXISTS",
    "SCHEMA_ALREADY_EXISTS",
)

#: Error classes of a read where there is no table, or not yet a whole one.
_NO_TABLE = (
    "PATH_NOT_FOUND",
    "DELTA_PATH_DOES_NOT_EXIST",
    "DELTA_MISSING_DELTA_TABLE",
    "DELTA_TABLE_NOT_FOUND",
    "DELTA_SCHEMA_NOT_SET",
)


def on_day(day: date) -> str:
    """The predicate for one day's partition."""
    return f"plan_date = DATE'{day.isoformat()}'"


def read_delta(spark: SparkSession, path: str) -> DataFrame:
    """The rows of any Delta table at a path."""
    return spark.read.format("delta").load(path)


class Fence(NamedTuple):
    """Delta skips a write if the table has taken one with the same ``name`` and a ticket as high."""

    name: str
    ticket: int


class _Stored(NamedTuple):
    """A table as it was when a job first found it."""

    columns: set[str]
    properties: dict[str, str]


class Warehouse:
    """The tables of one output. A table is created by its first write, and a write adds new columns."""

    def __init__(self, spark: SparkSession, output: OutputSettings) -> None:
        if output.database is not None and catalog_is_temporary(spark, output.database):
            raise InputError(
                f"output.database is {output.database!r}, but this session's catalog is in memory and "
                "is lost when the job ends. Set output.path, or name your catalog in spark.options, "
                'such as "spark.sql.catalogImplementation" = "hive".'
            )
        if "${" in (place := output.path or output.database or "") and option(spark, SUBSTITUTE) != "false":
            raise InputError(
                f"{place} holds ${{, which this Spark session would take for a variable. Name another output."
            )
        self.spark = spark
        self._output = output
        self._stored: dict[str, _Stored] = {}

    def place(self, table: Table) -> str:
        """The table's path, or its name in the catalog."""
        if self._output.path is None:
            return f"{self._output.database}.{table.name}"
        return f"{self._output.path.rstrip('/')}/{table.name}"

    def name(self, table: Table) -> str:
        """What to call the table in SQL."""
        if self._output.database is not None:
            return quoted(*self._output.database.split("."), table.name)
        return quoted("delta", self.place(table))

    def exists(self, table: Table) -> bool:
        """Whether the table is there. Raises ``StoreError`` if it is not in our format."""
        if table.name not in self._stored and (columns := self._stored_columns(table)):
            shown = self.spark.sql(f"SHOW TBLPROPERTIES {self.name(table)}").collect()
            properties = {row.key: row.value for row in shown}
            check_format(self.place(table), properties, table.latest_format)
            self._stored[table.name] = _Stored(columns, properties)
        return table.name in self._stored

    def frame(self, table: Table, *, at: datetime | None = None) -> DataFrame:
        """The table's rows, now or ``at`` an instant; none before its first write.

        A column that the stored table still lacks is null.
        """
        if not self.exists(table):
            return self.spark.createDataFrame([], _columns(table))
        rows = self._read(table, at)
        present = set(rows.columns)
        nulls = {c.name: _as(c, F.lit(None)) for c in table.columns if c.name not in present}
        return rows.withColumns(nulls) if nulls else rows

    def version(self, table: Table) -> tuple[str, int]:
        """The id of a table that exists, which no other table has, and the number of its last commit."""
        (last,) = self.spark.sql(f"DESCRIBE HISTORY {self.name(table)} LIMIT 1").collect()
        (detail,) = self.spark.sql(f"DESCRIBE DETAIL {self.name(table)}").collect()
        return detail.id, last.version

    def create(self, table: Table) -> Mapping[str, str]:
        """Make the table unless it is there, and return its properties."""
        _retrying(self.place(table), lambda: self._ensure(table))
        return self._stored[table.name].properties

    def require_format(self, table: Table, version: int) -> bool:
        """Raise the table's format to ``version``, which older readers refuse. Returns whether it rose."""
        if int(self.create(table)[FORMAT_PROPERTY]) >= version:
            return False
        change = f"ALTER TABLE {self.name(table)} SET {_properties({FORMAT_PROPERTY: str(version)})}"
        _retrying(self.place(table), lambda: self.spark.sql(change))
        self._stored[table.name].properties[FORMAT_PROPERTY] = str(version)
        return True

    def replace(
        self, table: Table, rows: DataFrame | pa.Table, where: str, *, fence: Fence | None = None
    ) -> None:
        """In one commit, delete the rows that satisfy ``where`` and add ``rows``, which must satisfy it."""
        self._write(table, rows, "overwrite", {"replaceWhere": where}, fence)

    def append(self, table: Table, rows: DataFrame | pa.Table, *, fence: Fence | None = None) -> None:
        """Add rows in one commit."""
        self._write(table, rows, "append", {}, fence)

    def _write(
        self,
        table: Table,
        rows: DataFrame | pa.Table,
        mode: str,
        options: dict[str, str],
        fence: Fence | None,
    ) -> None:
        self.create(table)
        # Serving cannot read every codec that a cluster may choose.
        options = {**options, "compression": "snappy"}
        if fence is not None:
            options |= {"txnAppId": fence.name, "txnVersion": str(fence.ticket)}
        if any(column.name not in self._stored[table.name].columns for column in table.columns):
            options |= {"mergeSchema": "true"}
        frame = from_arrow(self.spark, rows) if isinstance(rows, pa.Table) else rows
        frame = frame.select([_as(column, F.col(column.name)) for column in table.columns])
        writer = frame.write.format("delta").mode(mode).options(**options)
        place = self.place(table)
        _retrying(
            place, lambda: writer.save(place) if self._output.path else writer.saveAsTable(self.name(table))
        )

    def _read(self, table: Table, at: datetime | None = None) -> DataFrame:
        reader = self.spark.read.format("delta")
        if at is not None:
            reader = reader.option("timestampAsOf", at.isoformat())
        return reader.load(self.place(table)) if self._output.path else reader.table(self.name(table))

    def _stored_columns(self, table: Table) -> set[str]:
        """The names of the stored table's columns; none if there is no table."""
        if self._output.path is None and not self.spark.catalog.tableExists(self.name(table)):
            return set()
        try:
            return set(self._read(table).columns)
        except AnalysisException as error:
            if any(name in message_of(error) for name in _NO_TABLE):
                return set()
            raise

    def _ensure(self, table: Table) -> None:
        if self.exists(table):
            return
        if self._output.database is not None:
            database = quoted(*self._output.database.split("."))
            # A catalog may refuse even IF NOT EXISTS to a user who can only make tables.
            if not self.spark.catalog.databaseExists(database):
                self.spark.sql(f"CREATE DATABASE IF NOT EXISTS {database}")
        self._create(table, {FORMAT_PROPERTY: str(FORMAT_VERSION), **PLAIN_TABLE})
        self._await_creation(table)

    def _create(self, table: Table, properties: dict[str, str]) -> None:
        keys = ", ".join(map(quoted, table.partition_by))
        partitions = f"PARTITIONED BY ({keys})" if keys else ""
        try:
            self.spark.sql(
                f"CREATE TABLE IF NOT EXISTS {self.name(table)} ({_columns(table)}) USING delta {partitions} "
                f"COMMENT {_string(table.comment)} {_properties(properties)}"
            )
        except AnalysisException as error:
            # A Delta that is too old to know a feature has no need to turn it off.
            unknown = re.search(r"Unknown configuration was specified: ([\w.]*\w)", message_of(error))
            if unknown is None or unknown[1] not in properties:
                raise
            self._create(table, {key: value for key, value in properties.items() if key != unknown[1]})

    def _await_creation(self, table: Table) -> None:
        """Wait for another run to finish creating the table. IF NOT EXISTS skips any folder with files."""
        deadline = time.monotonic() + CREATION_SECONDS
        while not self.exists(table):
            if time.monotonic() > deadline:
                raise StoreError(
                    f"{self.place(table)} is not empty, and holds no table; a first run may have been killed "
                    "there. Move that folder away or change output.path, and run again."
                )
            time.sleep(0.5)


def _as(column: tables.Column, values: Column) -> Column:
    """Values with a column's name, type and comment."""
    return values.cast(from_arrow_type(column.type)).alias(column.name, metadata={"comment": column.comment})


def _properties(properties: Mapping[str, str]) -> str:
    return f"TBLPROPERTIES ({', '.join(f'{_string(k)} = {_string(v)}' for k, v in properties.items())})"


def _string(text: str) -> str:
    """A quoted string for comments and properties, where SQL does not accept ``quoting.literal``."""
    return "'" + text.replace("\\", "\\\\").replace("'", "\\'") + "'"


def _columns(table: Table) -> str:
    return ", ".join(
        f"{quoted(c.name)} {from_arrow_type(c.type).simpleString()} COMMENT {_string(c.comment)}"
        for c in table.columns
    )


def _retrying(place: str, write: Callable[[], object]) -> None:
    """Repeat a write for as long as it loses a race with another run, up to ``ATTEMPTS`` times."""
    for attempt in range(1, ATTEMPTS + 1):
        try:
            write()
            return
        except Exception as error:
            if not any(name in message_of(error) for name in _LOST_RACE):
                raise
            if attempt == ATTEMPTS:
                raise StoreError(
                    f"{place}: {ATTEMPTS} tries to write it failed. If another run is writing there, run "
                    f"again when it is done. Delta said: {str(error).splitlines()[0]}"
                ) from error
            time.sleep(random.uniform(0, 0.3 * attempt))

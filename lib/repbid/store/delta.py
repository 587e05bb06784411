"""Every Delta read and write that goes through Spark."""

import random
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import date
from typing import NamedTuple

import pyarrow as pa
from delta.tables import DeltaTable
from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_type

from repbid.errors import InputError, StoreError, message_of
from repbid.settings.job import OutputSettings
from repbid.spark import forgets
from repbid.spark.quoting import quoted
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

#: Keeps the tables open to every Delta reader, whatever the cluster's defaults are.
_PROPERTIES = {
    FORMAT_PROPERTY: str(FORMAT_VERSION),
    "delta.enableDeletionVectors": "false",
    "delta.columnMapping.mode": "none",
}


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


class Warehouse:
    """The tables of one output. A table is created by its first write."""

    def __init__(self, spark: SparkSession, output: OutputSettings) -> None:
        if output.database is not None and forgets(spark, output.database):
            raise InputError(
                f"output.database is {output.database!r}, but this session's catalog is in memory and "
                "is lost when the job ends. Set output.path, or use spark-submit with your catalog's "
                "settings, such as --conf spark.sql.catalogImplementation=hive."
            )
        self.spark = spark
        self._output = output
        self._checked: set[str] = set()

    def place(self, table: Table) -> str:
        """The table's path, or its name in the catalog."""
        if self._output.path is None:
            return f"{self._output.database}.{table.name}"
        return f"{self._output.path.rstrip('/')}/{table.name}"

    def exists(self, table: Table) -> bool:
        """Whether the table is there. Raises ``StoreError`` if it is not in our format."""
        if table.name in self._checked:
            return True
        place = self.place(table)
        if self._output.path is None:
            found = self.spark.catalog.tableExists(self._name(table))
        else:
            found = _is_delta(self.spark, place)
        if found:
            shown = self.spark.sql(f"SHOW TBLPROPERTIES {self._name(table)}")
            check_format(place, {row.key: row.value for row in shown.collect()})
            self._checked.add(table.name)
        return found

    def frame(self, table: Table) -> DataFrame:
        """The table's rows; none if it has not been written yet."""
        if not self.exists(table):
            return self.spark.createDataFrame([], _columns(table))
        if self._output.path is None:
            return self.spark.table(self._name(table))
        return read_delta(self.spark, self.place(table))

    def replace(
        self, table: Table, rows: DataFrame | pa.Table, where: str, *, fence: Fence | None = None
    ) -> None:
        """In one commit, delete the rows that satisfy ``where`` and add ``rows``, which must satisfy it."""
        options = {"replaceWhere": where}
        if fence is not None:
            options |= {"txnAppId": fence.name, "txnVersion": str(fence.ticket)}
        self._write(table, rows, "overwrite", options)

    def append(self, table: Table, rows: DataFrame | pa.Table) -> None:
        """Add rows in one commit."""
        self._write(table, rows, "append", {})

    def _write(self, table: Table, rows: DataFrame | pa.Table, mode: str, options: dict[str, str]) -> None:
        frame = rows if isinstance(rows, DataFrame) else self.spark.createDataFrame(rows)
        frame = frame.select([F.col(c.name).cast(from_arrow_type(c.type)) for c in table.columns])
        writer = frame.write.format("delta").mode(mode).options(**options, mergeSchema="true")
        place = self.place(table)
        _retrying(place, lambda: self._ensure(table))
        if self._output.path is None:
            _retrying(place, lambda: writer.saveAsTable(self._name(table)))
        else:
            _retrying(place, lambda: writer.save(place))

    def _ensure(self, table: Table) -> None:
        if self.exists(table):
            return
        if self._output.database is not None:
            self.spark.sql(f"CREATE DATABASE IF NOT EXISTS {quoted(*self._output.database.split('.'))}")
        properties = ", ".join(f"{_string(key)} = {_string(value)}" for key, value in _PROPERTIES.items())
        partitions = f"PARTITIONED BY ({_names(table.partition_by)})" if table.partition_by else ""
        self.spark.sql(
            f"CREATE TABLE IF NOT EXISTS {self._name(table)} ({_columns(table)}) USING delta {partitions} "
            f"COMMENT {_string(table.comment)} TBLPROPERTIES ({properties})"
        )
        self._await_creation(table)

    def _await_creation(self, table: Table) -> None:
        """IF NOT EXISTS passes over any folder that is not empty, where a write would make a bare table."""
        deadline = time.monotonic() + CREATION_SECONDS
        while not self.exists(table):
            if time.monotonic() > deadline:
                raise StoreError(
                    f"{self.place(table)} is not empty, and holds no table; a first run may have been killed "
                    "there. Move that folder away or change output.path, and run again."
                )
            time.sleep(0.5)

    def _name(self, table: Table) -> str:
        if self._output.database is not None:
            return quoted(*self._output.database.split("."), table.name)
        return quoted("delta", self.place(table))


def _is_delta(spark: SparkSession, path: str) -> bool:
    """A JVM that once found no table goes on saying so, whoever makes one, until it tries to read there."""
    if DeltaTable.isDeltaTable(spark, path):
        return True
    with suppress(AnalysisException):
        read_delta(spark, path).schema  # noqa: B018 - Spark Connect looks a table up no sooner.
    return DeltaTable.isDeltaTable(spark, path)


def _names(names: Iterable[str]) -> str:
    return ", ".join(map(quoted, names))


def _string(text: str) -> str:
    """Quote our own text where the grammar takes no expression, and so no ``literal``."""
    return "'" + text.replace("\\", "\\\\").replace("'", "\\'") + "'"


def _columns(table: Table) -> str:
    return ", ".join(
        f"{quoted(c.name)} {from_arrow_type(c.type).simpleString()} COMMENT {_string(c.comment)}"
        for c in table.columns
    )


def _retrying(place: str, write: Callable[[], None]) -> None:
    for attempt in range(1, ATTEMPTS + 1):
        try:
            return write()
        except Exception as error:
            if not any(name in message_of(error) for name in _LOST_RACE):
                raise
            if attempt == ATTEMPTS:
                raise StoreError(
                    f"{place}: {ATTEMPTS} tries to write it failed. If another run is writing there, run "
                    f"again when it is done. Delta said: {str(error).splitlines()[0]}"
                ) from error
            time.sleep(random.uniform(0, 0.3 * attempt))

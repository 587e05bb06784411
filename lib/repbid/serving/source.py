"""Where a bidder gets ``bid_tables``: from Delta through deltalake, which needs no JVM, or from memory."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from typing import NamedTuple

import pyarrow as pa
from deltalake import DeltaTable, QueryBuilder
from deltalake.exceptions import TableNotFoundError

from repbid.errors import RepbidError, StoreError
from repbid.progress import log
from repbid.tables.bids import BID_TABLES
from repbid.tables.table import check_format, stamped

#: Unless publishers are named, one that has no plan on this many of the latest planned days has left.
LOOKBACK_DAYS = 14


class Rows:
    """A source whose rows never change."""

    identity = None

    def __init__(self, rows: pa.Table, day: date) -> None:
        self._rows = stamped(rows, day)

    def snapshot(self) -> "Rows":
        """The rows are their own snapshot."""
        return self

    def timezone(self) -> str:
        """The zone of the first row."""
        return self._rows["timezone"][0].as_py()

    def rows(self, day: date, publishers: frozenset[str] | None) -> pa.Table:
        """All the rows."""
        return self._rows


class DeltaSource(NamedTuple):
    """The table under the job's ``output.path``."""

    warehouse: str | os.PathLike[str]
    storage_options: Mapping[str, str] | None

    def snapshot(self) -> "Snapshot":
        """The table as it is now."""
        return Snapshot(self.warehouse, self.storage_options)


Source = Rows | DeltaSource


class Snapshot:
    """One version of the table. All of its reads agree, whatever is committed meanwhile."""

    def __init__(self, warehouse: str | os.PathLike[str], storage_options: Mapping[str, str] | None) -> None:
        self.place = f"{os.fspath(warehouse).rstrip('/')}/{BID_TABLES.name}"
        if not re.match(r"[A-Za-z][A-Za-z0-9+.-]+:/", self.place):
            self.place = os.path.expanduser(self.place)
        with self._reading():
            table = DeltaTable(self.place, storage_options=dict(storage_options or {}) or None)
            metadata = table.metadata()
            check_format(self.place, metadata.configuration, BID_TABLES.latest_format)
            self.identity = metadata.id, table.version()
            self._dates = sorted(date.fromisoformat(part["plan_date"]) for part in table.partitions())
            self._query = QueryBuilder().register("bids", table)

    def timezone(self) -> str:
        """The zone of the newest plan."""
        if not self._dates:
            raise StoreError(f"{self.place} holds no plan. Publish one with repbid run.")
        newest = self._sql(f"SELECT timezone FROM bids WHERE plan_date = '{self._dates[-1]}' LIMIT 1")
        return newest["timezone"][0].as_py()

    def rows(self, day: date, publishers: frozenset[str] | None) -> pa.Table:
        """The latest plan for ``day`` or before of each publisher, or of the given ones."""
        dates = [planned for planned in self._dates if planned <= day]
        if not dates:
            first = f"its first is for {self._dates[0]}" if self._dates else "it is empty"
            raise StoreError(
                f"{self.place} has no plan for {day} or before: {first}. Run the job for that day."
            )
        parts: list[pa.Table] = []
        found: set[str] = set()
        for planned in reversed(dates if publishers else dates[-LOOKBACK_DAYS:]):
            wanted = _among(publishers - found) if publishers else f"NOT {_among(found)}" if found else "TRUE"
            try:
                parts.append(self._sql(f"SELECT * FROM bids WHERE plan_date = '{planned}' AND {wanted}"))
            except StoreError as error:
                if not found:
                    raise
                # A still older plan could serve a contract that the damaged one had stopped.
                log.warning(f"A publisher whose latest plan is for {planned} or before gets no bids. {error}")
                break
            found.update(parts[-1]["publisher"].unique().to_pylist())
            if found == publishers:
                break
        if not found:
            raise StoreError(
                f"{self.place} has no plan for {day} or before for {sorted(publishers or ())}. "
                "Spell publishers as the contracts do."
            )
        if publishers and (absent := publishers - found):
            log.warning(
                f"{self.place} has no plan for {day} or before for {sorted(absent)}: they get no bids."
            )
        return pa.concat_tables(parts)

    def _sql(self, query: str) -> pa.Table:
        with self._reading():
            return pa.RecordBatchReader.from_stream(self._query.execute(query)).read_all()

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except RepbidError:
            raise
        except TableNotFoundError:
            raise StoreError(
                f"{self.place} is not a Delta table. Give the job's output.path, after its first run."
            ) from None
        except Exception as error:  # deltalake raises its own errors, Arrow's, OSError and bare Exception.
            raise StoreError(f"{self.place} cannot be read{_cause(error)}") from error


def _cause(error: Exception) -> str:
    """The end of a sentence on why a read failed, without the colours that deltalake puts in its text."""
    text = " ".join(re.sub(r"\x1b\[\d+m", "", str(error)).split())
    if "lacked the necessary privileges" in text or "403 Forbidden" in text:
        return ": access was refused. Check the credentials in storage_options; they must list and read it."
    if "NoSuchBucket" in text:
        return ": its bucket does not exist. Check the URI, and the endpoint in storage_options."
    return f": {text}"


def _among(publishers: Iterable[str]) -> str:
    quoted = ", ".join("'" + name.replace("'", "''") + "'" for name in sorted(publishers))
    return f"publisher IN ({quoted})"

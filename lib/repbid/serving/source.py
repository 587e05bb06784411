"""Where a bidder gets ``bid_tables``: from Delta through deltalake, which needs no JVM, or from memory."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import date

import pyarrow as pa
from deltalake import DeltaTable, QueryBuilder
from deltalake.exceptions import TableNotFoundError

from repbid.errors import RepbidError, StoreError, hiding_passwords
from repbid.progress import log
from repbid.tables.bids import BID_TABLES
from repbid.tables.table import check_format, stamped

#: A publisher whose flights have all ended is loaded for this many planned days, so late wins can count.
RECENT_DAYS = 14


class Rows:
    """Stands in for a ``Snapshot``, with rows that are already in memory and never change."""

    identity = None

    def __init__(self, rows: pa.Table, day: date) -> None:
        self._rows = stamped(rows, day)

    def timezone(self) -> str:
        """The zone of the first row."""
        return self._rows["timezone"][0].as_py()

    def rows(self, day: date, publishers: frozenset[str] | None) -> pa.Table:
        """All the rows."""
        return self._rows


class Snapshot:
    """The table under the job's ``output.path``, at one version. Later commits do not affect its reads."""

    def __init__(self, warehouse: str | os.PathLike[str], storage_options: Mapping[str, str] | None) -> None:
        self.place = os.path.expanduser(f"{os.fspath(warehouse).rstrip('/')}/{BID_TABLES.name}")
        with self._reading():
            table = DeltaTable(self.place, storage_options=dict(storage_options or {}) or None)
            metadata = table.metadata()
            check_format(self.place, metadata.configuration, BID_TABLES.latest_format)
            self.identity = metadata.id, table.version()
            self._dates = sorted(date.fromisoformat(part["plan_date"]) for part in table.partitions())
            self._table, self._query = table, QueryBuilder().register("bids", table)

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
        parts = [self._rows_of(dates[-1], _missing(publishers, set()))]
        found = set(parts[0]["publisher"].unique().to_pylist())
        for planned in self._older_days(dates, day, publishers, found):
            try:
                parts.append(self._rows_of(planned, _missing(publishers, found)))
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

    def _older_days(
        self, dates: list[date], day: date, publishers: frozenset[str] | None, found: set[str]
    ) -> list[date]:
        """The days, newest first, that hold the latest plan of a publisher that ``dates[-1]`` lacks.

        Unless publishers are named, the search stops at the oldest day with a flight that reaches ``day``,
        since no older plan can bid. So its cost depends on the flights' length, and not on the table's age.
        """
        if publishers is None:
            with self._reading():
                last_ends = _last_flight_ends(self._table)
            live = (planned for planned in dates if last_ends[planned] >= day)
            first = min([*dates[-RECENT_DAYS:], *live])
            dates = dates[dates.index(first) :]
        if len(dates) == 1 or found == publishers:
            return []
        try:
            latest = self._sql(
                f"SELECT max(plan_date) AS day FROM bids WHERE plan_date BETWEEN '{dates[0]}' AND "
                f"'{dates[-2]}' AND {_missing(publishers, found)} GROUP BY publisher"
            )
        except StoreError:  # A file is damaged. Reading day by day finds the plans that are newer than it.
            return dates[-2::-1]
        return sorted(set(latest["day"].to_pylist()), reverse=True)

    def _rows_of(self, planned: date, condition: str) -> pa.Table:
        return self._sql(f"SELECT * FROM bids WHERE plan_date = '{planned}' AND {condition}")

    def _sql(self, query: str) -> pa.Table:
        with self._reading():
            return pa.RecordBatchReader.from_stream(self._query.execute(query)).read_all()

    @contextmanager
    def _reading(self) -> Iterator[None]:
        with hiding_passwords():
            try:
                yield
            except RepbidError:
                raise
            except TableNotFoundError:
                raise StoreError(
                    f"{self.place} is not a Delta table. Give the job's output.path, after its first run."
                ) from None
            except Exception as error:  # deltalake raises its own, Arrow's, OSError and bare Exception.
                raise StoreError(f"{self.place} cannot be read{_cause(error)}") from error


def _last_flight_ends(table: DeltaTable) -> dict[date, date]:
    """The latest ``end_date`` in each planned day, from the statistics in Delta's log alone."""
    ends: dict[date, date] = {}
    files = pa.RecordBatchReader.from_stream(table.get_add_actions(flatten=True)).read_all()
    wanted = {"partition.plan_date", "max.end_date", "null_count.end_date"}.intersection(files.column_names)
    for file in files.select(list(wanted)).to_pylist():
        is_known = file.get("max.end_date") and file.get("null_count.end_date") == 0
        planned, end = file["partition.plan_date"], file["max.end_date"] if is_known else date.max
        ends[planned] = max(end, ends.get(planned, end))
    return ends


def _cause(error: Exception) -> str:
    """The end of a sentence on why a read failed, without the colours that deltalake puts in its text."""
    text = " ".join(re.sub(r"\x1b\[\d+m", "", str(error)).split())
    if "lacked the necessary privileges" in text or "403 Forbidden" in text:
        return ": access was refused. Check the credentials in storage_options; they must list and read it."
    if "NoSuchBucket" in text:
        return ": its bucket does not exist. Check the URI, and the endpoint in storage_options."
    return f": {text}"


def _missing(wanted: frozenset[str] | None, found: set[str]) -> str:
    """The SQL condition for the wanted publishers, or for all, that are not yet found."""
    if wanted is not None:
        return _among(wanted - found)
    return f"NOT {_among(found)}" if found else "TRUE"


def _among(publishers: Iterable[str]) -> str:
    quoted = ", ".join("'" + name.replace("'", "''") + "'" for name in sorted(publishers))
    return f"publisher IN ({quoted})"

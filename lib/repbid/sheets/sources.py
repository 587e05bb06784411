"""Gets a table's cells from wherever the settings say it is."""

import gzip
import re
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import Any, Protocol

import pyarrow as pa

from repbid.errors import InputError
from repbid.files import local_path
from repbid.settings.sheets import SheetSettings
from repbid.sheets.cells import Unreadable, tidy
from repbid.sheets.delimited import text_tables
from repbid.sheets.raw_table import RawTable

#: Far above any book of contracts, and below a log that was named by mistake.
MAX_BYTES = 256 * 2**20
MAX_ROWS = 5_000_000

#: The format of a Hadoop URI, by its ending. Any other is a Delta table.
_ENDINGS = {
    **dict.fromkeys((".csv", ".tsv", ".txt", ".gz"), "csv"),
    **dict.fromkeys((".xlsx", ".xlsm"), "xlsx"),
    ".parquet": "parquet",
}
#: How the files of some formats that are not read begin.
_FOREIGN = {
    rb"\xd0\xcf\x11\xe0": "an old xls workbook, or one with a password",
    rb"PK.{28}mimetypeapplication/vnd\.oasis": "an OpenDocument file",
    rb"(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "a web page or XML",
    rb"%PDF": "a PDF",
}


class Fetch(Protocol):
    """Reads what only Spark can reach."""

    def frame(
        self, *, path: str | None = None, table: str | None = None, format: str | None = None
    ) -> pa.Table:
        """The rows of a catalog table, or of the files at a Hadoop URI."""

    def bytes(self, uri: str) -> bytes:
        """The contents of the file at a Hadoop URI."""


def read_tables(settings: SheetSettings, section: str, fetch: Fetch | None) -> Iterator[RawTable]:
    """Each worksheet of the source, or each way to split it. ``section`` names its settings in messages."""
    place = settings.name
    if settings.path is not None and (path := local_path(settings.path)):
        try:
            if path.is_dir():
                yield _typed(place, _read_folder(path, place))
            else:
                with path.open("rb") as file:
                    yield from _file_tables(file.read(MAX_BYTES + 1), settings, section)
        except OSError as error:
            raise InputError(f"{place}: {error.strerror}. Correct {section}.path.") from None
    elif fetch is None:
        raise InputError(f"{place} can be read only through Spark. Give a local path, or pass fetch.")
    elif settings.table is not None:
        yield _typed(place, fetch.frame(table=settings.table))
    elif (kind := settings.format or _ENDINGS.get(PurePosixPath(place).suffix.lower())) in ("csv", "xlsx"):
        yield from _file_tables(fetch.bytes(place), settings, section)
    else:
        yield _typed(place, fetch.frame(path=place, format=kind or "delta"))


def _file_tables(data: bytes, settings: SheetSettings, section: str) -> Iterable[RawTable]:
    place = settings.name
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.open(pa.BufferReader(data)).read(MAX_BYTES + 1)  # noqa: SIM115
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{place} is damaged or cut short ({error}). Copy it again.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{place} holds over {MAX_BYTES >> 20} MB. Check that {section}.path is not a log.")
    for signature, kind in _FOREIGN.items():
        if re.match(signature, data, re.IGNORECASE | re.DOTALL):
            raise InputError(f"{place} is {kind}. Save it as a plain xlsx workbook or as CSV UTF-8.")
    if data.startswith(b"PK\x03\x04"):
        from repbid.sheets.workbook import workbook_tables  # openpyxl is slow to import.

        return workbook_tables(data, place, settings.sheet, section)
    if data.startswith(b"PAR1"):
        from pyarrow.parquet import ParquetFile

        try:
            file = ParquetFile(pa.BufferReader(data))
            _limit_rows(place, file.metadata.num_rows)
            return [_typed(place, file.read())]
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"{place} is damaged or cut short ({error}). Write it again.") from None
    return text_tables(data, place, settings.encoding, section)


def _read_folder(path: Path, place: str) -> pa.Table:
    from deltalake import DeltaTable, QueryBuilder
    from pyarrow import dataset

    try:
        if (path / "_delta_log").is_dir():
            query = (
                QueryBuilder()
                .register("t", DeltaTable(path))
                .execute(f"SELECT * FROM t LIMIT {MAX_ROWS + 1}")
            )
            return pa.RecordBatchReader.from_stream(query).read_all()
        # Inferred types would turn the partition publisher=007 into the number 7.
        found = dataset.dataset(path, partitioning="hive")
        keys = [
            name for name in found.partitioning.schema.names if any(f"/{name}=" in f for f in found.files)
        ]
        as_text = dataset.partitioning(pa.schema([(key, pa.string()) for key in keys]), flavor="hive")
        files = dataset.dataset(path, partitioning=as_text)
        schemas = [files.schema, *(part.physical_schema for part in files.get_fragments())]
        schema = pa.unify_schemas(schemas, promote_options="permissive")
        return dataset.dataset(path, schema=schema, partitioning=as_text).head(MAX_ROWS + 1)
    except Exception as error:  # deltalake raises its own errors, Arrow's, OSError and bare Exception.
        raise InputError(
            f"{place} cannot be read as a Delta table or a folder of Parquet files ({error}). "
            "For CSV or xlsx, name the file."
        ) from None


def _limit_rows(place: str, count: int) -> None:
    if count > MAX_ROWS:
        raise InputError(f"{place} has over {MAX_ROWS:,} rows. Sum it by day, or remove what has ended.")


def _typed(place: str, table: pa.Table) -> RawTable:
    _limit_rows(place, table.num_rows)
    return RawTable.of_records(place, table.column_names, zip(*map(_cells, table.columns), strict=True))


def _cells(column: pa.ChunkedArray) -> list[Any]:
    if pa.types.is_nested(column.type):
        nested = Unreadable(f"has the type {column.type}. Store it as plain text or a number.", once=True)
        return [nested if valid else None for valid in column.is_valid().to_pylist()]
    if column.type == pa.float32():  # Widening would turn 1.8 into 1.7999999523.
        column = column.cast(pa.string()).cast(pa.float64())
    return [tidy(value) for value in column.to_pylist()]

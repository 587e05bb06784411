"""Reads the columns of a Parquet file from its footer."""

import io
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.parquet as pq

from repbid.errors import InputError
from repbid.logs.files.columns import WantedColumns, fold, leaves
from repbid.logs.files.listing import OpenFile
from repbid.logs.files.text import truncated
from repbid.settings.logs import LogSettings

#: Most footers fit in this many bytes, and so take one request.
_TAIL = 2**16


@dataclass(frozen=True)
class ParquetColumns:
    """The columns of a Parquet file. Spark would read every file by the first one's."""

    columns: tuple[str, ...]
    types: tuple[str, ...]
    nanoseconds: tuple[tuple[str, str], ...]  #: Times that Spark reads as numbers, each with its kind.


def sniff_parquet(file: OpenFile, wanted: WantedColumns, logs: LogSettings) -> ParquetColumns | None:
    """The columns of a Parquet file; None if it has no rows."""
    if file.schema is not None:
        names = {".".join(path): kind.simpleString() for path, kind in leaves(file.schema)}
        return ParquetColumns(tuple(names), tuple(names.values()), ())
    tail = file.read(-_TAIL, _TAIL)
    end = tail[-8:]
    if not end.endswith(b"PAR1"):
        if b"PAR1".startswith(file.read(0, 4)):
            raise truncated(file.path, "it has no Parquet footer")
        raise InputError(
            f"{file.path} is not a Parquet file. Correct logs.format, or move it out of logs.path."
        )
    length = int.from_bytes(end[:4], "little") + 8
    try:
        footer = pq.read_metadata(
            io.BytesIO(tail[-length:] if length <= len(tail) else file.read(-length, length))
        )
    except (pa.ArrowException, OSError):
        raise truncated(file.path, "its Parquet footer cannot be read") from None
    if footer.num_rows == 0:
        return None
    columns = list(footer.schema)
    nanoseconds = tuple(
        (fold(leaf.path), "nanoseconds" if "isAdjustedToUTC=true" in kind else "local nanoseconds")
        for leaf in columns
        if (kind := str(leaf.logical_type)).startswith("Timestamp") and "nanoseconds" in kind
    )
    types = tuple(f"{leaf.physical_type} {leaf.logical_type}" for leaf in columns)
    return ParquetColumns(tuple(leaf.path for leaf in columns), types, nanoseconds)

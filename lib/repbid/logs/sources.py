"""Opens the logs: finds the files, looks at each, and groups those that are written alike."""

import re
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from pyspark.sql import DataFrame, DataFrameReader, SparkSession

from repbid.errors import InputError
from repbid.logs import columnar, openrtb
from repbid.logs.delimited import Dialect, Wanted, dialect
from repbid.logs.files.listing import TAG, LogFile, list_files
from repbid.logs.files.text import look
from repbid.logs.json_lines import Spelling, check_lines, spelling
from repbid.logs.layouts import wanted_columns
from repbid.logs.source import Source, fold, no_column
from repbid.settings.base import is_uri
from repbid.settings.logs import OPENRTB_FORMATS, LogSettings
from repbid.words import plural, some

#: How many files with faults one message names.
_MOST_PROBLEMS = 10

_Kind = Dialect | Spelling | columnar.Shape | openrtb.Lines


class _Folders(NamedTuple):
    """Folders named like ``region=CA``, which stand for columns."""

    base: str
    names: tuple[str, ...]


@dataclass
class Archive:
    """The logs that the settings name."""

    spark: SparkSession
    logs: LogSettings
    size: float  #: In bytes; infinite where it is not known.
    files: list[LogFile]  #: Empty for a table that can only be read whole.
    table: DataFrame | None = None
    partitions: Sequence[str] = ()
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def open(cls, spark: SparkSession, logs: LogSettings, *, least_bytes: float) -> "Archive":
        """List the files. A table's are listed only if it has ``least_bytes`` and is plain Parquet."""
        if logs.table or logs.format == "delta":
            table = columnar.open_table(spark, logs)
            size, parts, partitions = columnar.table_files(spark, logs, table, least_bytes)
            return cls(spark, logs, size, list(parts), table, partitions)
        files, passed_over = list_files(spark, logs.name)
        archive = cls(spark, logs, sum(file.size for file in files), files)
        if passed_over:
            archive.warnings.append(
                f"Spark does not read names that start with _. Rename {some(passed_over)}."
            )
        return archive

    def sources(self, files: Sequence[LogFile]) -> list[Source]:
        """The rows of some of the files, or of a table that has none. Empty files give no source."""
        if self.table is not None:
            return self._of_table(self.table, files)
        wanted = wanted_columns(self.logs)
        with ThreadPoolExecutor(16 if is_uri(self.logs.name) else 1) as pool:
            kinds = list(pool.map(lambda file: self._kind(file, wanted), files))
        if errors := [str(kind) for kind in kinds if isinstance(kind, InputError)]:
            more = len(errors) - _MOST_PROBLEMS
            rest = [f"There are faults in {plural(more, 'more file')}."] if more > 0 else []
            raise InputError(errors[:_MOST_PROBLEMS] + rest)
        groups: dict[tuple[_Kind, _Folders | None], list[LogFile]] = defaultdict(list)
        seen = {}
        for file, kind in zip(files, kinds, strict=True):
            if isinstance(kind, _Kind):
                folders = _folders(file, {*map(fold, wanted.names)} - {*map(fold, kind.columns)})
                groups[kind, folders].append(file)
                seen[file.path] = (*kind.columns, *(folders.names if folders else ()))
        if self.logs.format == "json" and seen:
            self._check_keys(seen)
        sources = [
            kind.source(self._reader(folders), alike, wanted) for (kind, folders), alike in groups.items()
        ]
        return [replace(source, decimal=source.decimal or self.logs.decimal) for source in sources]

    def file_of(self, tag: int) -> str:
        """The file with a tag, for a message."""
        return " or ".join([file.path for file in self.files if file.tag == tag][:3]) or self.logs.name

    def _kind(self, file: LogFile, wanted: Wanted) -> _Kind | InputError | None:
        logs = self.logs
        try:
            if ":" in file.path.rpartition("/")[2]:
                raise InputError(
                    f"{file.path}: Hadoop cannot read a file with a colon in its name. Rename it."
                )
            if logs.format == "parquet":
                return columnar.shape(self.spark, file)
            is_json = logs.format in ("json", *OPENRTB_FORMATS)
            text = look(self.spark, file, None if is_json else logs.encoding)
            if logs.format in OPENRTB_FORMATS:
                return openrtb.Lines(logs) if check_lines(file, text) else None
            return (spelling if is_json else dialect)(file, text, wanted, logs.decimal)
        except InputError as error:
            return error

    def _reader(self, folders: _Folders | None) -> DataFrameReader:
        reader = self.spark.read
        if folders is None:
            return reader.option("recursiveFileLookup", True)  # Or Spark looks for columns in folders' names.
        return reader.option("basePath", folders.base if is_uri(folders.base) else f"file:{folders.base}")

    def _of_table(self, table: DataFrame, files: Sequence[LogFile]) -> list[Source]:
        frame, tag = table, "0L"
        if self.files:
            if not files:
                return []
            reader = self._reader(_folders(files[0], {*map(fold, self.partitions)}))
            frame, tag = reader.schema(table.schema).parquet(*(file.uri for file in files)), TAG
        return [replace(columnar.table_source(self.logs.name, frame, tag), decimal=self.logs.decimal)]

    def _check_keys(self, seen: dict[str, tuple[str, ...]]) -> None:
        """JSON has no header, and a key that is absent reads as empty. For a price, that would be no bid."""
        logs = self.logs
        needed = dict.fromkeys(logs.segment_columns.values(), "logs.segment_by")
        needed[logs.columns.time or "timestamp"] = "logs.columns.time"
        needed[logs.columns.price or "price"] = "logs.columns.price"
        if logs.publisher is None:
            needed[logs.columns.publisher or "publisher"] = "logs.columns.publisher"
        problems = []
        for name, setting in needed.items():
            lacking = [path for path, keys in seen.items() if fold(name) not in map(fold, keys)]
            if len(lacking) == len(seen) and len(seen) * 2 > len(self.files):
                problems.append(no_column(lacking[0], name, setting, seen[lacking[0]]))
            elif lacking:
                self.warnings.append(f"The key {name!r} is not in the first lines of {some(lacking)}.")
        if problems:
            raise InputError(problems)


def _folders(file: LogFile, wanted: set[str]) -> _Folders | None:
    """The folders that stand for columns, if one of those is wanted."""
    found = re.search(r"(/[^/=]+=[^/]*)+(?=/[^/]*$)", file.path)
    names = tuple(part.partition("=")[0] for part in found[0].split("/")[1:]) if found else ()
    if found is None or wanted.isdisjoint(map(fold, names)):
        return None
    return _Folders(file.path[: found.start()], names)

"""Opens the logs: finds the files, sniffs each, and groups those that Spark can read as one."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from urllib.parse import unquote

from pyspark.sql import DataFrame, DataFrameReader, SparkSession
from pyspark.sql.types import StringType, StructField, StructType

from repbid.errors import InputError
from repbid.logs.files.columns import WantedColumns, fold
from repbid.logs.files.json_keys import JsonKeys, check_keys
from repbid.logs.files.listing import LogFile, OpenFile, list_files
from repbid.logs.files.tables import open_table, table_files
from repbid.settings.base import is_uri
from repbid.settings.logs import LogSettings
from repbid.words import plural, some

#: How many files with faults one message names.
_MOST_PROBLEMS = 10

#: Finds a file's shape: a hashable record of how it is written, with its ``columns``. None if it is empty.
Sniffer = Callable[[OpenFile, WantedColumns, LogSettings], Any]


class Partitions(NamedTuple):
    """Folders named like ``region=CA``, which stand for columns."""

    base: str  #: The folder above them.
    names: tuple[str, ...]


class FileGroup(NamedTuple):
    """Files of one shape."""

    shape: Any
    files: list[LogFile]
    partitions: Partitions | None = None

    def load(
        self, reader: DataFrameReader, schema: StructType | None = None, text_columns: Sequence[str] = ()
    ) -> DataFrame:
        """The files' rows, with the columns of ``schema``, then ``text_columns``, then those of the folders.

        Folders' values are declared to be text, or Spark would read ``id=007`` as 7.
        """
        if fields := [*(schema or []), *(StructField(name, StringType()) for name in text_columns)]:
            folders = self.partitions.names if self.partitions else ()
            declared = {fold(field.name) for field in fields}
            fields += [
                StructField(unquote(n), StringType()) for n in folders if fold(unquote(n)) not in declared
            ]
            reader.schema(StructType(fields))
        if self.partitions is None:
            reader.option("recursiveFileLookup", True)  # Or Spark looks for columns in folders' names.
        else:
            base = self.partitions.base
            reader.option("basePath", base if is_uri(base) else f"file:{base}")
        return reader.load([file.uri for file in self.files])


@dataclass
class LogDataset:
    """The logs that the settings name."""

    spark: SparkSession
    logs: LogSettings
    size: float  #: In bytes; infinite where it is not known.
    files: list[LogFile]  #: Empty for a table that can only be read whole.
    table: DataFrame | None = None
    partitions: Sequence[str] = ()  #: The table's partition columns.
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def open(
        cls, spark: SparkSession, logs: LogSettings, *, least_bytes: float, is_table: bool = False
    ) -> "LogDataset":
        """List the files. A table's are listed only if it has ``least_bytes`` and is plain Parquet."""
        if logs.table or is_table:
            table = open_table(spark, logs)
            size, parts, partitions = table_files(spark, logs, table, least_bytes)
            return cls(spark, logs, size, list(parts), table, partitions)
        files, passed_over = list_files(spark, logs.name)
        dataset = cls(spark, logs, sum(file.size for file in files), files)
        if passed_over:
            dataset.warnings.append(
                f"Spark does not read names that start with _. Rename {some(passed_over)}."
            )
        return dataset

    def groups(self, files: Sequence[LogFile], sniff: Sniffer, wanted: WantedColumns) -> list[FileGroup]:
        """Group files by shape, leaving out empty ones. Raises ``InputError`` for any that is unreadable."""
        with ThreadPoolExecutor(16 if is_uri(self.logs.name) else 1) as pool:
            shapes = list(pool.map(lambda file: self._shape(file, sniff, wanted), files))
        if errors := [str(shape) for shape in shapes if isinstance(shape, InputError)]:
            more = len(errors) - _MOST_PROBLEMS
            rest = [f"There are faults in {plural(more, 'more file')}."] if more > 0 else []
            raise InputError(errors[:_MOST_PROBLEMS] + rest)
        groups, columns = defaultdict(list), {}
        for file, shape in zip(files, shapes, strict=True):
            if shape is not None:
                partitions = _partitions(file, {*map(fold, wanted.names)} - {*map(fold, shape.columns)})
                groups[shape, partitions].append(file)
                columns[file.path] = (*shape.columns, *(partitions.names if partitions else ()))
        if any(isinstance(shape, JsonKeys) for shape in shapes):
            self.warnings += check_keys(columns, self.logs, len(self.files))
        return [FileGroup(shape, alike, partitions) for (shape, partitions), alike in groups.items()]

    def table_rows(self, files: list[LogFile]) -> DataFrame | None:
        """The table's rows in some of its files, or all of them if it can only be read whole."""
        if self.table is None or not self.files:
            return self.table
        if not files:
            return None
        group = FileGroup(None, files, _partitions(files[0], {*map(fold, self.partitions)}))
        return group.load(self.spark.read.format("parquet").schema(self.table.schema))

    def file_of(self, tag: int) -> str:
        """The file with a tag, for a message."""
        return " or ".join([file.path for file in self.files if file.tag == tag][:3]) or self.logs.name

    def _shape(self, file: LogFile, sniff: Sniffer, wanted: WantedColumns) -> Any:
        if ":" in file.path.rpartition("/")[2]:
            return InputError(f"{file.path}: Hadoop cannot read a file with a colon in its name. Rename it.")
        try:
            return sniff(OpenFile(self.spark, file), wanted, self.logs)
        except InputError as error:
            return error


def _partitions(file: LogFile, wanted: set[str]) -> Partitions | None:
    """The folders above a file that stand for columns, if one of those columns is wanted."""
    found = re.search(r"(/[^/=]+=[^/]*)+(?=/[^/]*$)", file.path)
    names = tuple(part.partition("=")[0] for part in found[0].split("/")[1:]) if found else ()
    if found is None or wanted.isdisjoint(map(fold, names)):
        return None
    return Partitions(file.path[: found.start()], names)

"""Opens the logs: finds the files, sniffs each, and groups those that Spark can read as one."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from repbid.errors import InputError
from repbid.logs.files import duplicates
from repbid.logs.files.columns import WantedColumns, fold
from repbid.logs.files.csv_dialect import CsvDialect
from repbid.logs.files.groups import FileGroup, Partitions, partitions_of
from repbid.logs.files.json_keys import JsonKeys, check_keys
from repbid.logs.files.listing import LogFile, OpenFile, Storage, hash64, is_bookkeeping, is_hidden
from repbid.logs.files.parquet_footer import sniff_parquet
from repbid.logs.files.storage import storage_at
from repbid.logs.files.tables import open_table, table_files
from repbid.settings.logs import LogSettings
from repbid.words import plural, some

#: How many files with faults one message names.
_MOST_PROBLEMS = 10

#: More titles than this make a query slow to build.
_MOST_TITLES = 100

#: The digest of a file without rows. Idle hours give many such files, and they are no copies.
_NO_ROWS = 0

#: Finds a file's shape: a hashable record of how it is written, with its ``columns``. None if it is empty.
#: A shape may also say ``has_rows``, for a file that can be a header alone.
Sniffer = Callable[[OpenFile, WantedColumns, LogSettings], Any]


@dataclass
class LogDataset:
    """The files, or the table, that ``logs.path`` or ``logs.table`` names."""

    spark: SparkSession
    logs: LogSettings
    size: float  #: In bytes; infinite where it is not known.
    files: list[LogFile] = field(default_factory=list)  #: Empty for a table that can only be read whole.
    table: DataFrame | None = None
    partitions: Partitions | None = None  #: The table's.
    warnings: list[str] = field(default_factory=list)
    #: The hashes of files' contents that ``drop_copies`` used, for the cache to keep.
    digests: dict[int, int] = field(default_factory=dict)
    _shapes: dict[LogFile, Any] = field(default_factory=dict)

    @classmethod
    def open(
        cls, spark: SparkSession, logs: LogSettings, *, least_bytes: float, is_table: bool = False
    ) -> "LogDataset":
        """List the files. A table's are listed only if it has ``least_bytes`` and is plain Parquet."""
        if logs.table or is_table:
            table = open_table(spark, logs)
            found = table_files(spark, logs, table, least_bytes)
            return cls(spark, logs, found.size, list(found.files), table, found.partitions, [*found.warnings])
        dataset = cls(spark, logs, 0)
        listed = _without_bookkeeping(set(dataset._storage.find(logs.name)), logs.name)
        files = [file for file in listed if not is_hidden(file.name)]
        if not files:
            raise InputError(f"{logs.name} matches no file. Correct logs.path.")
        if hidden := [file.path for file in listed if is_hidden(file.name)]:
            dataset.warnings.append(f"Spark does not read names that start with _. Rename {some(hidden)}.")
        dataset.files = files
        dataset._drop(*duplicates.corrected(files, is_ad_manager=logs.is_ad_manager))
        return dataset

    def drop_copies(self, sniff: Sniffer, wanted: WantedColumns, cached: Mapping[int, int]) -> None:
        """Leave out each file that has the same bytes as an older one. A table has no such files.

        ``cached`` holds the ``digests`` of earlier runs, so that only new files are opened. Equal files in
        folders such as ``region=CA`` and ``region=NY`` are no copies, if that column is read.
        """
        if self.table is not None:
            return
        # What a sniffer sees of a large file depends on the kind of storage.
        keys = {file: hash64(repr((type(self._storage).__name__, *file)).encode()) for file in self.files}
        self.digests = {key: cached[key] for key in keys.values() if key in cached}
        unknown = [file for file, key in keys.items() if key not in cached]
        self.digests |= {keys[file]: digest for file, digest in self._sniff(unknown, sniff, wanted).items()}

        def whole_digest(file: LogFile) -> int:
            self.digests[file.id] = cached.get(file.id) or hash64(self._storage.sha256(file).encode())
            return self.digests[file.id]

        names = {*map(fold, wanted.names)}
        in_folder = {folder: _labels(folder, names) for folder in {file.folder for file in self.files}}
        with_rows = {
            file: (self.digests[key], in_folder[file.folder])
            for file, key in keys.items()
            if self.digests[key] != _NO_ROWS
        }
        self._drop(*duplicates.copies(with_rows, whole_digest))

    def groups(self, files: Sequence[LogFile], sniff: Sniffer, wanted: WantedColumns) -> list[FileGroup]:
        """Group files by shape, leaving out empty ones. Raises ``InputError`` for any that is unreadable."""
        self._sniff([file for file in files if file not in self._shapes], sniff, wanted)
        groups, keys_by_file, names = defaultdict(list), {}, {*map(fold, wanted.names)}
        for file in files:
            if (shape := self._shapes[file]) is not None:
                partitions = partitions_of(file, names, {*map(fold, shape.columns)})
                groups[shape, partitions].append(file)
                if isinstance(shape, JsonKeys):
                    keys_by_file[file.path] = (*shape.columns, *(partitions.names if partitions else ()))
        if keys_by_file:
            self.warnings += check_keys(keys_by_file, wanted, self.logs, len(self.files))
        return [
            FileGroup(self._with_titles(shape, alike), alike, partitions, len(self.files))
            for (shape, partitions), alike in groups.items()
        ]

    def table_rows(self, files: list[LogFile]) -> DataFrame | None:
        """The table's rows in some of its files, or all of them if it can only be read whole."""
        if self.table is None or not self.files:
            return self.table
        if not files:
            return None
        group = FileGroup(None, files, self.partitions, len(self.files))
        return group.load(self.spark.read.format("parquet").schema(self.table.schema))

    def changed(self, files: Sequence[LogFile]) -> dict[LogFile, int | None]:
        """The files that are no longer as they were listed, each with its tag now if it still exists."""
        if self.table is not None:
            return {}  # Delta never rewrites a data file.
        is_few = 10 * len(files) < len(self.files)
        found = self._storage.stat([f.path for f in files]) if is_few else self._storage.find(self.logs.name)
        present = {file.path: file for file in found}
        return {file: now and now.tag for file in files if (now := present.get(file.path)) != file}

    def file_of(self, tag: int) -> str:
        """The file with a tag, for a message."""
        return " or ".join([file.path for file in self.files if file.tag == tag][:3]) or self.logs.name

    @cached_property
    def _storage(self) -> Storage:
        return storage_at(self.spark, self.logs.name)

    def _drop(self, files: set[LogFile], warnings: list[str]) -> None:
        self.files = [file for file in self.files if file not in files]
        self.size = sum(file.size for file in self.files)
        self.warnings += warnings

    def _sniff(self, files: Sequence[LogFile], sniff: Sniffer, wanted: WantedColumns) -> dict[LogFile, int]:
        """Note each file's shape, and return its digest."""
        problems = {
            file: f"{file.path}: Hadoop cannot read a file with a colon in its name. Rename it."
            for file in files
            if ":" in file.name
        }
        digests, shared = {}, dict[Any, Any]()

        def sniff_one(opened: OpenFile) -> None:
            try:
                shape = sniff(opened, wanted, self.logs)
            except InputError as error:
                problems[opened.file] = str(error)
                return
            # Most shapes are alike, and one copy of each is enough.
            self._shapes[opened.file] = shared.setdefault(repr(shape), shape)
            has_rows = shape is not None and getattr(shape, "has_rows", True)
            digests[opened.file] = opened.digest if has_rows else _NO_ROWS

        opening = self._storage.open(
            [file for file in files if file not in problems], wanted.names, is_parquet=sniff is sniff_parquet
        )
        _for_each(sniff_one, opening, self._storage.threads)
        if problems:
            more = len(problems) - _MOST_PROBLEMS
            rest = [f"There are faults in {plural(more, 'more file')}."] if more > 0 else []
            raise InputError([problems[file] for file in sorted(problems)[:_MOST_PROBLEMS]] + rest)
        return digests

    def _with_titles(self, shape: Any, files: list[LogFile]) -> Any:
        """The shape with the title lines of all the files, so that CSV files may differ in those."""
        if not isinstance(shape, CsvDialect):
            return shape
        each = {self._shapes[file].titles for file in files}
        # Spark drops a file's first line by itself, so that title is needed only where it comes again.
        start = 1 if len(each) > _MOST_TITLES else 0
        return replace(shape, titles=tuple({title for titles in each for title in titles[start:]}))


def _without_bookkeeping(files: set[LogFile], location: str) -> list[LogFile]:
    """Sort files, leaving out writers' markers and what a glob found in folders such as ``_temporary``."""
    named = set(location.split("/"))
    unfinished = {
        folder
        for folder in {file.folder for file in files}
        if any(is_hidden(part) and is_bookkeeping(part) for part in set(folder.split("/")) - named)
    }
    return sorted(file for file in files if file.folder not in unfinished and not is_bookkeeping(file.name))


def _labels(folder: str, wanted: set[str]) -> frozenset[str]:
    """The parts of a folder's path, such as ``region=CA``, that give a value to a wanted column."""
    return frozenset(part for part in folder.split("/") if "=" in part and fold(part.split("=")[0]) in wanted)


def _for_each(work: Callable[[OpenFile], None], files: Iterator[OpenFile], threads: int) -> None:
    """Work through files, holding the bytes of only a few at a time."""
    with ThreadPoolExecutor(threads) as pool:
        while batch := list(islice(files, 16 * threads)):
            list((pool.map if threads > 1 else map)(work, batch))

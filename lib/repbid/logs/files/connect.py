"""Log files at a URI over Spark Connect, where only the server's jobs can reach them.

Small files come whole, many in one job. Spark has no way to fetch a range of bytes, so a large text file
gives its first lines and a large Parquet file its schema. Those also come many in one job.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial, reduce

from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from repbid.logs.files.columns import fold, leaves
from repbid.logs.files.groups import FileGroup
from repbid.logs.files.listing import SMALL_FILE, LogFile, OpenFile, spark_path
from repbid.logs.files.text import HEAD
from repbid.spark import scoped_conf
from repbid.spark.compat import to_arrow
from repbid.spark.quoting import quoted

#: What one job takes: bytes of small files, or a number of large files. And the rows read of a large one.
_BATCH_BYTES, _BATCH_FILES, _FIRST_ROWS = 2**26, 64, 4096


class ConnectStorage:
    """A ``Storage`` that uses nothing but DataFrames."""

    threads = 1

    def __init__(self, spark: SparkSession) -> None:
        self._spark = spark

    def find(self, location: str, *, is_table: bool = False) -> list[LogFile]:
        """The files at a path, under a folder or under a glob. Spark leaves out hidden and empty ones."""
        return self._listed([location])

    def stat(self, paths: Sequence[str]) -> list[LogFile]:
        """The present version of each file that still exists."""
        found = self._listed([spark_path(path) for path in paths])
        if found or len(paths) == 1:
            return found
        half = len(paths) // 2  # One missing file fails the whole listing.
        return self.stat(paths[:half]) + self.stat(paths[half:])

    def open(
        self, files: Sequence[LogFile], columns: Sequence[str], *, is_parquet: bool
    ) -> Iterator[OpenFile]:
        """The files, the small ones first, ready for a sniffer that looks for ``columns``."""
        for batch in _by_bytes(file for file in files if file.size <= SMALL_FILE):
            rows = FileGroup(None, batch, listed=len(files)).load(self._spark.read.format("binaryFile"))
            contents = to_arrow(rows.select("path", "content")).to_pydict()
            whole = dict(zip(contents["path"], contents["content"], strict=True))
            for file in batch:
                yield OpenFile(
                    file, partial(self._fetch, file), fetched=[whole[file.path]] if file.path in whole else []
                )
        large = [file for file in files if file.size > SMALL_FILE]
        for start in range(0, len(large), _BATCH_FILES):
            batch = large[start : start + _BATCH_FILES]
            opened = [OpenFile(file, partial(self._fetch, file)) for file in batch]
            if is_parquet:
                for file_opened, schema in zip(opened, self._schemas(batch, columns), strict=True):
                    file_opened.schema = schema
            else:
                for file_opened, lines in zip(opened, self._first_lines(batch), strict=True):
                    file_opened.first_lines = lines
            yield from opened

    def sha256(self, file: LogFile) -> str:
        """The hash of a whole file, in hexadecimal."""
        return self._of_content(file, F.sha2("content", 256))[0]

    def _listed(self, globs: list[str]) -> list[LogFile]:
        try:
            found = self._spark.read.format("binaryFile").option("recursiveFileLookup", True).load(globs)
            rows = found.select("path", "length", F.unix_millis("modificationTime")).collect()
        except AnalysisException as error:
            if "PATH_NOT_FOUND" in str(error):
                return []
            raise
        return [LogFile(*row) for row in rows]

    def _fetch(self, file: LogFile, start: int, count: int) -> bytes:
        """The last resort, for a file that Spark could not sample: the server reads all of it."""
        return b"".join(self._of_content(file, F.substring("content", start + 1, count)))

    def _of_content(self, file: LogFile, value: Column) -> list:
        rows = self._spark.read.format("binaryFile").load(file.uri).select(value)
        return [row[0] for row in rows.collect()]

    def _first_lines(self, files: Sequence[LogFile]) -> list[bytes]:
        texts = [self._spark.read.text(file.uri, lineSep="\n") for file in files]
        joined = F.concat(F.array_join(F.collect_list("value"), "\n"), F.lit("\n"))
        return list(map(bytes, _of_first_rows(texts, F.substring(joined.cast("binary"), 1, HEAD))))

    def _schemas(self, files: Sequence[LogFile], columns: Sequence[str]) -> list[StructType | None]:
        """The files' merged schema, for each file whose first rows prove that it has the wanted columns.

        The others are asked one by one, because a column that a file lacks would read as empty.
        """
        if (merged := self._schema(files)) is None:
            return [self._schema([file]) for file in files]
        wanted = [path for path, _ in leaves(merged) if fold(".".join(path)) in map(fold, columns)]
        frames = [self._spark.read.schema(merged).parquet(file.uri) for file in files]
        counts = _of_first_rows(frames, F.array(F.count("*"), *(F.count(quoted(*path)) for path in wanted)))
        return [merged if all(n) else self._schema([file]) for file, n in zip(files, counts, strict=True)]

    def _schema(self, files: Sequence[LogFile]) -> StructType | None:
        """None if the footers conflict, are damaged, or have times in nanoseconds, which Spark would hide."""
        reader = self._spark.read.options(mergeSchema=True, recursiveFileLookup=True)
        try:
            with scoped_conf(self._spark, {"spark.sql.legacy.parquet.nanosAsLong": "false"}):
                return reader.parquet(*(file.uri for file in files)).schema
        except PySparkException:
            return None


def _of_first_rows(frames: Sequence[DataFrame], aggregate: Column) -> list:
    """An aggregate of each frame's first rows. One partition each needs no shuffle, so this is one job."""
    firsts = (frame.coalesce(1).limit(_FIRST_ROWS).agg(aggregate) for frame in frames)
    numbered = (first.withColumn("number", F.lit(number)) for number, first in enumerate(firsts))
    return [
        row[0] for row in sorted(reduce(lambda a, b: a.union(b), numbered).collect(), key=lambda row: row[1])
    ]


def _by_bytes(files: Iterable[LogFile]) -> Iterable[list[LogFile]]:
    batches: dict[int, list[LogFile]] = {}
    total = 0
    for file in files:
        total += file.size
        batches.setdefault(total // _BATCH_BYTES, []).append(file)
    return batches.values()

"""Lists log files and reads their ends, on this machine or at any Hadoop URI."""

import glob
import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pyspark.errors import AnalysisException
from pyspark.sql import SparkSession

from repbid.errors import InputError
from repbid.settings.base import is_uri

#: A tag holds a file's size modulo this.
TAG_SIZES = 2**20


class LogFile(NamedTuple):
    """One version of a file."""

    path: str
    size: int
    modified: int  #: Unix time in milliseconds.
    #: For a local file, when its inode changed: this shows a rewrite that kept the size and the time.
    touched: int = 0

    @property
    def id(self) -> int:
        """A 64-bit name for this version."""
        digest = hashlib.blake2b(repr(tuple(self)).encode(), digest_size=8).digest()
        return int.from_bytes(digest, signed=True)

    @property
    def tag(self) -> int:
        """A number that rises with the file's time. It is much cheaper to give each row than the path."""
        return self.modified * TAG_SIZES + self.size % TAG_SIZES

    @property
    def uri(self) -> str:
        """What to give Spark, which takes every path for a glob on the cluster's default file system."""
        return escape_glob(self.path if is_uri(self.path) else f"file:{self.path}")


class OpenFile:
    """A file whose bytes can be read from the driver."""

    def __init__(self, spark: SparkSession, file: LogFile) -> None:
        self.path, self.size = file.path, file.size
        self._spark, self._file = spark, file

    def read(self, start: int, count: int) -> bytes:
        """Up to ``count`` bytes as they are stored. A negative ``start`` counts from the end."""
        return read_bytes(self._spark, self._file, max(self.size + start, 0) if start < 0 else start, count)


def escape_glob(path: str) -> str:
    """A Hadoop glob that matches one path."""
    return re.sub(r"([\\*?\[\]{}])", r"\\\1", path)


def list_files(spark: SparkSession, location: str) -> tuple[list[LogFile], list[str]]:
    """The files at a path, in a folder or under a glob, in order; and those that Spark would pass over."""
    if is_uri(location):
        files, passed_over = list_uris(spark, [location]), []
    else:
        paths = sorted(set(_local_paths(location)))
        passed_over = [path for path in paths if _is_hidden(os.path.basename(path))]
        files = [stat(path) for path in paths if not _is_hidden(os.path.basename(path))]
    if not files:
        raise InputError(f"{location} matches no file. Correct logs.path.")
    return files, [path for path in passed_over if not _is_bookkeeping(os.path.basename(path))]


def list_uris(spark: SparkSession, globs: Sequence[str]) -> list[LogFile]:
    """The files under Hadoop globs, as Spark lists them. Their contents are not read."""
    try:
        found = spark.read.format("binaryFile").option("recursiveFileLookup", True).load(list(globs))
    except AnalysisException as error:
        if error.getCondition() == "PATH_NOT_FOUND":
            return []
        raise
    except Exception as error:
        said = getattr(error, "java_exception", error)
        raise InputError(
            f"{globs[0]} cannot be listed. Check logs.path, and that Spark has the connector for it. {said}"
        ) from error
    rows = found.selectExpr("path", "length", "unix_millis(modificationTime)").collect()
    return sorted({LogFile(*row) for row in rows})


def versions(spark: SparkSession, uris: Sequence[str]) -> list[LogFile]:
    """The present versions of files that Hadoop names. Those that are not there are left out."""
    if not all(uri.startswith("file:") for uri in uris):
        return list_uris(spark, [escape_glob(uri) for uri in uris])
    paths = (re.sub("^file:/+", "/", uri) for uri in uris)
    return sorted(stat(path) for path in paths if os.path.exists(path))


def changed(spark: SparkSession, files: Sequence[LogFile]) -> dict[LogFile, int | None]:
    """The files that are no longer as they were listed, each with its tag now if it still exists."""
    if is_uri(files[0].path):
        present = list_uris(spark, [file.uri for file in files])
    else:
        present = [stat(file.path) for file in files if os.path.exists(file.path)]
    tags = {file.path: file.tag for file in present}
    return {file: tags.get(file.path) for file in set(files) - set(present)}


def stat(path: str) -> LogFile:
    """A local file as it is now."""
    try:
        status = os.stat(path)
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}. Restore the file, or move it out of logs.path."
        ) from None
    return LogFile(path, status.st_size, status.st_mtime_ns // 10**6, status.st_ctime_ns)


def read_bytes(spark: SparkSession, file: LogFile, start: int, count: int) -> bytes:
    """Up to ``count`` bytes of a file as it is stored, from ``start``."""
    if not is_uri(file.path):
        try:
            with open(file.path, "rb") as local:
                local.seek(start)
                return local.read(count)
        except OSError as error:
            raise InputError(f"{file.path}: {error.strerror}. Make the file readable.") from None
    if (jvm := getattr(spark, "_jvm", None)) is None:
        # Spark Connect has no Hadoop client. An executor reads the whole file and returns the part.
        whole = spark.read.format("binaryFile").load(file.uri)
        return b"".join(
            row[0] for row in whole.selectExpr(f"substr(content, {start + 1}, {count})").collect()
        )
    path = jvm.org.apache.hadoop.fs.Path(file.path)
    stream = path.getFileSystem(spark._jsparkSession.sessionState().newHadoopConf()).open(path)
    try:
        stream.seek(start)
        return bytes(stream.readNBytes(count))
    finally:
        stream.close()


def _local_paths(location: str) -> Iterator[str]:
    for match in _matches(location):
        if not os.path.isdir(match):
            yield match
        elif not _is_bookkeeping(os.path.basename(match)) or match == location:
            if os.path.isdir(os.path.join(match, "_delta_log")):
                raise InputError(f'{match} is a Delta table. Set logs.format = "delta", with that path.')
            for folder, folders, names in os.walk(match, followlinks=True):
                folders[:] = [name for name in folders if not _is_hidden(name)]
                yield from (os.path.join(folder, name) for name in names)


def _matches(location: str) -> list[str]:
    """Expand a glob. The leading folders that exist are taken as they are spelled, brackets and all."""
    root = location
    while not os.path.exists(root):
        root = os.path.dirname(root)
    patterns = _without_braces(location[len(root) :])
    return [match for rest in patterns for match in glob.glob(glob.escape(root) + rest, recursive=True)]


def _without_braces(pattern: str) -> list[str]:
    if not (found := re.search(r"\{([^{}]*)\}", pattern)):
        return [pattern]
    before, after = pattern[: found.start()], pattern[found.end() :]
    return [whole for choice in found[1].split(",") for whole in _without_braces(before + choice + after)]


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or (name.startswith("_") and "=" not in name) or name.endswith("._COPYING_")


def _is_bookkeeping(name: str) -> bool:
    markers = ("_SUCCESS", "_committed", "_started", "_temporary", "_metadata", "_common_", "_delta_log")
    return name.startswith((".", *markers))

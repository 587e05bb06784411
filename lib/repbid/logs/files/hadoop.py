"""Log files at a URI, through the Hadoop client of a classic Spark session.

On object storage every call is a request. A folder costs one for each thousand files, however deep they lie,
and a part of a file costs one, because the listing has already described the file.
"""

from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import Any

from repbid.logs.files.listing import (
    LogFile,
    OpenFile,
    delta_table_error,
    is_bookkeeping,
    is_hidden,
    spark_path,
)


class HadoopStorage:
    """A ``Storage`` on one of Hadoop's file systems."""

    threads = 16

    def __init__(self, jvm: Any, file_system: Any) -> None:
        self._fs, self._path = file_system, jvm.org.apache.hadoop.fs.Path
        self._digests = jvm.org.apache.commons.codec.digest.DigestUtils
        self._statuses: dict[LogFile, Any] = {}

    def find(self, location: str, *, is_table: bool = False) -> Iterator[LogFile]:
        """The files at a path, under a folder or under a glob, but not those in hidden folders."""
        matches = self._fs.globStatus(self._path(location)) or []
        for match in matches:
            found = self._described(match)
            if not match.isDirectory():
                yield from [found] if found.size else []
            elif not is_bookkeeping(found.name) or len(matches) == 1:
                yield from self._under(found.path.rstrip("/"), is_table)

    def stat(self, paths: Sequence[str]) -> Iterator[LogFile]:
        """The present version of each file that still exists."""
        for path in paths:
            yield from map(self._described, self._fs.globStatus(self._path(spark_path(path))) or [])

    def open(
        self, files: Sequence[LogFile], columns: Sequence[str], *, is_parquet: bool
    ) -> Iterator[OpenFile]:
        """The files, ready for a sniffer."""
        return (OpenFile(file, partial(self._fetch, file)) for file in files)

    def sha256(self, file: LogFile) -> str:
        """The hash of a whole file, in hexadecimal."""
        with self._stream(file) as stream:
            return self._digests.sha256Hex(stream)

    def _under(self, folder: str, is_table: bool) -> Iterator[LogFile]:
        """Empty files are left out: on object storage, some tools mark folders with them."""
        statuses = self._fs.listFiles(self._path(folder + "/"), True)
        while statuses.hasNext():
            file = self._described(statuses.next())
            below = file.folder[len(folder) :].split("/")
            if (hidden := next(filter(is_hidden, below), None)) == "_delta_log" and not is_table:
                raise delta_table_error(file.path.partition("/_delta_log/")[0])
            if file.size and hidden is None:
                yield file

    def _stream(self, file: LogFile) -> closing[Any]:
        opening = self._fs.openFile(self._path(file.path)).withFileStatus(self._statuses[file])
        return closing(opening.build().get())

    def _fetch(self, file: LogFile, start: int, count: int) -> bytes:
        with self._stream(file) as stream:
            stream.seek(start)
            return bytes(stream.readNBytes(min(count, file.size - start)))

    def _described(self, status: Any) -> LogFile:
        file = LogFile(status.getPath().toString(), status.getLen(), status.getModificationTime())
        self._statuses[file] = status
        return file

"""Log files on this machine."""

import glob
import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from io import BufferedReader

from repbid.errors import InputError
from repbid.logs.files.listing import LogFile, OpenFile, delta_table_error, is_bookkeeping, is_hidden


class LocalStorage:
    """A ``Storage`` that needs no Spark."""

    threads = 1

    def find(self, location: str, *, is_table: bool = False) -> Iterator[LogFile]:
        """The files at a path, under a folder or under a glob, but not those in hidden folders."""
        return (
            _stat(path) for path in _paths(location, is_table) if not is_bookkeeping(os.path.basename(path))
        )

    def stat(self, paths: Sequence[str]) -> Iterator[LogFile]:
        """The present version of each file that still exists."""
        return (_stat(path) for path in paths if os.path.exists(path))

    def open(
        self, files: Sequence[LogFile], columns: Sequence[str], *, is_parquet: bool
    ) -> Iterator[OpenFile]:
        """The files, ready for a sniffer."""
        return (OpenFile(file, partial(_fetch, file.path)) for file in files)

    def sha256(self, file: LogFile) -> str:
        """The hash of a whole file, in hexadecimal."""
        with _reading(file.path) as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()


def _stat(path: str) -> LogFile:
    try:
        status = os.stat(path)
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}. Restore the file, or move it out of logs.path."
        ) from None
    return LogFile(path, status.st_size, status.st_mtime_ns // 10**6, status.st_ctime_ns)


@contextmanager
def _reading(path: str) -> Iterator[BufferedReader]:
    try:
        with open(path, "rb") as stream:
            yield stream
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Make the file readable.") from None


def _fetch(path: str, start: int, count: int) -> bytes:
    with _reading(path) as stream:
        stream.seek(start)
        return stream.read(count)


def _paths(location: str, is_table: bool) -> Iterator[str]:
    for match in _matches(location):
        if not os.path.isdir(match):
            yield match
        elif not is_bookkeeping(os.path.basename(match)) or match == location:
            for folder, folders, names in os.walk(match, onerror=_refuse_folder, followlinks=True):
                if "_delta_log" in folders and not is_table:
                    raise delta_table_error(folder)
                folders[:] = [name for name in folders if not is_hidden(name)]
                yield from (os.path.join(folder, name) for name in names)


def _refuse_folder(error: OSError) -> None:
    if not isinstance(error, FileNotFoundError):  # A folder that was removed meanwhile has no logs to miss.
        raise InputError(f"{error.filename}: {error.strerror}. Make the folder readable.")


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

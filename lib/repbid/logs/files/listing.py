"""Log files as a listing describes them, and the interface of the storage that holds them."""

import hashlib
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from typing import NamedTuple, Protocol

from pyspark.sql.types import StructType

from repbid.errors import InputError
from repbid.files import is_uri

#: A tag holds a file's size modulo this.
TAG_SIZES = 2**20

#: A file of up to this many bytes is fetched in one piece: its two ends would be read anyway.
SMALL_FILE = 2**18

_MARKERS = ("_SUCCESS", "_committed", "_started", "_temporary", "_metadata", "_common_", "_delta_log")


class LogFile(NamedTuple):
    """One version of a file."""

    path: str
    size: int
    modified: int  #: Unix time in milliseconds.
    #: For a local file, when its inode changed: this shows a rewrite that kept the size and the time.
    touched: int = 0

    @property
    def id(self) -> int:
        """A 64-bit hash of the path, the size and the times."""
        return hash64(repr(tuple(self)).encode())

    @property
    def tag(self) -> int:
        """A number that rises with the file's time. It is much cheaper to give each row than the path."""
        return self.modified * TAG_SIZES + self.size % TAG_SIZES

    @property
    def uri(self) -> str:
        """The path as Spark must be given it."""
        return spark_path(self.path)

    @property
    def folder(self) -> str:
        """The path without the file's name."""
        return self.path.rpartition("/")[0]

    @property
    def name(self) -> str:
        """The last part of the path."""
        return self.path.rpartition("/")[2]


@dataclass
class OpenFile:
    """A file whose bytes can be read in parts, to find out how it is written."""

    file: LogFile
    fetch: Callable[[int, int], bytes]  #: Takes the position of the first byte, and a count.
    #: Spark Connect cannot fetch part of a large file. It gives its first lines, decompressed, or its schema.
    first_lines: bytes | None = None
    schema: StructType | None = None
    fetched: list[bytes] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.path, self.size = self.file.path, self.file.size

    def read(self, start: int, count: int) -> bytes:
        """Up to ``count`` bytes as they are stored. A negative ``start`` counts from the end."""
        start = max(self.size + start, 0) if start < 0 else start
        if self.size > SMALL_FILE:
            self.fetched.append(self.fetch(start, count))
            return self.fetched[-1]
        if not self.fetched:
            self.fetched.append(self.fetch(0, self.size))
        return self.fetched[0][start : start + count]

    @property
    def digest(self) -> int:
        """A hash of the size and of all that has been seen. For a small file, that is the whole of it."""
        return hash64(b"".join([b"%d " % self.size, self.first_lines or b"", *self.fetched]))


class Storage(Protocol):
    """Where log files are: on this machine, behind Hadoop's client, or behind a Spark Connect server."""

    threads: int  #: How many files are best read at once.

    def find(self, location: str, *, is_table: bool = False) -> Iterable[LogFile]:
        """The files at a path, under a folder or under a glob, but not those in hidden folders.

        Unless ``is_table`` is set, a Delta table among them may raise ``InputError``.
        """

    def stat(self, paths: Sequence[str]) -> Iterable[LogFile]:
        """The present version of each file that still exists."""

    def open(
        self, files: Sequence[LogFile], columns: Sequence[str], *, is_parquet: bool
    ) -> Iterator[OpenFile]:
        """The files, in any order, ready for a sniffer that looks for ``columns``."""

    def sha256(self, file: LogFile) -> str:
        """The hash of a whole file, in hexadecimal."""


def hash64(data: bytes) -> int:
    """A hash that fits a Spark long."""
    return int.from_bytes(hashlib.sha256(data).digest()[:8], signed=True)


def spark_path(path: str) -> str:
    """Escape a path and give it a scheme, or Spark takes it for a glob on the default file system."""
    return re.sub(r"([\\*?\[\]{}])", r"\\\1", path if is_uri(path) else f"file:{path}")


def common_folder(paths: Collection[str]) -> str:
    """The deepest folder that holds some files.

    >>> common_folder(["s3a://b/logs/1/a", "s3a://b/logs/12/a"])
    's3a://b/logs'
    """
    pairs = zip(min(paths).split("/")[:-1], max(paths).split("/")[:-1], strict=False)
    return "/".join(first for first, _ in takewhile(lambda pair: pair[0] == pair[1], pairs))


def is_hidden(name: str) -> bool:
    """Whether Spark passes over a file or folder with this name."""
    return name.startswith(".") or (name.startswith("_") and "=" not in name) or name.endswith("._COPYING_")


def is_bookkeeping(name: str) -> bool:
    """Whether a hidden name is one that writers leave beside their data, and so deserves no warning."""
    return name.startswith((".", *_MARKERS))


def delta_table_error(folder: str) -> InputError:
    """The error for a Delta table that is read as files, some of which it may have deleted."""
    return InputError(f'{folder} is a Delta table. Set logs.format = "delta", with that path.')

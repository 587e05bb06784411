"""Files that Spark can read as one DataFrame."""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import Any, NamedTuple
from urllib.parse import unquote

from pyspark.sql import DataFrame, DataFrameReader
from pyspark.sql import functions as F
from pyspark.sql.types import StringType, StructField, StructType

from repbid.files import is_uri
from repbid.logs.files.columns import fold
from repbid.logs.files.listing import LogFile, common_folder

_PARTITION_FOLDERS = re.compile(r"(/[^/=]+=[^/]*)+$")

#: A URI that every version of Spark spells the same way in ``_metadata.file_path``.
_PLAIN_URI = re.compile(r"[a-z0-9]+:(//[\w.@:-]+)?(/[\w.=-]+)+", re.ASCII)

#: Naming a file to Spark costs three requests, and one request lists a thousand files.
_LISTED_PER_NAMED = 3000

#: A filter on the path is tested on every row, so files of this many bytes on average are quicker to name.
_LARGE = 2**22


class Partitions(NamedTuple):
    """Folders named like ``region=CA``, which stand for columns."""

    base: str  #: The folder above them.
    names: tuple[str, ...]


def partitions_of(file: LogFile, wanted: Collection[str], own: Collection[str]) -> Partitions | None:
    """The folders above a file that stand for columns, if it needs any of them.

    ``wanted`` are the folded names of the columns to read, and ``own`` those of the file's columns. Spark
    would let a folder override a column of the file, so such a folder above the needed ones is left out.
    """
    if "=" not in file.folder or not (found := _PARTITION_FOLDERS.search(file.folder)):
        return None
    folders = found[0].split("/")[1:]
    names = [folder.partition("=")[0] for folder in folders]
    needed = [at for at, name in enumerate(map(fold, names)) if name in wanted and name not in own]
    if not needed:
        return None
    top = max((at + 1 for at in range(needed[0]) if fold(names[at]) in own), default=0)
    return Partitions("/".join([file.folder[: found.start()], *folders[:top]]), tuple(names[top:]))


class FileGroup(NamedTuple):
    """Files of one shape."""

    shape: Any
    files: list[LogFile]
    partitions: Partitions | None = None
    listed: int = 0  #: How many files the logs have in all.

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
        paths = [file.uri for file in self.files]
        if not (roots := self._roots(paths)):
            return reader.load(paths)
        if not fields:  # Or Spark would take them from any file in the folders.
            reader.schema(reader.load(paths[0]).schema)
        # Spark applies this filter before it opens a file.
        return reader.load(roots).where(F.col("_metadata.file_path").isin(paths))

    def _roots(self, paths: list[str]) -> list[str]:
        """Folders that hold the files, if it is cheaper for Spark to list those than to look up each file."""
        if not all(map(_PLAIN_URI.fullmatch, paths)) or len(paths) * _LISTED_PER_NAMED < self.listed:
            return []
        if sum(file.size for file in self.files) >= _LARGE * len(paths):
            return []
        roots = sorted({path.rpartition("/")[0] + "/" for path in paths})
        common = common_folder(paths) + "/"
        if self.partitions is None and 3 * len(paths) >= self.listed:
            is_hidden = any(re.search("/[._]", root[len(common) - 1 :]) for root in roots)
            roots = roots if is_hidden else [common]
        is_nested = any(inner.startswith(outer) for outer, inner in pairwise(roots))
        return roots if len(paths) >= 4 * len(roots) and not is_nested else []

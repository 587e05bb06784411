"""Reads files with one JSON object a line, however each file spells its keys."""

import json
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from pyspark.sql import DataFrameReader
from pyspark.sql.types import StringType, StructField, StructType

from repbid.errors import InputError
from repbid.logs.delimited import Wanted
from repbid.logs.files.listing import TAG, LogFile
from repbid.logs.files.text import Text, truncated
from repbid.logs.numbers import QUOTED_COMMA, decimal_mark
from repbid.logs.source import Source, finder, fold

Keys = tuple[str, ...]

_SAMPLE_ROWS = 2000


@dataclass(frozen=True)
class Spelling:
    """The keys that lead to each wanted value, as the first lines of a file spell them."""

    paths: tuple[Keys, ...]
    decimal: str | None
    columns: tuple[str, ...] = field(compare=False)  #: Every name that was seen.

    def source(self, reader: DataFrameReader, files: list[LogFile], wanted: Wanted) -> Source:
        """The rows of such files, every value as text: Spark would take a quoted number for corrupt."""
        schema = _schema(self.paths).add("_malformed", StringType())
        frame = reader.json([file.uri for file in files], schema, columnNameOfCorruptRecord="_malformed")
        find = finder(files[0].path, frame.schema)
        return Source(files[0].path, frame, find, self.columns, self.decimal, "_malformed", tag=TAG)


def spelling(file: LogFile, text: Text, wanted: Wanted, decimal: str | None) -> Spelling | None:
    """How a file spells the wanted keys; None if it is empty."""
    if not check_lines(file, text):
        return None
    values: dict[Keys, list[Any]] = {}
    for line in text.lines[:_SAMPLE_ROWS]:
        with suppress(ValueError):
            _gather(json.loads(line), (), values)
    if not values:
        raise InputError(
            f"{file.path} does not hold one JSON object a line. Save it so, or correct logs.format."
        )
    paths, quoted_numbers = [], []
    for name in dict.fromkeys(map(fold, wanted.names)):
        found = [keys for keys in values if fold(".".join(keys)) == name]
        if len(found) > 1:
            spelled = " and ".join(repr(".".join(keys)) for keys in found)
            raise InputError(f"{file.path} has both {spelled} as keys. Spell the key one way in each file.")
        if found and name in map(fold, wanted.numbers):
            quoted_numbers += [value for value in values[found[0]] if isinstance(value, str)]
        paths += found
    mark = decimal or decimal_mark(file.path, quoted_numbers)
    seen = {fold(".".join(keys)) for keys in paths}
    paths += [
        tuple(name.split(".")) for name in {fold(n): n for n in wanted.names if fold(n) not in seen}.values()
    ]
    return Spelling(tuple(sorted(paths)), QUOTED_COMMA if mark == "," else mark, tuple(map(".".join, values)))


def check_lines(file: LogFile, text: Text) -> bool:
    """Whether a file has any lines. Raises ``InputError`` unless they are whole, and in UTF-8."""
    if text.encoding != "utf-8":
        raise InputError(
            f"{file.path} is in {text.encoding.upper()}, and JSON lines are UTF-8. Save it as UTF-8."
        )
    if (start := text.open_line.find("{")) >= 0:
        try:
            json.JSONDecoder().raw_decode(text.open_line, start)
        except ValueError:
            raise truncated(file.path, f"its last line stops short at {text.open_line[-40:]!r}") from None
    return not text.lines or any(line.strip() for line in text.lines)


def _gather(value: Any, keys: Keys, values: dict[Keys, list[Any]]) -> None:
    if isinstance(value, dict):
        for key, inner in value.items():
            _gather(inner, (*keys, key), values)
    elif keys:
        values.setdefault(keys, []).append(value)


def _schema(paths: Iterable[Keys]) -> StructType:
    below: dict[str, list[Keys]] = {}
    spelled: dict[str, str] = {}
    for first, *rest in paths:
        below.setdefault(spelled.setdefault(fold(first), first), []).append(tuple(rest))
    return StructType(
        [
            StructField(key, _schema(filter(None, rest)) if any(rest) else StringType())
            for key, rest in below.items()
        ]
    )

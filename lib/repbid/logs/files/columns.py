"""The columns to look for in a file: how their names compare, and which decimal mark their numbers use."""

import difflib
import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

from pyspark.sql.types import DataType, StructType

from repbid.errors import InputError
from repbid.parsing.encodings import WHITE_SPACE
from repbid.parsing.numbers import CURRENCY_SIGNS, PATTERNS
from repbid.words import some

_PADDING = WHITE_SPACE + "".join(CURRENCY_SIGNS.values())

#: Which marks fit a number does not depend on its digits above 0, so many numbers share one test.
_SAME_DIGITS = bytes.maketrans(b"23456789", b"11111111")


class WantedColumns(NamedTuple):
    """The names of the columns that the scan may read from a file."""

    time: tuple[str, ...]  #: Every file has one of these.
    numbers: tuple[str, ...]  #: The price comes first.
    others: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...]:
        """All of them."""
        return (*self.time, *self.numbers, *self.others)


def fold(name: str) -> str:
    """A column's name as it is compared: letter case and surrounding space are ignored."""
    return name.strip().casefold()


def no_column(place: str, name: str, setting: str, columns: Iterable[str]) -> str:
    """The message for a column that is missing."""
    spelled = {fold(column): column for column in columns}
    nearest = difflib.get_close_matches(fold(name), spelled, n=1)
    hint = f"Did you mean {spelled[nearest[0]]!r}?" if nearest else f"It has {some(spelled.values(), 12)}."
    return f"{place} has no column {name!r}. {hint} Correct {setting}, or the file."


def decimal_mark(place: str, values: Iterable[str]) -> str | None:
    """The decimal mark that a file's numbers show, if they agree on one.

    >>> decimal_mark("a.csv", ["1,250", "0,5"]), decimal_mark("a.csv", ["1.250", "3"])
    (',', None)
    """
    values = list(values)
    forms = "\0".join(values).encode(errors="replace").translate(_SAME_DIGITS).decode().split("\0")
    shown = {marks for marks in map(_marks, set(forms)) if len(marks) == 1}
    if not shown and (doubtful := [v.strip(_PADDING) for v in values if "," in v and _marks(v)]):
        value = min(doubtful)
        raise InputError(
            f"{place}: {value!r} may be {value.replace(',', '.')} or {value.replace(',', '')}. "
            'Set logs.decimal to "," or ".".'
        )
    return shown.pop() if len(shown) == 1 else None


def leaves(schema: StructType) -> Iterator[tuple[tuple[str, ...], DataType]]:
    """The path and the type of each column, and of each field of a struct."""
    for column in schema:
        if isinstance(column.dataType, StructType):
            yield from (((column.name, *path), kind) for path, kind in leaves(column.dataType))
        else:
            yield (column.name,), column.dataType


@lru_cache(4096)
def _marks(value: str) -> str:
    """The decimal marks with which a value is a number."""
    return "".join(mark for mark, pattern in PATTERNS.items() if re.match(pattern, value.strip(_PADDING)))

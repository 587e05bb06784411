"""The columns to look for in a file: how their names compare, and which decimal mark their numbers use."""

import difflib
import re
from collections.abc import Iterable
from typing import NamedTuple

from repbid.errors import InputError
from repbid.parsing.encodings import WHITE_SPACE
from repbid.parsing.numbers import CURRENCY_SIGNS, PATTERNS
from repbid.words import some

_PADDING = WHITE_SPACE + "".join(CURRENCY_SIGNS.values())
_FITS = {mark: re.compile(pattern).match for mark, pattern in PATTERNS.items()}


class WantedColumns(NamedTuple):
    """The columns that the settings may ask a file for."""

    time: tuple[str, ...]  #: Every file has one of these.
    numbers: tuple[str, ...]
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
    shown, doubtful = set(), None
    for value in set(values):
        value = value.strip(_PADDING)
        marks = [mark for mark, fits in _FITS.items() if fits(value)]
        if len(marks) == 1:
            shown.add(marks[0])
        elif marks and "," in value:
            doubtful = min(value, doubtful or value)
    if doubtful and not shown:
        raise InputError(
            f"{place}: {doubtful!r} may be {doubtful.replace(',', '.')} or {doubtful.replace(',', '')}. "
            'Set logs.decimal to "," or ".".'
        )
    return shown.pop() if len(shown) == 1 else None

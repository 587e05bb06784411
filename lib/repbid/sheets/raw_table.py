"""A table's cells as its file holds them, before any is given a meaning."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from repbid.parsing.encodings import WHITE_SPACE

#: White space, and the marks without width that pasting leaves behind.
_PADDING = WHITE_SPACE + "\u200b\u200e\u200f\u202a\u202c\u2060\ufeff"

#: How exports keep Excel from reading text as a number.
_AS_TEXT = re.compile(r'="([^"]*)"')


class Row(NamedTuple):
    """Cells under the number that the user sees beside them. An empty cell is None."""

    number: int
    cells: list[Any]


class Unreadable(NamedTuple):
    """A cell whose value is lost or unknown. That is a problem only in a column that is used."""

    reason: str
    once: bool = False  #: One fix mends all such cells, so only the first is reported.


class BadCell(ValueError):
    """Why a cell has no value, in words that follow the column's name."""

    def __init__(self, reason: str, *, kind: str | None = None) -> None:
        super().__init__(reason)
        self.kind = kind  #: Of the problems of one kind, only the first is reported.


@dataclass
class RawTable:
    """One worksheet, one table, or one way to split a text file."""

    place: str  #: What to call it in a message.
    rows: list[Row]
    separator: str | None = None  #: None unless it is a text file.
    unterminated: bool = False  #: A text file's last line has no line end.
    from_1904: bool = False  #: A workbook that numbers its days from 1904, not 1900.
    problems: list[str] = field(default_factory=list)  #: Why the rows stop early.

    @classmethod
    def of_records(cls, place: str, names: Iterable[str], records: Iterable[Iterable[Any]]) -> "RawTable":
        """A table whose column names stand apart from its rows, which are numbered from 1."""
        rows = (Row(number, list(cells)) for number, cells in enumerate(records, 1))
        return cls(place, [Row(0, list(map(tidy, names))), *rows])


def tidy(value: Any) -> Any:
    """A cell without padding; None if nothing is left."""
    if not isinstance(value, str):
        value = value.item() if isinstance(value, np.number | np.bool_) else value
        if isinstance(value, list | dict | set):
            return Unreadable(f"is a {type(value).__name__}. Give plain text or a number.")
        return None if (value.is_nan() if isinstance(value, Decimal) else value != value) else value
    text = value.strip(_PADDING)
    if text[:1] == "=" and (wrapped := _AS_TEXT.fullmatch(text)):
        text = wrapped[1]
    return text or None

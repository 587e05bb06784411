"""A table's cells as its file holds them, before any is given a meaning."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from repbid.sheets.cells import tidy


class Row(NamedTuple):
    """A row's number as the user sees it, and its cells. An empty cell is None."""

    number: int
    cells: list[Any]


@dataclass
class RawTable:
    """One worksheet, one table, or one way to split a text file."""

    place: str  #: The name of its file or table, for messages.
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

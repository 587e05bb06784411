"""Cleans a single cell, and refuses one that a spreadsheet or an export has damaged."""

import re
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from repbid.model.values import plain_id
from repbid.parsing.encodings import WHITE_SPACE

#: Doubles, and so spreadsheets, lose digits from here on.
LARGEST = 10**15

#: What people and exports put in a cell that they mean to be empty.
BLANKS = frozenset({"n/a", "na", "nan", "none", "null", r"\n"})

#: White space, and the marks without width that pasting leaves behind.
_PADDING = WHITE_SPACE + "\u200b\u200e\u200f\u202a\u202c\u2060\ufeff"

#: How exports keep Excel from reading text as a number.
_AS_TEXT = re.compile(r'="([^"]*)"')

_ROUNDED_ID = re.compile(r"\d([.,]\d+)?E\+\d\d")
_FORMULA_ERROR = re.compile(r"#(REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|N/A|SPILL!|#{3,})")


class Unreadable(NamedTuple):
    """A cell whose value is lost or unknown. That is a problem only in a column that is used."""

    reason: str
    once: bool = False  #: One fix mends all such cells, so only the first is reported.


class BadCell(ValueError):
    """Why a cell has no value, in words that follow the column's name."""

    def __init__(self, reason: str, *, kind: str | None = None) -> None:
        super().__init__(reason)
        self.kind = kind  #: Of the problems of one kind, only the first is reported.


def tidy(value: Any) -> Any:
    """A cell as a plain Python value without padding; None if it is empty or NaN."""
    if not isinstance(value, str):
        value = value.item() if isinstance(value, np.number | np.bool_) else value
        if isinstance(value, list | dict | set):
            return Unreadable(f"is a {type(value).__name__}. Give plain text or a number.")
        return None if (value.is_nan() if isinstance(value, Decimal) else value != value) else value
    text = value.strip(_PADDING)
    if text[:1] == "=" and (wrapped := _AS_TEXT.fullmatch(text)):
        text = wrapped[1]
    return text or None


def as_text(cell: Any) -> str:
    """A name or id, as text. One that a spreadsheet turned into a rounded number or a date is refused."""
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, str) and not _ROUNDED_ID.fullmatch(cell):
        return plain_id(cell)
    if isinstance(cell, int) or (isinstance(cell, float | Decimal) and abs(float(cell)) < LARGEST):
        return str(int(cell)) if cell % 1 == 0 else str(cell)
    taken = (
        "a number, and has lost digits"
        if isinstance(cell, str | float | Decimal)
        else "a date or other value"
    )
    raise BadCell(f"is {cell}: it was taken for {taken}. Format the column as text, and enter it again.")


def refuse_damaged(cell: Any) -> Any:
    """The cell, unless it is unreadable, a formula's error, or text that has lost characters."""
    if isinstance(cell, Unreadable):
        raise BadCell(cell.reason, kind=cell.reason[:12] if cell.once else None)
    if isinstance(cell, str):
        if _FORMULA_ERROR.fullmatch(cell):
            raise BadCell(f"is the spreadsheet error {cell}. Correct the cell.")
        if "\ufffd" in cell or "\0" in cell:
            raise BadCell(f"is {cell!r}, in which an earlier save lost characters. Enter it again.")
    return cell

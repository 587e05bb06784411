"""Finds a table in its file: the header, the column of each field, and the rows that hold data."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from itertools import pairwise
from typing import Any, Literal, NamedTuple

from repbid.errors import InputError
from repbid.sheets.cells import Unreadable
from repbid.sheets.raw_table import RawTable, Row

#: How many rows with anything in them may stand above the header.
TITLE_ROWS = 100

_CURRENCY_NOTE = re.compile(r"[(\[]\s*(usd|eur|gbp|jpy|cny|inr|cad|aud|chf|[$€£¥₹])\s*[)\]]")
#: What the API of Ad Manager puts before a header.
_QUALIFIER = re.compile(r"^(dimension|dimensionattribute|column)\.(?=\S)")
#: An example for each field that an ad server's report may lack.
_DEFAULTS = {"publisher": '"news"', "target_cpm": '2.5 or "no limit"', "targeting": '"all"'}
_TOTAL = re.compile(r"(grand |sub-?)?(totals?|sum|summe|gesamt|合計|合计|总计|итого)\s*:?", re.IGNORECASE)


class Field(NamedTuple):
    """A column that a reader asks for.

    Its ``name`` is tried as a header before its ``aliases``, unless it is listed among them.
    ``need`` says when the column may be absent:

    - "required": never;
    - "expected": if the table has no unknown column, which might be this one;
    - "optional": if no unknown column is spelt much like it;
    - "unchecked": always.
    """

    name: str
    need: Literal["required", "expected", "optional", "unchecked"] = "required"
    aliases: tuple[str, ...] = ()

    @property
    def headers(self) -> tuple[str, ...]:
        """The headers that it may have, the best first."""
        return self.aliases if self.name in self.aliases else (self.name, *self.aliases)


@dataclass
class Layout:
    """Where the fields are in one table."""

    table: RawTable
    header: int  #: An index into the table's rows.
    columns: dict[str, list[int]]  #: The columns that match each field that has any.

    @classmethod
    def of(cls, table: RawTable, spellings: Mapping[str, Sequence[str]]) -> "Layout":
        """Take the row that names the most fields as the header."""
        best = cls(table, 0, {})
        filled = [index for index, row in enumerate(table.rows[: 10 * TITLE_ROWS]) if _filled(row)]
        for index in filled[: TITLE_ROWS + 1]:
            found = {name: _matches(table.rows[index].cells, names) for name, names in spellings.items()}
            columns = {name: places for name, places in found.items() if places}
            if len(columns) > len(best.columns):
                best = cls(table, index, columns)
        return best

    @property
    def titles(self) -> list[Any]:
        """The header's cells."""
        return self.table.rows[self.header].cells

    @property
    def spare_titles(self) -> list[Any]:
        """The headers of the columns that no field reads."""
        used = {column for columns in self.columns.values() for column in columns}
        return [title for column, title in enumerate(self.titles) if column not in used and title is not None]

    def header_problems(self, fields: Sequence[Field], own: Mapping[str, str], section: str) -> Iterator[str]:
        """A message for each field that is missing, misspelt or there twice."""
        number = self.table.rows[self.header].number
        place = f"{self.table.place}, row {number}" if number else self.table.place
        spare = self.spare_titles
        unknown = {fold(title): title for title in spare if isinstance(title, str)}
        for name, need, _ in fields:
            if len(columns := self.columns.get(name, [])) > 1:
                numbers = " and ".join(str(column + 1) for column in columns)
                yield f"{place}: columns {numbers} are both {name}. Remove or rename one."
            if columns or (need == "unchecked" and name not in own):
                continue
            wanted = fold(own.get(name, name))
            alike = difflib.get_close_matches(wanted, unknown, 1, 0.75) or [
                key for key in unknown if wanted in key or (len(key) > 2 and key in wanted)
            ]
            if need == "required" or name in own or alike or (need == "expected" and spare):
                guess = unknown[alike[0]] if alike else "its header"
                shared = f" If every row has the same, set {section}.defaults.{name} = {_DEFAULTS.get(name)}."
                garbled = [title.reason for title in spare if isinstance(title, Unreadable) and name in own]
                yield (
                    f"{place}: there is no column {own.get(name, name)!r}. "
                    f'Add it, or set {section}.columns.{name} = "{guess}".'
                    + (shared if name in _DEFAULTS and not alike else "")
                    + "".join(f" A header {reason}" for reason in garbled[:1])
                )

    def data_rows(self, problems: list[tuple[int, str]]) -> list[Row]:
        """The rows below the header, without empty ones, comments, totals and repeats of the header."""
        body = [row for row in self.table.rows[self.header + 1 :] if _filled(row) and not self._is_aside(row)]
        if self.table.separator is None:
            return body
        width, regular = len(self.titles), len({len(row.cells) for row in body}) == 1
        named = max(column + 1 for column, title in enumerate(self.titles) if title is not None)
        sound = []
        for row in body:
            extra = row.cells[width:]
            if extra and (any(extra) or not regular or _split_number(row, self.table.separator)):
                fault = f"Put quotes around any cell that holds {self.table.separator!r}."
            elif len(row.cells) < named and self.table.unterminated and row is self.table.rows[-1]:
                fault = "The file seems cut short. If it is whole, end its last line."
            else:
                sound.append(row)
                continue
            problems.append(
                (row.number, f"it has {len(row.cells)} cells and the header has {width}. {fault}")
            )
        return sound

    def _is_aside(self, row: Row) -> bool:
        """Whether a row is a total, a comment or a repeat of the header."""
        first, *rest = [cell for cell in row.cells if cell is not None]
        if not isinstance(first, str):
            return False
        if _TOTAL.fullmatch(first):
            # A contract or an advertiser may be called Total, but then the row has a date and another name.
            cells = {name: row.cells[at] for name, (at, *_) in self.columns.items() if at < len(row.cells)}
            given = {name for name, cell in cells.items() if cell not in (None, "-", first)}
            is_named = "contract_id" in given or cells.get("publisher") not in (None, "-")
            is_data = is_named and not given.isdisjoint(("start_date", "date"))
            return not (is_data or any(isinstance(cell, date) for cell in rest))
        if first[0] == "#" and not rest:
            return True
        return first in self.titles and all(
            column < len(row.cells) and row.cells[column] == self.titles[column]
            for column, *_ in self.columns.values()
        )


def find_layout(
    tables: Iterable[RawTable], fields: Sequence[Field], own: Mapping[str, str], section: str
) -> Layout:
    """The one worksheet, or way to split a file, that has the fields. ``own`` gives the user's headers."""
    spellings = {field.name: [own[field.name]] if field.name in own else field.headers for field in fields}
    required = [field.name for field in fields if field.need == "required"]
    layouts = []
    for table in tables:
        layouts.append(Layout.of(table, spellings))
        if table.separator and all(name in layouts[-1].columns for name in required):
            break
    complete = [layout for layout in layouts if all(name in layout.columns for name in required)]
    if len(complete) > 1:
        places = " and ".join(layout.table.place for layout in complete)
        raise InputError(f"{places} each have the table's header. Choose one with {section}.sheet.")
    best = complete[0] if complete else max(layouts, key=lambda layout: len(layout.columns))
    if not best.columns:
        empty = not any(_filled(row) for layout in layouts for row in layout.table.rows)
        lack = "it is empty" if empty else "no row is a header"
        raise InputError(
            [
                *best.table.problems,
                f"{best.table.place}: {lack}. It needs a row that names {', '.join(required)}, "
                f"in cells of their own. For other names, set {section}.columns.",
            ]
        )
    return best


@lru_cache(maxsize=4096)
def fold(title: str) -> str:
    """A header without its case, spaces and punctuation.

    >>> fold(" Target CPM (USD) ")
    'targetcpm'
    """
    plain = _CURRENCY_NOTE.sub("", _QUALIFIER.sub("", unicodedata.normalize("NFKC", title).casefold()))
    return re.sub(r"[\W_]+", "", plain) or plain


def _matches(cells: list[Any], spellings: Sequence[str]) -> list[int]:
    """The columns with the first of ``spellings`` that any has."""
    folded = [fold(cell) if isinstance(cell, str) else None for cell in cells]
    for spelling in map(fold, spellings):
        if spelling in folded:
            return [column for column, title in enumerate(folded) if title == spelling]
    return []


def _filled(row: Row) -> bool:
    return row.cells.count(None) < len(row.cells)


def _split_number(row: Row, separator: str) -> bool:
    """Whether a number such as 3,000 or 1,80 may have been written without quotes."""
    digits = [isinstance(cell, str) and cell.isdigit() and len(cell) <= 3 for cell in row.cells]
    return separator == "," and any(left and right for left, right in pairwise(digits))

"""A table whose columns are read one by one, with every problem noted on the way."""

import re
from collections.abc import Callable, Iterable, Sequence
from datetime import date
from decimal import Decimal
from functools import cache
from typing import Any, TypeVar

from repbid.errors import InputError
from repbid.model.targeting import nearest_texts
from repbid.parsing.numbers import currency, marks_shown
from repbid.settings.sheets import SheetSettings
from repbid.sheets.dates import DateStyle
from repbid.sheets.header import Field, find_layout, fold
from repbid.sheets.numbers import NumberStyle
from repbid.sheets.raw_table import BadCell, RawTable, Unreadable

#: Past this many problems the rest are only counted.
MAX_PROBLEMS = 500

#: Doubles, and so spreadsheets, lose digits from here on.
LARGEST = 10**15

#: What people and exports put in a cell that they mean to be empty.
BLANKS = frozenset({"n/a", "na", "nan", "none", "null", r"\n"})

_ROUNDED_ID = re.compile(r"\d([.,]\d+)?E\+\d\d")
_FORMULA_ERROR = re.compile(r"#(REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|N/A|SPILL!|#{3,})")

_Value = TypeVar("_Value")


class Sheet:
    """A table's data rows. A cell that cannot be read gives None, and ``finish`` then raises."""

    def __init__(
        self,
        grids: Callable[[], Iterable[RawTable]],
        settings: SheetSettings,
        section: str,
        fields: Sequence[Field],
    ) -> None:
        self._settings, self._section = settings, section
        names = [field.name for field in fields]
        self._opening = [
            f"{section}.columns.{key} is not a field. Did you mean {nearest_texts(key, names)[0]}?"
            for key in settings.columns
            if key not in names
        ]
        try:
            self._layout = find_layout(grids(), fields, settings.columns, section)
        except InputError as error:
            raise InputError([*self._opening, *error.problems]) from None
        self.place = self._layout.grid.place
        self._opening += self._layout.header_problems(fields, settings.columns, section)
        self._problems: list[tuple[int, str]] = []
        self._repeats: dict[str, list[int]] = {}
        self._rows = self._layout.data_rows(self._problems)
        self._marks: Callable[[], dict[str, frozenset[str]]] = dict

    def __len__(self) -> int:
        return len(self._rows)

    def has(self, name: str) -> bool:
        """Whether the table has a column for the field."""
        return name in self._layout.columns

    def ignored(self, names: Iterable[str]) -> list[str]:
        """Those of ``names`` that head a column which is no field's."""
        spare = {fold(title) for title in self._layout.spare_titles if isinstance(title, str)}
        return [name for name in names if fold(name) in spare]

    def row_number(self, index: int) -> int:
        """The number that the user sees beside a data row."""
        return self._rows[index].number

    def complain(self, index: int, problem: str) -> None:
        """Note a problem of one data row."""
        self._problems.append((self.row_number(index), problem))

    def column(
        self, name: str, read: Callable[[Any], _Value], *, required: bool = True
    ) -> list[_Value | None]:
        """``read`` of each cell that is not empty. It may raise ``BadCell`` or ``InputError``."""
        if not self.has(name):
            return [None] * len(self)
        known: dict[tuple[type, Any], _Value | None] = {}
        values = []
        for index, cell in enumerate(self._cells(name)):
            key = type(cell), cell
            if key not in known:
                try:
                    known[key] = _read(cell, read, required)
                except BadCell as error:
                    self._note(index, f"{name} {error}", error.kind)
                except InputError as error:
                    for problem in error.problems:
                        self.complain(index, f"in {name}, {problem}")
            values.append(known.get(key))
        return values

    def texts(self, name: str, *, required: bool = True) -> list[str | None]:
        """A column of names or ids."""
        return self.column(name, as_text, required=required)

    def dates(self, *names: str) -> list[list[date | None]]:
        """Columns of dates, which share one order of day and month."""
        cells = {cell for name in names for cell in self._cells(name)} - {None}
        style = DateStyle(
            cells, self._settings.date_order, self._section, from_1904=self._layout.grid.from_1904
        )
        return [self.column(name, style.read) for name in names]

    def share_decimal_mark(self, *names: str) -> None:
        """Let these columns of numbers settle each other's doubtful cells."""
        self._marks = cache(lambda: {name: marks_shown(set(self._cells(name))) for name in names})

    def numbers(
        self, name: str, kind: str, *, least: int = 0, blanks: frozenset[str] | None = None
    ) -> list[Decimal | None]:
        """A column of the ``kind`` "whole", "count" or "money". Given ``blanks``, cells may be empty."""
        style = NumberStyle(
            self._section,
            self._settings.decimal,
            name,
            self._marks,
            self._layout.grid.separator,
            counts=kind != "money",
            whole=kind == "whole",
        )
        priced: list[Any] = []

        def read(cell: Any) -> Decimal | None:
            if blanks and str(cell).casefold() in blanks:
                return None
            value = style.read(cell)
            if unit := currency(cell):
                priced.append(cell)
                first = priced[0]
                if kind != "money":
                    raise BadCell(f"is {cell!r}, an amount of money. Give a plain number.")
                if unit != currency(first):
                    raise BadCell(
                        f"is {cell!r}, but an earlier row has {first!r}. Use the logs' one currency."
                    )
            if not least <= value < LARGEST:
                raise BadCell(
                    f"is {cell}. It must be {f'{least} or more' if value < least else 'below 10^15'}."
                )
            if kind != "whole" or value == int(value):
                return value
            # A formula's result may miss a whole number by a rounding error.
            if abs(value - round(value)) > abs(value) * Decimal("1e-14"):
                raise BadCell(f"is {cell}, which is not a whole number. Round it.")
            return Decimal(round(value))

        return self.column(name, read, required=blanks is None)

    def finish(self, *problems: str) -> None:
        """Raise ``InputError`` with all that was noted and ``problems``, if there is anything."""
        for position, *others in self._repeats.values():
            if others:
                number, problem = self._problems[position]
                self._problems[position] = number, f"{problem} The same goes for {len(others):,} more cells."
        ordered = sorted(self._problems, key=lambda problem: problem[0])
        lines = [f"{self.place}, row {number}: {problem}" for number, problem in ordered[:MAX_PROBLEMS]]
        if len(ordered) > MAX_PROBLEMS:
            lines.append(f"{self.place}: {len(ordered) - MAX_PROBLEMS:,} more problems follow these.")
        if found := [*self._opening, *lines, *self._layout.grid.problems, *problems]:
            raise InputError(found)

    def _cells(self, name: str) -> list[Any]:
        if not self.has(name):
            return []
        column = self._layout.columns[name][0]
        return [cells[column] if column < len(cells) else None for _, cells in self._rows]

    def _note(self, index: int, problem: str, kind: str | None) -> None:
        if kind is not None:
            self._repeats.setdefault(kind, []).append(len(self._problems))
        if kind is None or len(self._repeats[kind]) == 1:
            self.complain(index, problem)


def as_text(cell: Any) -> str:
    """A name or id, which a spreadsheet may have taken for something else."""
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, str) and not _ROUNDED_ID.fullmatch(cell):
        return cell
    if isinstance(cell, int) or (isinstance(cell, float | Decimal) and abs(float(cell)) < LARGEST):
        return str(int(cell)) if cell % 1 == 0 else str(cell)
    taken = (
        "a number, and has lost digits"
        if isinstance(cell, str | float | Decimal)
        else "a date or other value"
    )
    raise BadCell(f"is {cell}: it was taken for {taken}. Format the column as text, and enter it again.")


def _read(cell: Any, read: Callable[[Any], _Value], required: bool) -> _Value | None:
    if cell is None:
        if required:
            raise BadCell("is empty. Fill it in, or remove the row.")
        return None
    if isinstance(cell, Unreadable):
        raise BadCell(cell.reason, kind=cell.reason[:12] if cell.once else None)
    if isinstance(cell, str):
        if _FORMULA_ERROR.fullmatch(cell):
            raise BadCell(f"is the spreadsheet error {cell}. Correct the cell.")
        if "\ufffd" in cell or "\0" in cell:
            raise BadCell(f"is {cell!r}, in which an earlier save lost characters. Enter it again.")
    return read(cell)

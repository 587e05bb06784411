"""A table whose columns are read one by one, with every problem noted on the way."""

import re
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, date, datetime, tzinfo
from decimal import Decimal
from functools import cache
from typing import Any, TypeVar

from repbid.errors import InputError
from repbid.model.values import plain_id
from repbid.parsing.numbers import currency, marks_shown
from repbid.settings.sheets import SheetSettings
from repbid.sheets.dates import DateStyle
from repbid.sheets.header import Field, find_layout
from repbid.sheets.numbers import NumberStyle
from repbid.sheets.raw_table import BadCell, RawTable, Row, Unreadable, tidy
from repbid.sheets.times import on_day, out_of_season, split_clock
from repbid.words import nearest_texts, some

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
        tables: Callable[[], Iterable[RawTable]],
        settings: SheetSettings,
        section: str,
        fields: Sequence[Field],
    ) -> None:
        self.settings, self._section, self._fields = settings, section, fields
        names = [field.name for field in fields]
        self._overridden = {name for row in settings.overrides.values() for name in row}
        keys: dict[str, Iterable[str]] = {
            "columns": settings.columns,
            "defaults": settings.defaults,
            "overrides": self._overridden,
        }
        self._opening = [
            f"{section}.{setting}.{key} is not a field. Did you mean {nearest_texts(key, names)[0]}?"
            for setting in keys
            for key in sorted(keys[setting])
            if key not in names
        ]
        fields = [
            field._replace(need="either") if field.name in settings.defaults else field for field in fields
        ]
        try:
            self._layout = find_layout(tables(), fields, settings.columns, section)
        except InputError as error:
            raise InputError([*self._opening, *error.problems]) from None
        self.place = self._layout.table.place
        self.warnings: list[str] = []
        self._opening += self._layout.header_problems(fields, settings.columns, section)
        self._problems: list[tuple[int, str]] = []
        self._repeats: dict[str, list[int]] = {}
        self._rows = self._layout.data_rows(self._problems)
        self._marks: Callable[[], dict[str, frozenset[str]]] = dict
        if strangers := settings.overrides and sorted(set(settings.overrides) - set(self._row_ids())):
            self.warn(
                f"{section}.overrides has {some(map(repr, strangers))}, but no row has such a contract_id."
            )

    def __len__(self) -> int:
        return len(self._rows)

    def with_fields(self, fields: Sequence[Field]) -> "Sheet":
        """The same table, with these fields added or put in place of those of the same names."""
        merged = {field.name: field for field in (*self._fields, *fields)}
        return Sheet(lambda: [self._layout.table], self.settings, self._section, list(merged.values()))

    def drop(self, rows: Iterable[int]) -> None:
        """Leave out some data rows. Those after them move up."""
        dropped = set(rows)
        self._rows = [row for index, row in enumerate(self._rows) if index not in dropped]

    def has(self, name: str) -> bool:
        """Whether the table has a column for the field, or the settings supply it."""
        return name in self._layout.columns or name in self.settings.defaults or name in self._overridden

    def title(self, name: str) -> str:
        """The header of a field's column. It is empty if there is no such column."""
        return self._layout.titles[self._layout.columns[name][0]] if name in self._layout.columns else ""

    def cells(self, name: str) -> list[Any]:
        """A field's cell in each row, after the settings' ``defaults`` and ``overrides``."""
        cells = _cells_at(self._rows, self._layout.columns.get(name, [None])[0])
        if name in self.settings.defaults:
            cells = [tidy(self.settings.defaults[name]) if cell is None else cell for cell in cells]
        if name in self._overridden:
            given = (self.settings.overrides.get(row_id, {}) for row_id in self._row_ids())
            cells = [tidy(own[name]) if name in own else cell for own, cell in zip(given, cells, strict=True)]
        return cells

    def unread_columns(self) -> Iterator[tuple[str, list[Any]]]:
        """The header and the cells of each column that is no field's."""
        spare = self._layout.spare_titles
        for column, title in enumerate(self._layout.titles):
            if isinstance(title, str) and title in spare:
                yield title, _cells_at(self._rows, column)

    def ids(self, rows: Iterable[int]) -> str:
        """The contracts of some rows, for a message."""
        ids = self._row_ids()
        return some(dict.fromkeys(repr(ids[index]) for index in rows))

    def complain(self, index: int, problem: str, *, kind: str | None = None) -> None:
        """Note a problem of one data row. Of the problems of one ``kind``, only the first is spelt out."""
        if kind is not None:
            self._repeats.setdefault(kind, []).append(len(self._problems))
        if kind is None or len(self._repeats[kind]) == 1:
            self._problems.append((self._rows[index].number, problem))

    def warn(self, warning: str) -> None:
        """Note something that does not stop the reading."""
        self.warnings.append(f"{self.place}: {warning}")

    def report(self, warn: Callable[[str], None]) -> None:
        """Pass on each warning once."""
        for warning in dict.fromkeys(self.warnings):
            warn(warning)

    @contextmanager
    def forgiving(self) -> Iterator[None]:
        """Within it, cells that cannot be read count as empty, and draw one warning."""
        problems, repeats = self._problems, self._repeats
        self._problems, self._repeats = [], {}
        yield
        for number, problem in self._problems[:1]:
            self.warn(f"in row {number}, {problem} Until then, such cells count as empty.")
        self._problems, self._repeats = problems, repeats

    def column(
        self,
        name: str,
        read: Callable[[Any], _Value],
        *,
        required: bool = True,
        rows: Collection[int] | None = None,
    ) -> list[_Value | None]:
        """``read`` of each cell that is not empty. It may raise ``BadCell`` or ``InputError``.

        Given ``rows``, the other rows are not read.
        """
        values: list[_Value | None] = [None] * len(self)
        known: dict[tuple[Any, ...], _Value | None] = {}
        for index, cell in enumerate(self.cells(name) if self.has(name) else ()):
            if rows is not None and index not in rows:
                continue
            key = type(cell), cell, getattr(cell, "tzinfo", None)
            if key not in known:
                try:
                    known[key] = _read(cell, read, required)
                except BadCell as error:
                    self.complain(index, f"{name} {error}", kind=error.kind)
                except InputError as error:
                    for problem in error.problems:
                        self.complain(index, f"in {name}, {problem}")
            values[index] = known.get(key)
        return values

    def texts(self, name: str, *, required: bool = True) -> list[str | None]:
        """A column of names or ids."""
        return self.column(name, as_text, required=required)

    def moment_reader(self, names: Sequence[str], zone: tzinfo | None) -> Callable[[Any], date]:
        """Reads the cells of columns that share one order of day and month.

        It gives a date or, where the cell has a time, a ``datetime`` that is aware if the cell has a zone.
        """
        cells = {cell for name in names for cell in self.cells(name)} - {None}
        style = DateStyle(
            cells, self.settings.date_order, self._section, from_1904=self._layout.table.from_1904
        )

        def read(cell: Any) -> date:
            day, clock = style.read(cell), split_clock(cell)[1]
            if clock is None:
                return cell if isinstance(cell, datetime) else day
            moment = on_day(day, clock, zone or UTC)
            if zone and moment.tzinfo and out_of_season(moment, zone):
                self.warn(
                    f"{moment.tzname()} is read as UTC{moment:%z}, even on dates when the clocks of "
                    f"{zone} differ from that. To mean their time, leave the zone out."
                )
            return moment

        return read

    def share_decimal_mark(self, *names: str) -> None:
        """Let these columns of numbers settle each other's doubtful cells."""
        self._marks = cache(lambda: {name: marks_shown(set(self.cells(name))) for name in names})

    def numbers(
        self,
        name: str,
        kind: str,
        *,
        least: int = 0,
        blanks: frozenset[str] | None = None,
        rows: Collection[int] | None = None,
    ) -> list[Decimal | None]:
        """A column of the ``kind`` "whole", "count" or "money". Given ``blanks``, cells may be empty."""
        number = self.number_reader(name, kind, least=least)
        return self.column(
            name,
            lambda cell: None if blanks and str(cell).casefold() in blanks else number(cell),
            required=blanks is None,
            rows=rows,
        )

    def number_reader(self, name: str, kind: str, *, least: int = 0) -> Callable[[Any], Decimal]:
        """Reads the cells of one column of ``numbers``."""
        style = NumberStyle(
            self._section,
            self.settings.decimal,
            name,
            self._marks,
            self._layout.table.separator,
            counts=kind != "money",
            whole=kind == "whole",
        )
        priced: list[Any] = []

        def read(cell: Any) -> Decimal:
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

        return read

    def refuse_repeats(self, keys: Mapping[int, tuple[Hashable, ...]], what: str, fix: str) -> None:
        """Note each row whose key an earlier row has."""
        first: dict[Hashable, int] = {}
        for index, key in keys.items():
            if None not in key and first.setdefault(key, index) != index:
                shown, earlier = ", ".join(repr(str(part)) for part in key), self._rows[first[key]].number
                self.complain(index, f"its {what} ({shown}) repeat row {earlier}. {fix}, or remove one.")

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
        if found := [*self._opening, *lines, *self._layout.table.problems, *problems]:
            raise InputError(found)

    def _row_ids(self) -> list[str]:
        cells = _cells_at(self._rows, self._layout.columns.get("contract_id", [None])[0])
        return [plain_id(str(cell)) for cell in cells]


def _cells_at(rows: list[Row], column: int | None) -> list[Any]:
    return [cells[column] if column is not None and column < len(cells) else None for _, cells in rows]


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

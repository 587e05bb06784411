"""Reads a table column by column, and collects its problems so that one error can list them all."""

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from repbid.errors import InputError
from repbid.model.values import plain_id
from repbid.settings.sheets import SheetSettings
from repbid.sheets.cells import BadCell, as_text, refuse_damaged, tidy
from repbid.sheets.header import Field, find_layout
from repbid.sheets.raw_table import RawTable, Row
from repbid.sheets.sources import Fetch, read_tables
from repbid.words import nearest_texts, some

#: Past this many problems the rest are only counted.
MAX_PROBLEMS = 500

_Value = TypeVar("_Value")


class Sheet:
    """A table's data rows. A cell that cannot be read gives None, and ``finish`` then raises.

    A row is known by its index among the data rows. Messages give the number that the user sees.
    """

    def __init__(
        self, tables: Iterable[RawTable], settings: SheetSettings, section: str, fields: Sequence[Field]
    ) -> None:
        """Find the fields in one of ``tables``. ``section`` is the name of ``settings`` in messages."""
        self.settings, self.section, self._fields = settings, section, fields
        names = [field.name for field in fields]
        self._overridden = {name for row in settings.overrides.values() for name in row}
        keys: dict[str, Iterable[str]] = {
            "columns": settings.columns,
            "defaults": settings.defaults,
            "overrides": self._overridden,
        }
        self._column_problems = [
            f"{section}.{setting}.{key} is not a field. Did you mean {nearest_texts(key, names)[0]}?"
            for setting in keys
            for key in sorted(keys[setting])
            if key not in names
        ]
        fields = [
            field._replace(need="unchecked") if field.name in settings.defaults else field for field in fields
        ]
        try:
            self._layout = find_layout(tables, fields, settings.columns, section)
        except InputError as error:
            raise InputError([*self._column_problems, *error.problems]) from None
        self.table, self.place = self._layout.table, self._layout.table.place
        self.warnings: list[str] = []
        self._column_problems += self._layout.header_problems(fields, settings.columns, section)
        self._problems: list[tuple[int, str]] = []  # Each with the number of its row.
        self._repeats: dict[str, list[int]] = {}  # For each kind, positions in ``_problems``.
        self._rows = self._layout.data_rows(self._problems)
        if strangers := settings.overrides and sorted(set(settings.overrides) - set(self._row_ids())):
            self.warn(
                f"{section}.overrides has {some(map(repr, strangers))}, but no row has such a contract_id."
            )

    @classmethod
    def open(
        cls, settings: SheetSettings, section: str, fields: Sequence[Field], fetch: Fetch | None = None
    ) -> "Sheet":
        """The table in the file, folder or catalog that the settings name."""
        return cls(read_tables(settings, section, fetch), settings, section, fields)

    def __len__(self) -> int:
        return len(self._rows)

    def with_fields(self, fields: Sequence[Field]) -> "Sheet":
        """The same table, with these fields added or put in place of those of the same names."""
        merged = {field.name: field for field in (*self._fields, *fields)}
        return Sheet([self.table], self.settings, self.section, list(merged.values()))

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
        """The header and the cells of each column that no field reads."""
        spare = self._layout.spare_titles
        for column, title in enumerate(self._layout.titles):
            if isinstance(title, str) and title in spare:
                yield title, _cells_at(self._rows, column)

    def ids(self, rows: Iterable[int]) -> str:
        """The first few contract ids of some rows, for a message."""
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
        """Apply ``read`` to each of a field's cells that is not empty, in all rows or in ``rows``.

        A ``BadCell`` or ``InputError`` from ``read`` is noted as a problem of the row.
        """
        values: list[_Value | None] = [None] * len(self)
        known: dict[tuple[Any, ...], _Value | None] = {}
        for index, cell in enumerate(self.cells(name) if self.has(name) else ()):
            if rows is not None and index not in rows:
                continue
            key = type(cell), cell, getattr(cell, "tzinfo", None)
            if key not in known:
                try:
                    if cell is None and required:
                        raise BadCell("is empty. Fill it in, or remove the row.")
                    known[key] = None if cell is None else read(refuse_damaged(cell))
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
        if found := [*self._column_problems, *lines, *self.table.problems, *problems]:
            raise InputError(found)

    def _row_ids(self) -> list[str]:
        cells = _cells_at(self._rows, self._layout.columns.get("contract_id", [None])[0])
        return [plain_id(str(cell)) for cell in cells]


def _cells_at(rows: list[Row], column: int | None) -> list[Any]:
    return [cells[column] if column is not None and column < len(cells) else None for _, cells in rows]

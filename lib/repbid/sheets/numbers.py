"""Reads columns of numbers. The rest of the table shows what ``1,800`` means, or the cell is refused."""

from collections.abc import Callable, Collection
from decimal import Decimal
from functools import cached_property
from typing import Any, Literal

from repbid.parsing.numbers import PLAIN, currency, is_foreign, marks_shown, readings
from repbid.sheets.cells import LARGEST, BadCell
from repbid.sheets.sheet import Sheet

#: A "whole" number never has decimals, a "count" seldom has, and "money" often has and may name a currency.
Kind = Literal["whole", "count", "money"]


def warn_of_foreign_money(sheet: Sheet, code: str | None, *names: str) -> None:
    """Warn of each column whose amounts name another currency than ``code``, which is the run's."""
    for name in names:
        if code and (cell := next((cell for cell in sheet.cells(name) if is_foreign(cell, code)), None)):
            sheet.warn(
                f"{name} has {cell!r}, but logs.currency is {code}, and the amount is not converted. "
                f"Write it in {code}, or set logs.currency to the currency of the logs' prices."
            )


class Numbers:
    """Reads a sheet's numbers. The columns ``names`` are taken to share one decimal mark."""

    def __init__(self, sheet: Sheet, *names: str) -> None:
        self.sheet, self._names = sheet, names

    def column(
        self,
        name: str,
        kind: Kind,
        *,
        least: int = 0,
        blanks: Collection[str] = (),
        rows: Collection[int] | None = None,
    ) -> list[Decimal | None]:
        """A column's values. Given ``blanks``, a cell may be empty or hold one of those words."""
        number = self.reader(name, kind, least=least)
        return self.sheet.column(
            name,
            lambda cell: None if str(cell).casefold() in blanks else number(cell),
            required=not blanks,
            rows=rows,
        )

    def reader(self, name: str, kind: Kind, *, least: int = 0) -> Callable[[Any], Decimal]:
        """A function that reads one cell of a column, and checks its range and its currency."""
        priced: list[Any] = []

        def read(cell: Any) -> Decimal:
            value = self._value(cell, name, kind)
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

    def _value(self, cell: Any, name: str, kind: Kind) -> Decimal:
        setting, section = self.sheet.settings.decimal, self.sheet.section
        if setting != "," and isinstance(cell, str) and PLAIN.fullmatch(cell):
            return Decimal(cell)
        found = readings(cell)
        if not found or not all(value.is_finite() for value in found.values()):
            raise BadCell(f"is {cell!r}, which is not a number. Write it in full, as in 3000000 or 1.80.")
        if setting is not None:
            if setting not in found:
                raise BadCell(f'is {cell!r}, but {section}.decimal is "{setting}". Correct one of them.')
            return found[setting]
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        mark = self._likely_mark(found, name, kind)
        # One price typed with the other mark must not become a thousand times larger.
        if mark and (kind != "money" or currency(cell) or found[mark] == min(found.values())):
            return found[mark]
        raise BadCell(
            f"is {cell!r}, which may be {found['.'].normalize():f} or {found[','].normalize():f}. "
            f'Set {section}.decimal to "." for the first or "," for the second.',
            kind="decimal",
        )

    def _likely_mark(self, found: dict[str, Decimal], name: str, kind: Kind) -> str | None:
        """The decimal mark for a cell such as ``1,800``, or None if the table leaves it in doubt."""
        as_fraction, as_thousands = sorted(found, key=found.__getitem__)
        is_count = kind != "money"
        if in_column := self._marks.get(name):
            return min(in_column) if len(in_column) == 1 else None
        if in_file := frozenset[str]().union(*self._marks.values()):
            # Another column is too little evidence to make a count a thousand times smaller.
            doubtful = len(in_file) > 1 or (is_count and as_fraction in in_file)
            return None if doubtful else min(in_file)
        if kind == "whole" and found[as_fraction] % 1:
            return as_thousands
        # Unless it shows otherwise, only a text file with another separator may have decimal commas.
        plausible = is_count == (as_thousands == ".")
        return "." if self.sheet.table.separator in (",", None) and plausible else None

    @cached_property
    def _marks(self) -> dict[str, frozenset[str]]:
        """For each column, the decimal marks of its cells that can be read in only one way."""
        return {name: marks_shown(set(self.sheet.cells(name))) for name in self._names}

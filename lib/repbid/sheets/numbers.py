"""Chooses between a number's readings. The rest of the file shows what ``1,800`` means, or it is refused."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from repbid.parsing.numbers import PLAIN, currency, readings
from repbid.sheets.raw_table import BadCell


@dataclass(frozen=True)
class NumberStyle:
    """What is known of how one column writes its numbers."""

    section: str
    setting: str | None
    column: str
    shown: Callable[[], Mapping[str, frozenset[str]]]  #: ``marks_shown`` of each column of numbers.
    separator: str | None
    counts: bool  #: The column counts things, so it seldom has decimals,
    whole: bool  #: or never does.

    def read(self, cell: Any) -> Decimal:
        """The cell's one value."""
        if self.setting != "," and isinstance(cell, str) and PLAIN.fullmatch(cell):
            return Decimal(cell)
        found = readings(cell)
        if not found or not all(value.is_finite() for value in found.values()):
            raise BadCell(f"is {cell!r}, which is not a number. Write it in full, as in 3000000 or 1.80.")
        if self.setting is not None:
            if self.setting not in found:
                raise BadCell(
                    f'is {cell!r}, but {self.section}.decimal is "{self.setting}". Correct one of them.'
                )
            return found[self.setting]
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        mark = self._mark(found)
        # One price typed with the other mark must not become a thousand times larger.
        if mark and (self.counts or currency(cell) or found[mark] == min(found.values())):
            return found[mark]
        raise BadCell(
            f"is {cell!r}, which may be {found['.'].normalize():f} or {found[','].normalize():f}. "
            f'Set {self.section}.decimal to "." for the first or "," for the second.',
            kind="decimal",
        )

    def _mark(self, found: dict[str, Decimal]) -> str | None:
        """The decimal mark for a cell with one mark before three digits, where that is beyond fair doubt."""
        as_fraction, as_thousands = sorted(found, key=found.__getitem__)
        in_column, in_file = self.shown().get(self.column), frozenset[str]().union(*self.shown().values())
        if in_column:
            return min(in_column) if len(in_column) == 1 else None
        if in_file:
            # Another column is too little evidence to make a count a thousand times smaller.
            doubtful = len(in_file) > 1 or (self.counts and as_fraction in in_file)
            return None if doubtful else min(in_file)
        if self.whole and found[as_fraction] % 1:
            return as_thousands
        # Unless it shows otherwise, only a text file with another separator may have decimal commas.
        plausible = self.counts == (as_thousands == ".")
        return "." if self.separator in (",", None) and plausible else None

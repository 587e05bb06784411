"""Numbers as people write them. What ``1,800`` means is taken from the rest of the file, or asked for."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from repbid.sheets.raw_table import BadCell

_CODES = "USD|EUR|GBP|JPY|CNY|RMB|INR|CAD|AUD|NZD|CHF|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|KRW|SGD|HKD|ZAR|TRY|RUB"
_CURRENCY = rf"(?:(?:US|CA|AU|NZ|HK|[CARS])?\$|[€£¥₹₩₽₺₪฿₫円元]|{_CODES}|kr\.?|zł|Kč|Fr\.?|Rs\.?)"
_AMOUNT = re.compile(
    rf"(?P<sign>[-+]?)\s*(?P<before>{_CURRENCY})?\s*(?P<inner>-?)(?P<digits>[\d.,][\d.,' _]*?)"
    rf"(?P<exponent>e[-+]?\d{{1,3}})?\s*(?P<after>{_CURRENCY})?",
    re.IGNORECASE,
)
#: Nearly every cell is like this, and needs none of the slower rules.
_PLAIN = re.compile(r"[0-9]{1,20}(\.([0-9]{1,2}|[0-9]{4,20}))?")
_SYMBOLS = {"USD": "$", "US$": "$", "EUR": "€", "GBP": "£", "JPY": "¥", "CNY": "¥", "INR": "₹"}
_SAME_MARKS = str.maketrans("’‘ʼ−٫٬", "'''-.,")


def _pattern(decimal: str, groups: str) -> re.Pattern[str]:
    """Plain digits, or digits in groups of three, or in the Indian groups of two and then three."""
    grouped = rf"[1-9]\d{{0,2}}([{groups}])\d{{3}}(?:\2\d{{3}})*|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    return re.compile(
        rf"({grouped if decimal == '.' else grouped.partition('|')[0]}|\d*)(?:[{decimal}](?P<part>\d*))?"
    )


_PATTERNS = {".": _pattern(".", ",' _"), ",": _pattern(",", ".' _")}


def readings(cell: Any) -> dict[str, Decimal]:
    """The cell's value under each decimal mark with which it is a number.

    >>> readings("1,800")
    {'.': Decimal('1800'), ',': Decimal('1.800')}
    >>> readings("1.234,5 €")
    {',': Decimal('1234.5')}
    """
    if type(cell) in (int, float, Decimal):
        return dict.fromkeys(_PATTERNS, Decimal(str(cell)))
    amount = _amount(cell)
    if amount is None or not any(map(str.isdigit, amount["digits"])):
        return {}
    sign, found = "-" if "-" in (amount["sign"], amount["inner"]) else "", {}
    for mark, pattern in _PATTERNS.items():
        if parts := pattern.fullmatch(amount["digits"]):
            if amount["exponent"] and parts[2]:
                continue
            whole, part = re.sub(r"\D", "", parts[1]), parts["part"] or ""
            found[mark] = Decimal(f"{sign}{whole}.{part}{amount['exponent'] or ''}")
    return found


def currency(cell: Any) -> str | None:
    """The currency that the cell names, if any."""
    amount = None if not isinstance(cell, str) or _PLAIN.fullmatch(cell) else _amount(cell)
    written = amount and (amount["before"] or amount["after"])
    return _SYMBOLS.get(written.upper(), written.upper()) if written else None


def marks_shown(cells: Iterable[Any]) -> frozenset[str]:
    """The decimal marks of those cells that are a number under only one."""
    texts = (cell for cell in cells if isinstance(cell, str) and not cell.isdigit())
    return frozenset(mark for found in map(readings, texts) if len(found) == 1 for mark in found)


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
        if self.setting != "," and isinstance(cell, str) and _PLAIN.fullmatch(cell):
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


def _amount(cell: Any) -> re.Match[str] | None:
    if not isinstance(cell, str) or len(cell) > 64 or any(c.isdigit() and not c.isdecimal() for c in cell):
        return None
    return _AMOUNT.fullmatch(unicodedata.normalize("NFKC", cell).translate(_SAME_MARKS))

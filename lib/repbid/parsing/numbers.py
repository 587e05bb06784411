"""Numbers as people write them. A number has one reading for each decimal mark that it fits.

Logs and sheets share the grammar of digits, groups and fractions. Spark applies it to logs, as ``PATTERNS``.
Sheets are typed by hand, so ``readings`` also takes any currency, other scripts' digits and more groupings.
"""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

CURRENCY_SIGNS = {"USD": "$", "EUR": "€", "GBP": "£", "JPY": "¥"}

#: What may stand between groups of three digits, besides the mark that is not the decimal one.
GROUP_GAPS = " '’\u00a0\u202f"


def _digits(mark: str, separators: Iterable[str], *other_forms: str) -> str:
    """The pattern of digits, plain or grouped by one of ``separators``, and then an optional fraction."""
    grouped = (rf"[1-9]\d{{0,2}}(?:[{separator}]\d{{3}})+" for separator in separators)
    return "(" + "|".join([r"\d*", *grouped, *other_forms]) + rf")(?:[{mark}](\d*))?"


#: For each decimal mark, the pattern of a number in a log. Python and Java read these alike.
PATTERNS = {
    mark: rf"^[+-]?{_digits(mark, [other + GROUP_GAPS])}(?:[eE][+-]?\d+)?$" for mark, other in (".,", ",.")
}

#: Cells that are typed by hand may also have underscores, or Indian groups such as 12,34,567.
_TYPED = {
    ".": re.compile(_digits(".", ",' _", r"[1-9]\d?(?:,\d\d)+,\d{3}")),
    ",": re.compile(_digits(",", ".' _")),
}

#: Nearly every cell is like this, and needs none of the slower rules.
PLAIN = re.compile(r"[0-9]{1,20}(\.([0-9]{1,2}|[0-9]{4,20}))?")

_CODES = "USD|EUR|GBP|JPY|CNY|RMB|INR|CAD|AUD|NZD|CHF|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|KRW|SGD|HKD|ZAR|TRY|RUB"
_CURRENCY = rf"(?:(?:US|CA|AU|NZ|HK|[CARS])?\$|[€£¥₹₩₽₺₪฿₫円元]|{_CODES}|kr\.?|zł|Kč|Fr\.?|Rs\.?)"
_AMOUNT = re.compile(
    rf"(?P<sign>[-+]?)\s*(?P<before>{_CURRENCY})?\s*(?P<inner>-?)(?P<digits>[\d.,][\d.,' _]*?)"
    rf"(?P<exponent>e[-+]?\d{{1,3}})?\s*(?P<after>{_CURRENCY})?",
    re.IGNORECASE,
)
_SIGNS = {**CURRENCY_SIGNS, "US$": "$", "CNY": "¥", "INR": "₹"}
_SAME_MARKS = str.maketrans("’‘ʼ−٫٬", "'''-.,")


def readings(cell: Any) -> dict[str, Decimal]:
    """The cell's value under each decimal mark with which it is a number.

    >>> readings("1,800")
    {'.': Decimal('1800'), ',': Decimal('1.800')}
    >>> readings("1.234,5 €")
    {',': Decimal('1234.5')}
    """
    if type(cell) in (int, float, Decimal):
        return dict.fromkeys(_TYPED, Decimal(str(cell)))
    amount = _amount(cell)
    if amount is None or not any(map(str.isdigit, amount["digits"])):
        return {}
    sign, found = "-" if "-" in (amount["sign"], amount["inner"]) else "", {}
    for mark, pattern in _TYPED.items():
        parts = pattern.fullmatch(amount["digits"])
        if parts and not (amount["exponent"] and re.search(r"\D", parts[1])):
            whole = re.sub(r"\D", "", parts[1])
            found[mark] = Decimal(f"{sign}{whole}.{parts[2] or ''}{amount['exponent'] or ''}")
    return found


def currency(cell: Any) -> str | None:
    """The currency that the cell names, if any."""
    amount = None if not isinstance(cell, str) or PLAIN.fullmatch(cell) else _amount(cell)
    written = amount and (amount["before"] or amount["after"])
    return _SIGNS.get(written.upper(), written.upper()) if written else None


def is_foreign(cell: Any, code: str) -> bool:
    """Whether the cell names a currency that cannot be that of an ISO code. Many share ``$`` or ``kr``.

    >>> [is_foreign(cell, "CAD") for cell in ("1.80", "$1.80", "CAD 1.80", "1,80 €", "1.80 CHF")]
    [False, False, False, True, True]
    """
    unit = currency(cell)
    if unit is None or unit == _SIGNS.get(code, code):
        return False
    return code in _SIGNS or re.fullmatch(f"€|£|₹|{_CODES}", unit) is not None


def marks_shown(cells: Iterable[Any]) -> frozenset[str]:
    """The decimal marks of those cells that are a number under only one."""
    texts = (cell for cell in cells if isinstance(cell, str) and not cell.isdigit())
    return frozenset(mark for found in map(readings, texts) if len(found) == 1 for mark in found)


def _amount(cell: Any) -> re.Match[str] | None:
    if not isinstance(cell, str) or len(cell) > 64 or any(c.isdigit() and not c.isdecimal() for c in cell):
        return None
    return _AMOUNT.fullmatch(unicodedata.normalize("NFKC", cell).translate(_SAME_MARKS))

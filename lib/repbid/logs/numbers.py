"""Reads numbers however a file spells them, and never guesses between two readings."""

import re
from collections.abc import Iterable

from repbid.errors import InputError
from repbid.logs.source import Field
from repbid.logs.sql import case, one_of
from repbid.parsing.encodings import WHITE_SPACE
from repbid.spark.quoting import literal

NAN = "CAST('NaN' AS DOUBLE)"

SYMBOLS = {"USD": "$", "EUR": "€", "GBP": "£", "JPY": "¥"}

#: In place of a decimal mark: JSON's own numbers have a point, even where the quoted ones have a comma.
QUOTED_COMMA = ",."

_NUMERIC = ("byte", "short", "integer", "long", "float", "double", "decimal")
_NO_VALUE = ("", "null", "\\n")
_GAPS = " '’\u00a0\u202f"


def _spelling(mark: str, other: str) -> str:
    return rf"^[+-]?(\d*|[1-9]\d{{0,2}}([{other}{_GAPS}]\d{{3}})+)([{mark}]\d*)?([eE][+-]?\d+)?$"


#: For each decimal mark, the pattern of a number. Python and Java read these alike.
_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}


def decimal_mark(place: str, values: Iterable[str]) -> str | None:
    """The decimal mark that a file's numbers show, if they agree on one.

    >>> decimal_mark("a.csv", ["1,250", "0,5"]), decimal_mark("a.csv", ["1.250", "3"])
    (',', None)
    """
    shown, doubtful = set(), None
    for value in set(values):
        value = value.strip(WHITE_SPACE + "".join(SYMBOLS.values()))
        fits = [mark for mark, pattern in _SPELLINGS.items() if re.match(pattern, value)]
        if len(fits) == 1:
            shown.add(fits[0])
        elif fits and "," in value:
            doubtful = min(value, doubtful or value)
    if doubtful and not shown:
        raise InputError(
            f"{place}: {doubtful!r} may be {doubtful.replace(',', '.')} or {doubtful.replace(',', '')}. "
            'Set logs.decimal to "," or ".".'
        )
    return shown.pop() if len(shown) == 1 else None


def number(field: Field, decimal: str | None, symbol: str = "") -> str:
    """A double: null where the field is empty, and NaN where it holds anything but a number."""
    if field.type in _NUMERIC:
        return f"CAST({field.sql} AS DOUBLE)"
    text = f"CAST({field.sql} AS STRING)"
    # The cast is the fast way, but it also takes Java's 1d and 1f.
    unfit = [f"endswith({text}, '{letter}')" for letter in "dDfF"]
    if decimal == ",":
        unfit.append(f"contains({text}, '.')")
    plain = f"replace({text}, ',', '.')" if decimal == "," else text
    fast = f"IF({' OR '.join(unfit)}, NULL, try_cast({plain} AS DOUBLE))"
    return f"IF({text} IS NULL, NULL, coalesce({fast}, {_spelled(text, decimal, symbol)}))"


def _spelled(text: str, decimal: str | None, symbol: str) -> str:
    bare = f"btrim({text}, {literal(WHITE_SPACE + symbol)})"
    fits = {mark: f"{bare} RLIKE {literal(pattern)}" for mark, pattern in _SPELLINGS.items()}
    readings = {
        ".": f"nvl(try_cast(translate({bare}, {literal(',' + _GAPS)}, '') AS DOUBLE), {NAN})",
        ",": f"nvl(try_cast(translate({bare}, {literal(',.' + _GAPS)}, '.') AS DOUBLE), {NAN})",
    }
    branches = [(one_of(f"lower({bare})", _NO_VALUE), "NULL")]
    if decimal is None:
        branches.append((f"contains({bare}, ',') AND {fits['.']} AND {fits[',']}", NAN))
    branches += [(fits[mark], readings[mark]) for mark in decimal or ".,"]
    return case(branches, NAN)

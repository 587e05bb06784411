"""Reads numbers however a file spells them, and never guesses between two readings."""

from repbid.logs.source import Field
from repbid.logs.sql import case, one_of
from repbid.parsing.encodings import WHITE_SPACE
from repbid.parsing.numbers import GROUP_GAPS, PATTERNS
from repbid.spark.quoting import literal

NAN = "CAST('NaN' AS DOUBLE)"

_NUMERIC = ("byte", "short", "integer", "long", "float", "double", "decimal")
_NO_VALUE = ("", "null", "\\n")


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
    fits = {mark: f"{bare} RLIKE {literal(pattern)}" for mark, pattern in PATTERNS.items()}
    readings = {
        ".": f"nvl(try_cast(translate({bare}, {literal(',' + GROUP_GAPS)}, '') AS DOUBLE), {NAN})",
        ",": f"nvl(try_cast(translate({bare}, {literal(',.' + GROUP_GAPS)}, '.') AS DOUBLE), {NAN})",
    }
    branches = [(one_of(f"lower({bare})", _NO_VALUE), "NULL")]
    if decimal is None:
        branches.append((f"contains({bare}, ',') AND {fits['.']} AND {fits[',']}", NAN))
    branches += [(fits[mark], readings[mark]) for mark in decimal or ".,"]
    return case(branches, NAN)

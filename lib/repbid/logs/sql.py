"""Small builders of Spark SQL expressions."""

from collections.abc import Iterable

from repbid.parsing.encodings import WHITE_SPACE
from repbid.spark.quoting import literal


def one_of(expression: str, texts: Iterable[str]) -> str:
    """Whether an expression is one of some texts. Never null."""
    listed = ", ".join(map(literal, texts))
    return f"nvl({expression} IN ({listed}), false)" if listed else "false"


def case(branches: Iterable[tuple[str, object]], otherwise: object = "NULL") -> str:
    """The value of the first branch whose condition holds.

    >>> case([("x < 0", -1)], 1), case([], 1)
    ('CASE WHEN x < 0 THEN -1 ELSE 1 END', '1')
    """
    whens = " ".join(f"WHEN {condition} THEN {value}" for condition, value in branches)
    return f"CASE {whens} ELSE {otherwise} END" if whens else str(otherwise)


def trimmed(expression: str) -> str:
    """Text without the white space around it. Null gives the empty string."""
    return f"btrim(nvl({expression}, ''), {literal(WHITE_SPACE)})"

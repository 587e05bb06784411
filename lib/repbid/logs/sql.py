"""Puts names and text into Spark SQL so that they stay names and text."""

from collections.abc import Iterable

from repbid.store.delta import literal

__all__ = ["WHITE_SPACE", "case", "literal", "one_of", "quoted", "trimmed"]

#: What ``str.strip`` removes.
WHITE_SPACE = "".join(character for character in map(chr, range(0x3001)) if character.isspace())


def quoted(name: str) -> str:
    """An identifier.

    >>> quoted("a`b.c")
    '`a``b.c`'
    """
    return "`" + name.replace("`", "``") + "`"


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

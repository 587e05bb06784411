"""Puts names and text into Spark SQL so that they stay names and text."""


def literal(text: str) -> str:
    """A SQL expression for ``text``. Hex digits leave nothing to quote, escape or substitute."""
    return f"CAST(X'{text.encode().hex()}' AS STRING)"


def quoted(*parts: str) -> str:
    """An identifier of one or more parts.

    >>> quoted("a`b.c", "d")
    '`a``b.c`.`d`'
    """
    return ".".join("`" + part.replace("`", "``") + "`" for part in parts)

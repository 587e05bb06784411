"""Reads numbers however a file spells them, and never guesses between two readings."""

from pyspark.sql import Column
from pyspark.sql import functions as F

from repbid.logs.raw import Field, first_of
from repbid.parsing.encodings import WHITE_SPACE
from repbid.parsing.numbers import GROUP_GAPS, PATTERNS
from repbid.spark.compat import try_double

NAN = float("nan")
NUMERIC = ("byte", "short", "integer", "long", "float", "double", "decimal")
_NO_VALUE = ("", "null", "\\n")


def number(field: Field, decimal: str | None, currency_sign: str = "") -> Column:
    """A double: null where the field is empty, and NaN where it holds anything but a number.

    ``decimal`` holds the decimal marks to try, in order. Without it, a number must have just one reading.
    """
    if field.type in NUMERIC:
        return field.column.cast("double")
    text = field.column.cast("string")
    # Spark's cast is the fast way, but it also takes Java's 1d and 1f, and a point where commas are the rule.
    is_plain, plain = ~F.substring(text, -1, 1).isin(*"dDfF"), text
    if decimal == ",":
        is_plain, plain = is_plain & ~text.contains("."), F.translate(text, ",", ".")
    value = F.coalesce(F.when(is_plain, try_double(plain)), _spelled(text, decimal, currency_sign))
    return F.when(text.isNotNull(), value)


def _spelled(text: Column, decimal: str | None, currency_sign: str) -> Column:
    """A number with a currency sign, groups of digits or a decimal comma."""
    bare = F.btrim(text, F.lit(WHITE_SPACE + currency_sign))
    fits = {mark: bare.rlike(pattern) for mark, pattern in PATTERNS.items()}
    digits = {".": F.translate(bare, "," + GROUP_GAPS, ""), ",": F.translate(bare, ",." + GROUP_GAPS, ".")}
    doubtful = [] if decimal else [(bare.contains(",") & fits["."] & fits[","], None)]
    reading = first_of([*doubtful, *((fits[mark], digits[mark]) for mark in decimal or ".,")])
    return F.when(~F.lower(bare).isin(*_NO_VALUE), F.coalesce(try_double(reading), F.lit(NAN)))

"""The one spelling of a segment's value, for logs, contracts and requests alike.

The patterns here mean the same to Python and to Java, so that Spark can use them too.
"""

import re
import unicodedata
from functools import cache

#: A whole number that was written as a float. Group 1 is the number.
WHOLE_NUMBER = r"^(-?(?:0|[1-9][0-9]*))\.0+$"

#: The values that a numeric range can hold.
NUMBER = r"^[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?$"

#: Joins the values of a multi-valued column.
SEPARATOR = "|"

#: In the label of a multi-valued column, stands for values that no contract names.
OTHER = "..."

_WHOLE_NUMBER, _NUMBER = re.compile(WHOLE_NUMBER), re.compile(NUMBER)


def plain_id(text: str) -> str:
    """An id without the zero decimals that a column of floats gives it.

    >>> plain_id("101.0"), plain_id("1.10"), plain_id("007")
    ('101', '1.10', '007')
    """
    whole = _WHOLE_NUMBER.fullmatch(text) if text.endswith("0") else None
    return whole[1] if whole else text


def as_number(value: str) -> float | None:
    """The number that a value spells, if it is one."""
    return float(value) if _NUMBER.fullmatch(value) else None


def is_under(value: str, path: str) -> bool:
    """Whether a value is the path itself or lies below it."""
    return value.startswith(f"{path}/") or value == path != ""


def fold_case(text: str) -> str:
    """The text with every letter replaced as ``case_table`` says.

    >>> fold_case("İSTANBUL"), fold_case("ΟΔΟΣ") == fold_case("οδος")
    ('istanbul', True)
    """
    return text.lower() if text.isascii() else text.translate(_folds())


@cache
def case_table() -> tuple[str, str]:
    """Letters, and at the same positions what each folds to: the arguments of Spark's ``translate``.

    Lower-casing depends on the language, the locale and the version of Unicode. This table does not. It
    is Unicode's simple case folding of the letters that Unicode 3.2 had in its first plane, with both
    Turkish forms of i folded to ``i`` and the capital sharp s to ``ß``.
    """
    folds = {"\u0130": "i", "\u0131": "i", "\u1e9e": "ß"}
    for letter in map(chr, range(0x10000)):
        folded = letter.casefold() if len(letter.casefold()) == 1 else letter.lower()
        if len(folded) == 1 and folded != letter and _is_old(letter) and _is_old(folded):
            folds[letter] = folded
    return "".join(folds), "".join(folds.values())


def one_value(text: str, ignore_case: bool) -> str:
    """A value in its one spelling."""
    return fold_case(plain_id(text)) if ignore_case else plain_id(text)


def each_value(text: str, ignore_case: bool) -> set[str]:
    """The values in the text of a multi-valued column, each in its one spelling."""
    return {one_value(part.strip(), ignore_case) for part in text.split(SEPARATOR)} - {""}


@cache
def _folds() -> dict[int, int]:
    return str.maketrans(*case_table())


def _is_old(letter: str) -> bool:
    return unicodedata.ucd_3_2_0.category(letter) != "Cn"

"""One clause of a targeting, such as ``region=CA|NY``: what it means, and its canonical spelling."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from repbid.model.values import OTHER, SEPARATOR, as_number, each_value, is_under, one_value

#: What ends an unquoted value that stands for a path and all under it.
UNDER = "/*"

#: An unquoted value that stands for a range of numbers. One of its ends may be absent.
RANGE = re.compile(r"(?=.*[0-9])(-?[0-9]+(?:\.[0-9]+)?)?\.\.(-?[0-9]+(?:\.[0-9]+)?)?")

_SPECIAL = re.compile(r'[%;=|"!]')
_ESCAPED = re.compile("%(25|3B|3D|7C|22|21)", re.IGNORECASE)
LINE_BREAK = re.compile(r"[\t\r\n]")


class Clause(NamedTuple):
    """Holds for an auction that has a listed value in the column ``name`` or, if ``excludes``, has none."""

    name: str
    values: frozenset[str]
    excludes: bool = False
    paths: frozenset[str] = frozenset()  #: Each stands for itself and all under it. They lack the ``/*``.
    ranges: frozenset[str] = frozenset()  #: As written, such as ``18..34``.
    multi_valued: bool = False  #: The column's text is a list, joined by ``|``.
    ignore_case: bool = False

    def on(self, *, multi_valued: bool, ignore_case: bool) -> "Clause":
        """The clause for a column of this kind, with its values spelt as the column's labels are."""

        def spelt(value: str) -> str:
            if multi_valued:
                return SEPARATOR.join(sorted(each_value(value, ignore_case)))
            return one_value(value, ignore_case)

        return self._replace(
            values=frozenset(map(spelt, self.values)),
            paths=frozenset(one_value(f"{path}/", ignore_case)[:-1] for path in self.paths),
            multi_valued=multi_valued,
            ignore_case=ignore_case,
        )

    @property
    def has_patterns(self) -> bool:
        """Whether it lists a path or a range."""
        return bool(self.paths or self.ranges)

    def values_in(self, label: str) -> set[str]:
        """The values that a label, or a raw text, of the column holds. An empty one holds ``""``."""
        if self.multi_valued:
            return (each_value(label, self.ignore_case) or {""}) - {OTHER}
        return {one_value(label, self.ignore_case)}

    def lists(self, value: str) -> bool:
        """Whether one value is among its values, under one of its paths or within one of its ranges."""
        if value in self.values or value in self.ranges or any(is_under(value, p) for p in self.paths):
            return True
        number = as_number(value) if self.ranges else None
        return number is not None and any(low <= number <= high for low, high in map(bounds, self.ranges))

    @property
    def combinations(self) -> list[set[str]]:
        """The listed values, such as ``"a|b"``, that ask a multi-valued column for all of their parts."""
        joined = (value for value in self.values if SEPARATOR in value) if self.multi_valued else ()
        return [set(value.split(SEPARATOR)) for value in joined]

    def holds(self, label: str) -> bool:
        """Whether a label, or a raw text, of the column meets the clause."""
        if not (self.multi_valued or self.paths or self.ranges):  # Most clauses, on serving's path.
            return (one_value(label, self.ignore_case) in self.values) != self.excludes
        present = self.values_in(label)
        listed = any(map(self.lists, present)) or any(parts <= present for parts in self.combinations)
        return listed != self.excludes

    def terms(self) -> list["Clause"]:
        """A clause for each of its values, paths and ranges."""
        bare = self._replace(values=frozenset(), paths=frozenset(), ranges=frozenset())
        return [
            *(bare._replace(values=frozenset([value])) for value in sorted(self.values)),
            *(bare._replace(paths=frozenset([path])) for path in sorted(self.paths)),
            *(bare._replace(ranges=frozenset([span])) for span in sorted(self.ranges)),
        ]

    @property
    def text(self) -> str:
        """The canonical spelling."""
        terms = [
            *map(_spell, sorted(self.values)),
            *(_escape(path) + UNDER for path in sorted(self.paths)),
            *sorted(self.ranges),
        ]
        return f"{_escape(self.name)}{'!=' if self.excludes else '='}{'|'.join(terms)}"


@lru_cache(maxsize=4096)
def bounds(span: str) -> tuple[float, float]:
    """The ends of a range, which belong to it.

    >>> bounds("18..34"), bounds("65..")
    ((18.0, 34.0), (65.0, inf))
    """
    low, high = span.split("..")
    return float(low) if low else -math.inf, float(high) if high else math.inf


def unescape(text: str) -> str:
    """Undo the percent-escapes of the characters that have a meaning in targeting."""
    return _ESCAPED.sub(lambda found: chr(int(found[1], 16)), text)


def _escape(text: str) -> str:
    return _SPECIAL.sub(lambda found: f"%{ord(found[0]):02X}", text)


def _spell(value: str) -> str:
    plain = value and value == value.strip() and not LINE_BREAK.search(value)
    like_pattern = value.endswith(UNDER) or RANGE.fullmatch(value)
    return _escape(value) if plain and not like_pattern else f'"{_escape(value)}"'

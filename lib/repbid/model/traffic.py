"""An index of a publisher's segments, which tests a clause on all of them at once."""

from collections.abc import Iterable
from functools import cached_property
from unicodedata import normalize
from urllib.parse import unquote

import numpy as np

from repbid.arrays import Bools, Ints
from repbid.model.clause import Clause


class SeenValues:
    """The values that one column has in some segment."""

    def __init__(self, labels: list[str], label_of_segment: Ints, kind: Clause) -> None:
        self._count, self._label_of_segment = len(labels), label_of_segment
        self.labels_with: dict[str, list[int]] = {}  #: For each value, the labels that hold it.
        for number, label in enumerate(labels):
            for value in kind.values_in(label):
                self.labels_with.setdefault(value, []).append(number)

    def holding(self, values: Iterable[str]) -> Bools:
        """Which segments have any of the values."""
        found = np.zeros(self._count, bool)
        for value in values:
            found[self.labels_with.get(value, [])] = True
        return found[self._label_of_segment]

    def listed(self, clause: Clause) -> Bools:
        """Which segments have something that the clause lists."""
        found = self.holding(filter(clause.lists, self.labels_with) if clause.has_patterns else clause.values)
        for parts in clause.combinations:
            found |= np.logical_and.reduce([self.holding([part]) for part in parts])
        return found

    @cached_property
    def spellings(self) -> dict[str, list[str]]:
        """The values, by their ``loose`` form."""
        return _index((loose(value), value) for value in self.labels_with)

    @cached_property
    def children(self) -> dict[str, list[str]]:
        """The values that lie under a path, by that path's ``loose`` form."""
        steps = ((value, value.split("/")) for value in self.labels_with)
        return _index(
            (loose("/".join(parts[:depth])), value)
            for value, parts in steps
            for depth in range(1, len(parts))
        )

    @cached_property
    def lists_with(self) -> dict[str, list[str]]:
        """The values that look like lists, by the ``loose`` form of each of their parts."""
        split = ((value, value.replace(",", "|").replace(";", "|").split("|")) for value in self.labels_with)
        return _index((loose(part), value) for value, parts in split if len(parts) > 1 for part in parts)


class Traffic:
    """A publisher's segments, held as one column of labels for each name in their keys."""

    def __init__(self, keys: tuple[str, ...]) -> None:
        self.size = len(keys)
        holders: dict[str, list[int]] = {}
        for row, key in enumerate(keys):
            for pair in key.split(";"):
                holders.setdefault(pair, []).append(row)
        self._columns: dict[str, tuple[dict[str, int], Ints]] = {}
        for pair, rows in holders.items():
            name, _, label = map(unquote, pair.partition("="))
            if name not in self._columns:
                self._columns[name] = {}, np.full(self.size, -1)
            numbers, column = self._columns[name]
            column[rows] = numbers.setdefault(label, len(numbers))
        for numbers, column in self._columns.values():
            if (column < 0).any():
                column[column < 0] = numbers.setdefault("", len(numbers))
        self._seen: dict[tuple[str, bool, bool], SeenValues] = {}

    def seen(self, clause: Clause) -> SeenValues:
        """The values of the clause's column, as the clause reads them."""
        kind = clause.name, clause.multi_valued, clause.ignore_case
        if kind not in self._seen:
            labels, column = self._columns.get(clause.name) or ({"": 0}, np.zeros(self.size, np.intp))
            self._seen[kind] = SeenValues(list(labels), column, clause)
        return self._seen[kind]

    def meeting(self, clauses: Iterable[Clause]) -> Bools:
        """Which segments meet all the clauses."""
        meets = np.ones(self.size, bool)
        for clause in clauses:
            meets &= self.seen(clause).listed(clause) != clause.excludes
        return meets


def loose(value: str) -> str:
    """A value without what a reader would overlook: case, Unicode form, padding and a final slash."""
    return normalize("NFKC", value).casefold().strip().rstrip("/")


def _index(pairs: Iterable[tuple[str, str]]) -> dict[str, list[str]]:
    index: dict[str, list[str]] = {}
    for key, value in pairs:
        index.setdefault(key, []).append(value)
    return index

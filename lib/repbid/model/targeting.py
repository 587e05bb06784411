"""Which traffic a contract may bid on: ``region=CA|NY; device!=tablet``.

Every clause must hold. Names are matched without regard to case, values exactly. A value may be put
in double quotes, and ``""`` is the missing value. ``%25 %3B %3D %7C %22 %21`` stand for ``% ; = | " !``.
"""

import difflib
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple
from unicodedata import normalize
from urllib.parse import unquote

import numpy as np

from repbid.arrays import Bools, Ints
from repbid.errors import InputError

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_SPECIAL = re.compile(r'[%;=|"!]')
_ESCAPED = re.compile("%(25|3B|3D|7C|22|21)", re.IGNORECASE)
_NAME = re.compile(r"([^;=]*?)(!?=|;|\Z)")
_VALUE = re.compile(r'\s*(?:"((?:[^"]|"")*)"\s*|([^;|]*))([;|]|\Z)')
_BREAK = re.compile(r"[\t\r\n]")
_EXAMPLE = "region=CA|NY; device!=tablet"


class Clause(NamedTuple):
    """``name`` is one of ``values`` or, if ``excludes``, none of them."""

    name: str
    values: frozenset[str]
    excludes: bool = False

    @property
    def text(self) -> str:
        """The canonical spelling."""
        values = "|".join(_spell(value) for value in sorted(self.values))
        return f"{_escape(self.name)}{'!=' if self.excludes else '='}{values}"


@dataclass(frozen=True)
class Targeting:
    """A condition on a segment's values. ``Targeting()`` is all traffic.

    >>> targeting = Targeting.parse("Region = NY | CA; device!=tablet", ["device", "region"])
    >>> targeting.text
    'device!=tablet;region=CA|NY'
    >>> targeting.matches({"region": "CA", "device": "phone"})
    True
    """

    clauses: tuple[Clause, ...] = ()  #: One for each name, sorted by name.

    @classmethod
    def parse(cls, text: str, names: Iterable[str]) -> "Targeting":
        """Read targeting on the segment columns ``names``. Raises ``InputError`` with every problem."""
        known, problems = list(names), list[str]()
        merged: dict[str, Clause] = {}
        for clause in _clauses(text, known, problems):
            both = _conjoin(merged[clause.name], clause) if clause.name in merged else clause
            if both.values:
                merged[clause.name] = both
            else:
                problems.append(
                    f"{merged[clause.name].text!r} and {clause.text!r} cannot both hold. "
                    f"Join alternatives with |, as in {_EXAMPLE}."
                )
        if problems:
            raise InputError(problems)
        return cls(tuple(merged[name] for name in sorted(merged)))

    @property
    def text(self) -> str:
        """The canonical spelling, which ``parse`` reads back."""
        return ";".join(clause.text for clause in self.clauses)

    def matches(self, values: Mapping[str, str | None]) -> bool:
        """Whether a segment's values meet every clause. An absent value is the empty string."""
        return all(
            ((values.get(name) or "") in wanted) != excludes for name, wanted, excludes in self.clauses
        )

    def __str__(self) -> str:
        return self.text


def eligibility(targetings: Sequence[Targeting], segment_keys: Sequence[str]) -> "csr_array":
    """The (segments, contracts) boolean matrix of which contract may bid where."""
    from scipy.sparse import csc_array  # Serving imports this module and has no use for SciPy.

    traffic = _traffic(tuple(segment_keys))
    found = {targeting: np.flatnonzero(traffic.meeting(targeting.clauses)) for targeting in set(targetings)}
    columns = [found[targeting] for targeting in targetings]
    rows = np.concatenate([np.empty(0, np.intp), *columns])
    starts = np.cumsum([0, *map(len, columns)])
    return csc_array((np.ones(len(rows), bool), rows, starts), shape=(traffic.size, len(columns))).tocsr()


def matching(targetings: Sequence[Targeting], segment_keys: Sequence[str]) -> Bools:
    """``eligibility`` as a dense array."""
    traffic = _Traffic(tuple(segment_keys))
    columns = [traffic.meeting(targeting.clauses) for targeting in targetings]
    return np.array(columns, bool).reshape(len(columns), traffic.size).T


def unmatched(targeting: Targeting, segment_keys: Sequence[str]) -> list[str]:
    """A message for each value that no segment has, or for clauses that no segment meets together."""
    if not targeting.clauses or len(segment_keys) == 0:
        return []
    traffic = _traffic(tuple(segment_keys))
    messages = []
    for name, values, excludes in targeting.clauses:
        seen = traffic.column(name)[0]
        for value in sorted(value for value in values if value not in seen):
            effect = "excludes" if excludes else "matches"
            close = nearest_texts(value, seen)
            hint = " Join alternatives with |." if "," in value else ""
            if normalize("NFC", value) in (normalize("NFC", other) for other in close):
                hint = " Its accents are encoded differently: copy the value from the logs."
            messages.append(
                f"{Clause(name, frozenset([value]), excludes).text} {effect} no traffic. "
                f"The nearest values of {name} seen are {', '.join(map(repr, close))}.{hint}"
            )
    if not messages and not traffic.meeting(targeting.clauses).any():
        messages.append(
            f"{targeting.text} matches no traffic: each value was seen, but no segment meets it all."
        )
    return messages


def nearest_texts(text: str, candidates: Iterable[str], count: int = 3) -> list[str]:
    """The candidates that are spelt most like ``text``, whatever their case."""
    spellings: dict[str, list[str]] = {}
    for candidate in sorted(candidates):
        spellings.setdefault(candidate.casefold(), []).append(candidate)
    close = difflib.get_close_matches(text.casefold(), spellings, count, cutoff=0.5) or spellings
    return [candidate for folded in close for candidate in spellings[folded]][:count]


class _Traffic:
    """Segment keys as one column of codes for each name."""

    def __init__(self, keys: tuple[str, ...]) -> None:
        self.size = len(keys)
        holders: dict[str, list[int]] = {}
        for row, key in enumerate(keys):
            for pair in key.split(";"):
                holders.setdefault(pair, []).append(row)
        self._columns: dict[str, tuple[dict[str, int], Ints]] = {}
        for pair, rows in holders.items():
            name, _, value = map(unquote, pair.partition("="))
            if name not in self._columns:
                self._columns[name] = {}, np.full(self.size, -1)
            codes, column = self._columns[name]
            column[rows] = codes.setdefault(value, len(codes))
        for codes, column in self._columns.values():
            if (column < 0).any():
                column[column < 0] = codes.setdefault("", len(codes))

    def column(self, name: str) -> tuple[dict[str, int], Ints]:
        """The code of each value, and each segment's code."""
        return self._columns.get(name) or ({"": 0}, np.zeros(self.size, np.intp))

    def meeting(self, clauses: Iterable[Clause]) -> Bools:
        """Which segments meet all the clauses."""
        meets = np.ones(self.size, bool)
        for name, values, excludes in clauses:
            codes, column = self.column(name)
            allowed = np.full(len(codes), excludes)
            allowed[[codes[value] for value in values if value in codes]] = not excludes
            meets &= allowed[column]
        return meets


#: A publisher's segments are asked about once for each of its contracts.
_traffic = lru_cache(maxsize=2)(_Traffic)


def _clauses(text: str, names: list[str], problems: list[str]) -> Iterator[Clause]:
    position = 0
    while position < len(text):
        head = _NAME.match(text, position)
        assert head is not None
        written, operator, position = head[1].strip(), head[2], head.end()
        if not operator.endswith("="):
            if written:
                problems.append(
                    f"{written!r} has no = or !=. Write clauses as in {_EXAMPLE}, "
                    "with double quotes around a value that holds a semicolon."
                )
            continue
        values, ending = set(), "|"
        while ending == "|":
            token = _VALUE.match(text, position)
            assert token is not None
            quoted, bare, ending, position = token[1], (token[2] or "").strip(), token[3], token.end()
            if quoted is None and (problem := _slip(written, bare, names)):
                problems.append(problem)
            values.add(_unescape(bare if quoted is None else quoted.replace('""', '"')))
        if (name := _resolve(_unescape(written), names, problems)) is not None:
            yield Clause(name, frozenset(values), operator == "!=")


def _slip(name: str, value: str, names: list[str]) -> str | None:
    """Why an unquoted value is more likely a slip of the pen than a value."""
    if not value:
        return f'{name!r} has an empty value. Remove it, or write "" for traffic with no value.'
    swallowed = any(re.search(rf"(^|[\s,&]){re.escape(other)}\s*!?=", value, re.I) for other in names)
    if swallowed or value[0] == "=":
        return (
            f"the value {value!r} of {name!r} holds an =. Write clauses as in {_EXAMPLE}, "
            "or put the value in double quotes."
        )
    if value[0] in '"“”„':
        return f'the value {value!r} of {name!r} opens a quote. Put plain quotes (") around the whole value.'
    if _BREAK.search(value):
        return (
            f"the value {value!r} of {name!r} holds a line break or a tab. Join values with |, "
            "or put the value in double quotes."
        )
    return None


def _resolve(written: str, names: list[str], problems: list[str]) -> str | None:
    if written in names:
        return written
    alike = [name for name in names if name.strip().casefold() == written.casefold()]
    if len(alike) == 1:
        return alike[0]
    fix = f"Use {' or '.join(nearest_texts(written, names))}, or add" if names else "Add"
    problems.append(f"{written!r} is not a segment column. {fix} it to logs.segment_by.")
    return None


def _conjoin(first: Clause, second: Clause) -> Clause:
    if first.excludes and second.excludes:
        return first._replace(values=first.values | second.values)
    if first.excludes:
        first, second = second, first
    values = first.values - second.values if second.excludes else first.values & second.values
    return first._replace(values=values)


def _escape(text: str) -> str:
    return _SPECIAL.sub(lambda found: f"%{ord(found[0]):02X}", text)


def _unescape(text: str) -> str:
    return _ESCAPED.sub(lambda found: chr(int(found[1], 16)), text)


def _spell(value: str) -> str:
    plain = value and value == value.strip() and not _BREAK.search(value)
    return _escape(value) if plain else f'"{_escape(value)}"'

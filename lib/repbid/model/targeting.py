"""Which traffic a contract may bid on: ``region=CA|NY; ad_unit!=/news/kids/*; age=18..34``.

Every clause must hold. Names are matched without regard to case. A value in double quotes is never a path
or a range, and ``""`` is the missing value. ``%25 %3B %3D %7C %22 %21`` stand for ``% ; = | " !``.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from repbid.arrays import Bools
from repbid.errors import InputError
from repbid.model.clause import Clause
from repbid.model.near_misses import overlooked, unseen_terms
from repbid.model.targeting_syntax import EXAMPLE, read_clauses
from repbid.model.traffic import Traffic
from repbid.model.values import OTHER, SEPARATOR, plain_id

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True)
class Targeting:
    """A condition on a segment's values. ``Targeting()`` is all traffic.

    >>> targeting = Targeting.parse("Region = NY | CA; device!=tablet", ["device", "region"])
    >>> targeting.text
    'device!=tablet;region=CA|NY'
    >>> targeting.matches({"region": "CA", "device": "phone"})
    True
    """

    clauses: tuple[Clause, ...] = ()  #: Sorted by name. Those of one name are merged where that is exact.
    #: The clauses before merging. What may be merged depends on the column, which the logs may yet reveal.
    written: tuple[Clause, ...] = field(default=(), compare=False, repr=False)

    @classmethod
    def parse(
        cls,
        text: str,
        names: Iterable[str],
        *,
        multi_valued: Collection[str] = (),
        ignore_case: Collection[str] = (),
        patterns: bool = True,
    ) -> "Targeting":
        """Read targeting on the segment columns ``names``. Raises ``InputError`` with every problem.

        Without ``patterns`` there are no paths or ranges, as in tables of format 1.
        """
        problems: list[str] = []
        written = tuple(read_clauses(text, list(names), problems, patterns=patterns))
        targeting = cls(written).on(multi_valued=multi_valued, ignore_case=ignore_case)
        for index, first in enumerate(targeting.clauses):
            for second in targeting.clauses[index + 1 :]:
                both = _conjoin(first, second)
                if both is not None and not (both.values or both.has_patterns):
                    problems.append(
                        f"{first.text!r} and {second.text!r} cannot both hold. Join alternatives with |, as "
                        f"in {EXAMPLE}. For a column with several values, set logs.multi_valued."
                    )
        if problems:
            raise InputError(problems)
        return targeting

    def on(self, *, multi_valued: Collection[str] = (), ignore_case: Collection[str] = ()) -> "Targeting":
        """This targeting for logs in which just these columns are multi-valued, or ignore case."""
        written = self.written or self.clauses
        merged: list[Clause] = []
        for raw in written:
            clause = raw.on(multi_valued=raw.name in multi_valued, ignore_case=raw.name in ignore_case)
            if clause.multi_valued and OTHER in clause.paths.union(clause.values, *clause.combinations):
                raise InputError(
                    f"{clause.text} names {OTHER!r}, which in a multi-valued column stands for the values "
                    "that no contract names. Give that value another name."
                )
            for earlier in merged.copy():
                both = _conjoin(earlier, clause)
                if both is not None and (both.values or both.has_patterns):
                    merged.remove(earlier)
                    clause = both
            merged.append(clause)
        return Targeting(tuple(sorted(merged, key=lambda clause: (clause.name, clause.text))), written)

    @property
    def text(self) -> str:
        """The canonical spelling, which ``parse`` reads back."""
        return ";".join(clause.text for clause in self.clauses)

    @property
    def stored_text(self) -> str:
        """``text``, but a value that was written ``17.0`` is there both so and as ``17``.

        A server that knows only table format 1 compares a request's text as it stands.
        """

        def with_written(clause: Clause) -> Clause:
            written = (value for raw in self.written if raw.name == clause.name for value in raw.values)
            return clause._replace(
                values=clause.values | {v for v in written if plain_id(v) in clause.values}
            )

        return ";".join(with_written(clause).text for clause in self.clauses)

    def matches(self, values: Mapping[str, str | Sequence[str] | None]) -> bool:
        """Whether raw values, or a segment's labels, meet every clause. An absent value is ``""``."""
        for clause in self.clauses:
            value = values.get(clause.name) or ""
            if isinstance(value, str):
                holds = clause.holds(value)
            elif clause.multi_valued:
                holds = clause.holds(SEPARATOR.join(value))
            else:
                holds = (all if clause.excludes else any)(map(clause.holds, value))
            if not holds:
                return False
        return True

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
    """``eligibility`` as a dense array, which needs no SciPy."""
    traffic = Traffic(tuple(segment_keys))
    columns = [traffic.meeting(targeting.clauses) for targeting in targetings]
    return np.array(columns, bool).reshape(len(columns), traffic.size).T


def unmatched(targeting: Targeting, segment_keys: Sequence[str]) -> list[str]:
    """A message for each value that no segment has, or for clauses that no segment meets together."""
    if not targeting.clauses or len(segment_keys) == 0:
        return []
    traffic = _traffic(tuple(segment_keys))
    messages = [message for clause in targeting.clauses for message in unseen_terms(clause, traffic)]
    if not messages and not traffic.meeting(targeting.clauses).any():
        return [f"{targeting.text} matches no traffic: each value was seen, but no segment meets it all."]
    return messages


def leaks(targeting: Targeting, segment_keys: Sequence[str]) -> list[str]:
    """A message wherever a clause passes over seen traffic that it was probably meant to cover."""
    return list(overlooked(targeting.clauses, _traffic(tuple(segment_keys)))) if targeting.clauses else []


#: A publisher's segments are asked about once for each of its contracts.
_traffic = lru_cache(maxsize=2)(Traffic)


def _conjoin(first: Clause, second: Clause) -> Clause | None:
    """One clause that means both, if there is one. It lists nothing if they cannot both hold."""
    if first.name != second.name:
        return None
    if first.excludes and second.excludes:
        return first._replace(
            values=first.values | second.values,
            paths=first.paths | second.paths,
            ranges=first.ranges | second.ranges,
        )
    if first.excludes or (first.has_patterns and not second.excludes):
        first, second = second, first
    if first.has_patterns:
        return None
    kept = first._replace(values=frozenset(filter(second.holds, first.values)))
    # An auction with several values can meet one clause by one value, and meet or break the other by another.
    return None if first.multi_valued and (kept.values or not second.excludes) else kept

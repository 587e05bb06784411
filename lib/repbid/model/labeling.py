"""The rule by which a column's raw value, or list of values, becomes a segment's label.

A column with one value is labeled by that value. A multi-valued column has too many combinations for that,
so its label keeps only the values that the publisher's contracts name. Every targeting then gives the same
answer on the label as on the raw values, and labeling a label changes nothing.

``LabelRule.label`` is the reference. The scan of the logs does the same in Spark, from the same fields.
"""

import json
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any
from unicodedata import normalize

from repbid.errors import InputError
from repbid.model.clause import Clause, bounds
from repbid.model.segment import segment_key, segment_values
from repbid.model.targeting import Targeting
from repbid.model.values import OTHER, SEPARATOR, as_number, each_value, is_under, one_value

#: A column's text, or its values one by one.
Raw = str | Iterable[str | None] | None


@dataclass(frozen=True)
class LabelRule:
    """How one column of one publisher is labeled.

    >>> rule = LabelRule(multi_valued=True, values=frozenset({"sports", "7"}))
    >>> rule.label(["sports", "tennis", "7.0"]), rule.label("tennis|golf"), rule.label([])
    ('7|sports', '...', '')
    """

    multi_valued: bool = False
    #: A lone value is its own label, named or not. A key that never has several is then labeled as any other.
    keep_single: bool = False
    ignore_case: bool = False
    values: frozenset[str] = frozenset()  #: The values that a list keeps,
    paths: tuple[str, ...] = ()  #: with those at or under these paths,
    ranges: tuple[tuple[float, float], ...] = ()  #: and the numbers within these bounds, ends included.
    keep_all: bool = False  #: The contracts are not known, so a list keeps every value.

    def label(self, raw: Raw) -> str:
        """The label of one auction's value or values."""
        if not isinstance(raw, str):
            parts = [part for part in raw or () if part is not None]
            if len(parts) > 1 and not self.multi_valued:
                raise InputError(f"{parts!r} is several values. Name its column in logs.multi_valued.")
            raw = SEPARATOR.join(parts)
        if not self.multi_valued:
            return one_value(raw.strip(), self.ignore_case)
        present = each_value(raw, self.ignore_case)
        if not present or (self.keep_single and len(present) == 1):
            return "".join(present)
        kept = sorted(filter(self.keeps, present))
        if not kept or (self.keep_single and len(kept) < len(present)):
            kept.append(OTHER)
        return SEPARATOR.join(kept)

    def keeps(self, value: str) -> bool:
        """Whether a value of a list appears in its label."""
        if self.keep_all or value in self.values or any(is_under(value, path) for path in self.paths):
            return True
        number = as_number(value) if self.ranges else None
        return number is not None and any(low <= number <= high for low, high in self.ranges)

    def naming(self, clauses: Sequence[Clause]) -> "LabelRule":
        """This rule, keeping the values that the clauses list and other spellings of the excluded ones."""
        values = {part for clause in clauses for value in clause.values for part in value.split(SEPARATOR)}
        paths = {path for clause in clauses for path in clause.paths}
        ranges = {span for clause in clauses for span in clause.ranges}
        # A leak can be reported only if the value that leaks is still in the label.
        for value in {value for clause in clauses if clause.excludes for value in clause.values}:
            spellings = value.lower(), value.upper(), value.title(), value.capitalize()
            for spelling in (*spellings, normalize("NFC", value), normalize("NFD", value)):
                values |= each_value(spelling, self.ignore_case)
            if "/" in value.rstrip("/"):
                paths.add(value.rstrip("/"))
        return replace(
            self,
            values=frozenset((values | ranges) - {""}),
            paths=tuple(sorted(paths)),
            ranges=tuple(sorted(set(map(bounds, ranges)))),
        )

    def covers(self, clause: Clause) -> bool:
        """Whether its labels hold all that the clause needs to know."""
        if self.keep_all or not self.multi_valued:
            return True
        values = {part for value in clause.values for part in value.split(SEPARATOR) if part}
        return all(map(self.keeps, values | clause.ranges)) and clause.paths <= set(self.paths)


_PLAIN = LabelRule()


@dataclass(frozen=True)
class Labeling:
    """The rules of one publisher's columns. A column without one has a single value, whose case matters."""

    rules: Mapping[str, LabelRule] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        targetings: Iterable[Targeting] | None,
        *,
        multi_valued: Collection[str] = (),
        keep_single: Collection[str] = (),
        ignore_case: Collection[str] = (),
    ) -> "Labeling":
        """The rules for a publisher with these targetings, or None if they are not known.

        A column in ``keep_single`` is multi-valued too. If it is also in ``multi_valued``, that wins.
        """
        lists = {*multi_valued, *keep_single}
        bound = (targeting.on(multi_valued=lists, ignore_case=ignore_case) for targeting in targetings or ())
        clauses = [clause for targeting in bound for clause in targeting.clauses] if lists else []
        rules = {name: LabelRule(ignore_case=True) for name in ignore_case}
        for name in lists:
            rule = LabelRule(True, name not in multi_valued, name in ignore_case, keep_all=targetings is None)
            rules[name] = rule.naming([clause for clause in clauses if clause.name == name])
        return cls(dict(sorted(rules.items())))

    @property
    def multi_valued(self) -> frozenset[str]:
        """The columns that may hold several values."""
        return frozenset(name for name, rule in self.rules.items() if rule.multi_valued)

    @property
    def ignore_case(self) -> frozenset[str]:
        """The columns whose case is folded."""
        return frozenset(name for name, rule in self.rules.items() if rule.ignore_case)

    def rule(self, name: str) -> LabelRule:
        """One column's rule."""
        return self.rules.get(name, _PLAIN)

    def label(self, name: str, raw: Raw) -> str:
        """The label of one auction's value or values in the column ``name``."""
        return self.rule(name).label(raw)

    def relabel(self, key: str) -> str:
        """The segment to which a key made of raw values belongs."""
        return segment_key({name: self.label(name, raw) for name, raw in segment_values(key).items()})

    def bind(self, targeting: Targeting) -> Targeting:
        """The targeting as it applies to these labels. Raises ``InputError`` if they cannot answer it."""
        bound = targeting.on(multi_valued=self.multi_valued, ignore_case=self.ignore_case)
        for clause in bound.clauses:
            if not self.rule(clause.name).covers(clause):
                raise InputError(
                    f"{clause.text} names values that were dropped when the logs were read, because no "
                    "contract named them then. Read the logs again with this contract in the book."
                )
        return bound

    def needs_format_2(self, targetings: Iterable[Targeting], segment_keys: Iterable[str]) -> bool:
        """Whether a server that compares single values exactly would misread a plan with these rules."""
        if any(
            rule.ignore_case or (rule.multi_valued and not rule.keep_single) for rule in self.rules.values()
        ):
            return True
        clauses = [clause for targeting in targetings for clause in self.bind(targeting).clauses]
        if any(clause.has_patterns for clause in clauses):
            return True
        # A ``keep_single`` column acts as a single-valued one until the logs show a list in it.
        targeted = {clause.name for clause in clauses if clause.multi_valued}
        return bool(targeted) and any(
            name in targeted and (label == OTHER or SEPARATOR in label)
            for key in segment_keys
            for name, label in segment_values(key).items()
        )

    def to_json(self) -> str:
        """A canonical text, which ``from_json`` reads back. An absent bound of a range is null."""

        def plain(rule: LabelRule) -> dict[str, Any]:
            ranges = [[None if math.isinf(end) else end for end in span] for span in rule.ranges]
            return {**vars(rule), "values": sorted(rule.values), "ranges": ranges}

        return json.dumps({name: plain(rule) for name, rule in self.rules.items()}, sort_keys=True)

    @classmethod
    def from_json(cls, text: str | None) -> "Labeling":
        """Read what ``to_json`` wrote. No text means no rules."""

        def rule(plain: dict[str, Any]) -> LabelRule:
            ranges = tuple(
                (-math.inf if low is None else low, math.inf if high is None else high)
                for low, high in plain.pop("ranges")
            )
            values, paths = frozenset(plain.pop("values")), tuple(plain.pop("paths"))
            return LabelRule(**plain, values=values, paths=paths, ranges=ranges)

        return cls({name: rule(plain) for name, plain in json.loads(text or "{}").items()})

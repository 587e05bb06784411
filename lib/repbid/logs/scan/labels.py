"""Turns the logs' text into labels, as ``model.labeling.LabelRule.label`` does for one request.

Lists are cut down before the auctions are counted, since they have too many combinations to count. Single
values are cleaned afterwards, which is once for each histogram and not once for each row.
"""

import hashlib
import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from repbid.logs.fields import segment_roles
from repbid.logs.raw import any_of, trimmed
from repbid.model.labeling import Labeling, LabelRule
from repbid.model.segment import ESCAPES, escape
from repbid.model.targeting import Targeting
from repbid.model.values import NUMBER, OTHER, SEPARATOR, WHOLE_NUMBER, case_table
from repbid.parsing.encodings import WHITE_SPACE
from repbid.settings.logs import LogSettings
from repbid.spark.compat import try_double, valid_utf8

Targetings = Mapping[str, Sequence[Targeting]]


class Labelings(NamedTuple):
    """Every publisher's rules."""

    own: Mapping[str, Labeling]
    default: Labeling  #: For the publishers that have no contract.

    @classmethod
    def of(cls, targetings: Targetings | None, logs: LogSettings, arrays: Collection[str]) -> "Labelings":
        """The rules for a book, or for logs alone. ``arrays`` names the columns whose type is a list."""

        def labeling(named: Sequence[Targeting] | None) -> Labeling:
            lists, keys = {*logs.list_columns, *arrays}, logs.key_value_columns
            return Labeling.of(named, multi_valued=lists, keep_single=keys, ignore_case=logs.ignore_case)

        default = labeling(None if targetings is None else ())
        own = {name: labeling(named) for name, named in (targetings or {}).items() if default.multi_valued}
        return cls({name: rules for name, rules in own.items() if rules != default}, default)

    def get(self, publisher: str) -> Labeling:
        """One publisher's rules."""
        return self.own.get(publisher, self.default)

    @property
    def fingerprint(self) -> str:
        """Changes whenever the same rows could get other labels."""
        texts = [self.default.to_json(), *sorted((name, own.to_json()) for name, own in self.own.items())]
        return hashlib.sha256(repr(texts).encode()).hexdigest()


def labels(logs: LogSettings) -> dict[str, Column]:
    """The ``publisher``, ``segment`` and ``contract_id`` of an auction, as the tables spell them."""

    def clean(role: str, ignore_case: bool = False) -> Column:
        return _one_value(valid_utf8(F.col(role)), ignore_case)

    pairs = []
    for name, role in zip(logs.segment_columns, segment_roles(logs), strict=True):
        value = clean(role, name in logs.ignore_case)
        for character, code in ESCAPES:
            value = F.replace(value, F.lit(character), F.lit(code))
        pairs.append(F.concat(F.lit(escape(name) + "="), value))
    segment = F.concat_ws(";", *pairs) if pairs else F.lit("")
    return {"publisher": clean("publisher"), "segment": segment, "contract_id": clean("contract")}


def with_lists_cut(rows: DataFrame, logs: LogSettings, labelings: Labelings) -> DataFrame:
    """Typed rows whose multi-valued columns keep only the values that their publisher's contracts name."""
    roles = dict(zip(logs.segment_columns, segment_roles(logs), strict=True))
    if not (names := sorted(labelings.default.multi_valued)):
        return rows
    values = {roles[name]: _values(F.col(roles[name]), name in logs.ignore_case) for name in names}
    split = rows.withColumns({**values, "publisher": _one_value(F.col("publisher"))})
    return split.withColumns(
        {roles[name]: _list_label(F.col(roles[name]), name, labelings) for name in names}
    )


def _one_value(text: Column, ignore_case: bool = False) -> Column:
    value = F.regexp_replace(trimmed(text), WHOLE_NUMBER, "$1")
    return F.translate(value, *case_table()) if ignore_case else value


def _values(text: Column, ignore_case: bool) -> Column:
    """The distinct values of a list, which is joined by bars or written as a JSON array."""
    of_json = F.when(text.startswith("["), F.array_join(F.from_json(text, "array<string>"), SEPARATOR))
    # Each step takes the whole text at once: Spark cannot compile a lambda over its values.
    bar, space = re.escape(SEPARATOR), f"[{WHITE_SPACE}]*"
    joined = F.regexp_replace(trimmed(F.coalesce(of_json, text)), space + bar + space, SEPARATOR)
    plain = F.regexp_replace(joined, f"(?<![^{bar}]){WHOLE_NUMBER.strip('^$')}(?![^{bar}])", "$1")
    folded = F.translate(plain, *case_table()) if ignore_case else plain
    return F.array_remove(F.array_distinct(F.split(folded, bar)), "")


def _list_label(values: Column, name: str, labelings: Labelings) -> Column:
    default, rules = labelings.default.rule(name), {p: own.rule(name) for p, own in labelings.own.items()}
    kept = values if default.keep_all else F.filter(values, lambda value: _is_named(value, rules))
    joined, count = F.array_join(F.sort_array(kept), SEPARATOR), F.size(values)
    if default.keep_single:
        marked = F.concat_ws(SEPARATOR, F.sort_array(kept), F.when(F.size(kept) < count, OTHER))
        return F.when(count <= 1, F.array_join(values, "")).otherwise(marked)
    return F.when(count == 0, "").otherwise(F.regexp_replace(joined, "^$", OTHER))


def _is_named(value: Column, rules: Mapping[str, LabelRule]) -> Column:
    """Whether the row's publisher names a value. Texts are looked up with the publisher in front of them."""
    publisher = F.col("publisher")
    owned = F.concat(publisher, F.lit("\0"), value)
    texts = [f"{name}\0{text}" for name, rule in rules.items() for text in sorted(rule.values)]
    tests = [owned.isin(texts)] if texts else []
    if paths := [f"{name}\0{path}/" for name, rule in rules.items() for path in rule.paths]:
        folder = F.concat(owned, F.lit("/"))
        tests.append(F.exists(F.lit(paths), lambda path: folder.startswith(path)))
    if ranges := [(name, *span) for name, rule in rules.items() for span in rule.ranges]:
        number = F.when(value.rlike(NUMBER), try_double(value))
        spans = F.array(
            *(F.struct(F.lit(name), F.lit(float(low)), F.lit(float(high))) for name, low, high in ranges)
        )
        tests.append(
            F.exists(spans, lambda s: (publisher == s["col1"]) & number.between(s["col2"], s["col3"]))
        )
    return any_of(tests)

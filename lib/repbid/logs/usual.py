"""Numbers the labels that most rows have, so that the scan groups by a number and not by several texts.

This is for speed alone. Rows with other labels keep their texts, and the result is the same.
"""

import json
from collections import Counter
from dataclasses import dataclass
from typing import Self

from pyspark.sql import DataFrame

from repbid.logs.sql import literal

#: The rows of the first look at large logs.
GLANCE = 10_000

#: The table has this many slots for each label seen, up to a limit.
_ROOM, _MOST_SLOTS = 16, 2**13


@dataclass(frozen=True)
class Usual:
    """A hash table of labels, to be written into a query as constants."""

    names: list[str]
    slots: dict[int, tuple[int, list[str]]]  #: The hash and the labels in each slot that is taken.
    size: int = 0
    variety: int = 0  #: The most values that one column had.

    @classmethod
    def glance(cls, rows: DataFrame, names: list[str]) -> Self:
        """Take the labels from the first rows. Where two want one slot, the commoner gets it."""
        texts = (f"nvl({name}, '')" for name in names)
        seen = Counter(rows.selectExpr(_hash(names), *texts).limit(GLANCE).collect())
        size = min(_MOST_SLOTS, _ROOM * 2 ** len(seen).bit_length())
        slots = {hashed % size: (hashed, labels) for (hashed, *labels), _ in reversed(seen.most_common())}
        variety = max(len({row[1 + index] for row in seen}) for index in range(len(names)))
        return cls(names, slots, size, variety)

    def numbered(self, rows: DataFrame) -> DataFrame:
        """Add ``usual``: one more than the slot of an auction's labels, or 0 if they have none."""
        if not self.slots:
            return rows.selectExpr("*", "0 AS usual")
        # No hash that falls in a slot equals one more than that slot.
        hashes = [self.slots[slot][0] if slot in self.slots else slot + 1 for slot in range(self.size)]
        slot = f"CAST(hashed & {self.size - 1} AS INT)"
        is_usual = f"fault = 0 AND {_array(hashes, 'BIGINT')}[{slot}] = hashed"
        hashed = rows.selectExpr("*", f"{_hash(self.names)} AS hashed")
        return hashed.selectExpr("*", f"IF({is_usual}, {slot} + 1, 0) AS usual")

    def label(self, name: str) -> str:
        """The text of one label, whether the row has that or its number."""
        if not self.slots:
            return name
        index = self.names.index(name)
        texts = [self.slots[slot][1][index] if slot in self.slots else "" for slot in range(self.size)]
        return f"IF(usual = 0, {name}, {_array(texts, 'STRING')}[usual - 1])"


def _hash(names: list[str]) -> str:
    """Spark's hash passes over nulls, and so would confuse (null, a) with (a, null)."""
    texts = ", ".join(f"nvl({name}, '')" for name in names)
    return f"xxhash64({texts})"


def _array(values: list[int] | list[str], kind: str) -> str:
    """One constant, which costs the planner far less than an expression for each value."""
    return f"from_json({literal(json.dumps(values, separators=(',', ':')))}, 'ARRAY<{kind}>')"

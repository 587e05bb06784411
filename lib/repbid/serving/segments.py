"""Finds an auction's segment in a plan and, where the plan has not seen it, the contracts that may bid."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from repbid.arrays import Bools, Ints
from repbid.errors import InputError
from repbid.model.labeling import Labeling, LabelRule
from repbid.model.segment import UNSEEN, segment_key, segment_values
from repbid.model.targeting import Targeting, matching
from repbid.model.values import SEPARATOR
from repbid.serving.requests import Texts, as_text, refuse_misspelling

#: How many labels, and how many unseen segments, are remembered; and how long each may be.
_REMEMBERED, _LONGEST = 8192, 200


class _Labels(dict[str, str]):
    """The labels of one column's texts, each worked out when it is first asked for."""

    def __init__(self, name: str, rule: LabelRule, planned: Iterable[str]) -> None:
        # The plan's own labels stay as they are, because the first release kept 101.0 apart from 101.
        self.name, self._rule, self._planned = name, rule, frozenset(planned)

    def __missing__(self, raw: Any) -> str:
        if not isinstance(raw, str):  # Only texts are remembered, because True equals 1.
            return self.of(raw)
        text = raw.strip()
        label = text if text in self._planned else self._rule.label(text)
        if len(self) >= _REMEMBERED:
            self.clear()
        if len(raw) <= _LONGEST:
            self[raw] = label
        return label

    def of(self, value: Any) -> str:
        """The label of a value, or of a list of values."""
        texts = value if type(value) is list else as_text(self.name, value)
        if isinstance(texts, str):
            return self[texts]
        # Lists seldom repeat but their values do, so look up each value's label first.
        try:
            labels = set(map(self.__getitem__, texts))
        except TypeError:
            raise InputError(f"{self.name} is {value!r}. Give one value, or a flat list of values.") from None
        if not self._rule.multi_valued and len(labels - {""}) > 1:
            raise InputError(
                f"{self.name} is {list(texts)!r}, but the plan has one value of it in an auction. "
                "Give one, or name it in logs.multi_valued and plan again."
            )
        return self[SEPARATOR.join(filter(None, labels))]


class Targeted(dict[int, bool]):
    """Whether each contract's targeting holds on one unseen segment. It is tested when first asked."""

    def __init__(self, targetings: Sequence[Targeting], labels: Mapping[str, str]) -> None:
        self._targetings, self._labels = targetings, labels

    def __missing__(self, contract: int) -> bool:
        self[contract] = holds = self._targetings[contract].matches(self._labels)
        return holds


class Segments:
    """One publisher's segments, numbered as ``keys`` are."""

    def __init__(
        self, names: tuple[str, ...], keys: Sequence[str], labeling: Labeling, targetings: Sequence[Targeting]
    ) -> None:
        self.names, self._targetings = names, targetings
        #: The number of each segment, by its labels.
        self.known: dict[Any, int] = {self.labels_in(key): n for n, key in enumerate(keys) if key != UNSEEN}
        #: The number of unseen traffic. Without rows for it, this is an extra segment with no curves.
        self.unseen = keys.index(UNSEEN) if UNSEEN in keys else len(keys)
        self._columns = [
            _Labels(name, labeling.rule(name), (labels[i] for labels in self.known))
            for i, name in enumerate(names)
        ]
        self.has_lists = bool(labeling.multi_valued)
        self._targeted: dict[tuple[str, ...], Targeted] = {}

    def labels_in(self, key: str) -> tuple[str, ...]:
        """A segment key's label for each of ``names``."""
        values = segment_values(key)
        return tuple(values.get(name, "") for name in self.names)

    def find(self, request: Mapping[str, Any]) -> tuple[int, Targeted | None]:
        """One auction's segment and, if that is unseen, who targets it."""
        found = []
        for column in self._columns:
            value = request.get(column.name)
            found.append(column[value] if type(value) is str else column.of(value))
        labels = tuple(found)
        if "" in labels:
            refuse_misspelling(tuple(request), self.names)
        if (segment := self.known.get(labels)) is not None:
            return segment, None
        targeted = self._targeted.get(labels)
        if targeted is None:
            targeted = Targeted(self._targetings, dict(zip(self.names, labels, strict=True)))
            if len(self._targeted) >= _REMEMBERED:
                self._targeted.clear()
            if len("".join(labels)) <= _LONGEST:
                self._targeted[labels] = targeted
        return self.unseen, targeted

    def find_many(self, rows: Sequence[Texts]) -> tuple[Ints, Ints, Bools]:
        """Each row's segment, and its row in the matrix of who targets it. Row 0 is for known segments."""
        labels = [row if row in self.known else tuple(map(_Labels.of, self._columns, row)) for row in rows]
        segment = np.array([self.known.get(row, self.unseen) for row in labels], np.int64)
        places: dict[Any, int] = {}
        place = [0 if row in self.known else places.setdefault(row, len(places) + 1) for row in labels]
        targeted = np.ones((1, len(self._targetings)), bool)
        if places:
            keys = [segment_key(dict(zip(self.names, row, strict=True))) for row in places]
            targeted = np.vstack((targeted, matching(self._targetings, keys)))
        return segment, np.array(place, np.int64), targeted

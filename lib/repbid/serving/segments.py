"""Finds an auction's segment in a plan and, where the plan has not seen it, the contracts that may bid."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from repbid.arrays import Bools, Ints
from repbid.errors import InputError
from repbid.model.labeling import Labeling
from repbid.model.segment import UNSEEN, segment_key, segment_values
from repbid.model.targeting import Targeting, matching
from repbid.serving.requests import Texts, values_of

#: How many of the requests that needed labeling are remembered, and how long their values may be.
_REMEMBERED, _LONGEST = 2048, 400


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
        self._rules = [labeling.rule(name) for name in names]
        #: The number of each segment, by its labels.
        self.known: dict[Any, int] = {self.labels_in(key): n for n, key in enumerate(keys) if key != UNSEEN}
        #: The number of unseen traffic. Without rows for it, this is an extra segment with no curves.
        self.unseen = keys.index(UNSEEN) if UNSEEN in keys else len(keys)
        self._remembered: dict[Texts, tuple[int, Targeted | None]] = {}

    def labels_in(self, key: str) -> tuple[str, ...]:
        """A segment key's label for each of ``names``."""
        values = segment_values(key)
        return tuple(values.get(name, "") for name in self.names)

    def find(self, request: Mapping[str, Any]) -> tuple[int, Targeted | None]:
        """One auction's segment and, if that is unseen, who targets it."""
        texts = values_of(request, self.names)
        found = self._remembered.get(texts)
        if found is None:
            labels = self._labels(texts)
            segment = self.known.get(labels, self.unseen)
            named = dict(zip(self.names, labels, strict=True))
            found = segment, Targeted(self._targetings, named) if segment == self.unseen else None
            if len(self._remembered) >= _REMEMBERED:
                self._remembered = {}
            if len(str(texts)) <= _LONGEST:
                self._remembered[texts] = found
        return found

    def find_many(self, rows: Sequence[Texts]) -> tuple[Ints, Ints, Bools]:
        """Each row's segment, and its row in the matrix of who targets it. Row 0 is for known segments."""
        labels = [self._labels(texts) for texts in rows]
        segment = np.array([self.known.get(row, self.unseen) for row in labels], np.int64)
        unseen = np.flatnonzero(segment == self.unseen)
        keys = [segment_key(dict(zip(self.names, labels[i], strict=True))) for i in unseen.tolist()]
        targeted = np.ones((1, len(self._targetings)), bool)
        if keys:
            targeted = np.vstack((targeted, matching(self._targetings, keys)))
        place = np.zeros(len(rows), np.int64)
        place[unseen] = np.arange(1, len(unseen) + 1)
        return segment, place, targeted

    def _labels(self, texts: Texts) -> Any:
        if texts in self.known:  # Labels stay as they are, and the first release kept 101.0 apart from 101.
            return texts
        labels = []
        for name, rule, text in zip(self.names, self._rules, texts, strict=True):
            try:
                labels.append(rule.label(text))
            except InputError:
                raise InputError(
                    f"{name} is {list(text)!r}, but the plan has one value of it in an auction. "
                    "Give one, or name it in logs.multi_valued and plan again."
                ) from None
        return tuple(labels)

"""Decides what must be scanned, given the files that there are and the pieces that earlier scans left.

A piece is a fact about versions of files, and stays true for ever:

- ``seen``: these files were scanned. The same scan's ``span`` pieces say which may have rows on each day.
- ``counts``: the histograms of all the rows that these files have on a day.
- ``points``: what to add to the counts of just these files, to set the heavy prices apart.
  ``won_points`` covers only the auctions that contracts won.

So any mix of pieces is sound, whichever runs wrote them and whichever were killed. A day is the sum of
counts whose files all still exist and do not overlap, and of the new files. If those leave out a known
file, the day is scanned again.
"""

import uuid
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from repbid.logs.auctions import NO_DAY
from repbid.logs.files.listing import LogFile


class CacheEntry(NamedTuple):
    """What a piece is about. ``files`` holds ``LogFile.id``."""

    scan: str
    kind: str
    day: int
    part: int  #: The file's tag in the counts of ``NO_DAY``, which are kept file by file; else 0.
    files: frozenset[int]

    @property
    def name(self) -> str:
        """All but the files, as text."""
        return f"{self.scan}/{self.kind}/{self.day}/{self.part}"

    @classmethod
    def named(cls, name: str, files: Iterable[int]) -> "CacheEntry":
        """The piece with a ``name``."""
        scan, kind, day, part = name.split("/")
        return cls(scan, kind, int(day), int(part), frozenset(files))


class Job(NamedTuple):
    """Files to scan, and the days to take from them."""

    files: list[LogFile]
    days: frozenset[int]


class CacheManifest:
    """One run's account of files and pieces."""

    def __init__(self, files: Sequence[LogFile], pieces: Sequence[CacheEntry], days: Iterable[int]) -> None:
        self.scan = uuid.uuid4().hex
        self.files = {file.id: file for file in files}
        self.days = frozenset(days) | {NO_DAY}
        self.added: list[CacheEntry] = []
        self._stored = sorted(pieces, key=lambda piece: (-len(piece.files), piece.name))
        self._unknown, self._touching = set(self.files), defaultdict[int, set[int]](set)
        self._facts: set[str] = set()
        self._learn(self._stored)
        self._counts: dict[int, list[CacheEntry]] = defaultdict(list)
        covered: dict[int, set[int]] = defaultdict(set)
        known = self.files.keys() - self._unknown
        for piece in self._stored:
            if piece.kind == "counts" and piece.files <= known and piece.files.isdisjoint(covered[piece.day]):
                self._counts[piece.day].append(piece)
                covered[piece.day] |= piece.files
        self._undated = self._touching[NO_DAY] - covered[NO_DAY]
        self._gaps: set[int] = set()
        self._reopen(day for day in self.days - {NO_DAY} if not self._touching[day] <= covered[day])

    def jobs(self) -> list[Job]:
        """The scans that complete every day. No file is in two of them."""
        old = set().union(*(self._touching[day] for day in self._gaps)) - self._undated
        groups = ((self._unknown, self.days), (old, self._gaps), (self._undated, self._gaps | {NO_DAY}))
        return [Job(self._listed(ids), frozenset(days)) for ids, days in groups if ids]

    def job_for(self, days: Collection[int]) -> Job:
        """A scan of all the rows of some days, once every file is known."""
        return Job(self._listed(set().union(*(self._touching[day] for day in days))), frozenset(days))

    def record(self, rows: pa.Table, changed: Mapping[LogFile, int | None], *, additive: bool) -> bool:
        """Note the result of scanning ``jobs()``. False if the result is of no use, and there are new jobs.

        That is so where a day's rows must be seen together, and new files have rows on a day of old ones.
        """
        new, spans = frozenset(self._unknown), self._spans(rows, changed)
        if new:
            facts = [CacheEntry(self.scan, "seen", NO_DAY, 0, new)]
            facts += [
                CacheEntry(self.scan, "span", day, 0, frozenset(ids)) for day, ids in spans.items() if ids
            ]
            self.added += facts
            self._learn(facts)
        self._undated |= spans.get(NO_DAY, set())
        dated = {day for day in self.days - {NO_DAY} if spans.get(day)}
        if new and not additive and any(self._counts[day] for day in dated):
            self._reopen(dated)
            return False
        for day in dated | self._gaps:
            ids = spans.get(day, set()) | (self._touching[day] if day in self._gaps else set())
            self.added.append(CacheEntry(self.scan, "counts", day, 0, frozenset(ids)))
        by_tag = defaultdict(set)
        for id_ in self._undated:
            by_tag[self.files[id_].tag].add(id_)
        self.added += [
            CacheEntry(self.scan, "counts", NO_DAY, tag, frozenset(ids)) for tag, ids in by_tag.items()
        ]
        return True

    def reused(self, priced_from: int) -> list[CacheEntry]:
        """The stored pieces that, with the scan, make up the days."""
        points = {
            piece.day: piece
            for piece in sorted(self._points(), key=lambda piece: piece.kind == "points")
            if piece.day in self.days and (piece.kind == "points" or piece.day < priced_from)
        }
        return [*(piece for day in self.days for piece in self._counts[day]), *points.values()]

    def add_points(self, days: Iterable[int], priced_from: int) -> None:
        """Note that the heavy prices of some days have been looked for."""
        for day in days:
            kind = "points" if day >= priced_from else "won_points"
            self.added.append(CacheEntry(self.scan, kind, day, 0, frozenset(self._touching[day])))

    def stale(self) -> list[CacheEntry]:
        """The stored pieces that no later run is likely to use."""
        renewed = {piece.day for piece in self.added if piece.kind.endswith("points")}
        kept = {piece for pieces in self._counts.values() for piece in pieces}
        kept |= {piece for piece in self._points() if piece.day not in renewed}
        is_fact = {
            piece: piece.kind in ("seen", "span") and piece.scan in self._facts for piece in self._stored
        }
        return [piece for piece in self._stored if piece not in kept and not is_fact[piece]]

    def _points(self) -> list[CacheEntry]:
        return [p for p in self._stored if p.kind.endswith("points") and p.files == self._touching[p.day]]

    def _listed(self, ids: Iterable[int]) -> list[LogFile]:
        return sorted(self.files[id_] for id_ in ids)

    def _reopen(self, days: Iterable[int]) -> None:
        for day in days:
            self._gaps.add(day)
            self._counts[day] = []

    def _learn(self, pieces: Sequence[CacheEntry]) -> None:
        """Take each file's days from the first scan that saw it."""
        news = {}
        for piece in pieces:
            if piece.kind == "seen" and (ids := piece.files & self._unknown):
                news[piece.scan] = ids
                self._unknown -= ids
        for piece in pieces:
            if piece.kind == "span" and piece.scan in news:
                self._touching[piece.day] |= piece.files & news[piece.scan]
        self._facts |= news.keys()

    def _spans(self, rows: pa.Table, changed: Mapping[LogFile, int | None]) -> dict[int, set[int]]:
        """For each day, the new files whose tags lie between the least and the greatest of its rows'.

        A file that changed under the scan is added to the days that it may have reached. The pieces of
        those days then name a version that is gone, and are never used.
        """
        days = rows["day"].cast(pa.int32())
        tags = {id_: self.files[id_].tag for id_ in self._unknown}
        listed = {file.tag for file in self.files.values()}
        is_undated = pc.and_(pc.equal(days, NO_DAY), pc.greater(rows["fault"], 0))
        undated = set(rows["first_tag"].filter(is_undated).to_pylist())
        spans = {NO_DAY: {id_ for id_, tag in tags.items() if tag in undated}}
        ranges = pa.table({"day": days, "low": rows["first_tag"], "high": rows["last_tag"]}).group_by("day")
        for span in ranges.aggregate([("low", "min"), ("high", "max")]).to_pylist():
            day, low, high = span["day"], span["low_min"], span["high_max"]
            if day == NO_DAY:
                continue
            spans[day] = {id_ for id_, tag in tags.items() if low <= tag <= high}
            if not {low, high} <= listed or any(tag and low <= tag <= high for tag in changed.values()):
                spans[day] |= {file.id for file in changed} or self._unknown
        return spans

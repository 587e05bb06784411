"""Decides which files to scan, given the files that exist and the entries that earlier scans cached.

A day is the sum of the new files' counts and of cached counts whose files all still exist and do not
overlap. If that would leave out a known file, the whole day is scanned again.

The day of a replan is the sum of one ``before`` entry whose time is no later than the as-of time, of the rows
that its ``after`` files have between the two times, and of the other files. That sum is the next such entry.

A scanned row does not carry its file's path, only ``LogFile.tag``. So the files that may have rows on a day
are those whose tags lie between the least and the greatest tag of its rows.
"""

import uuid
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import date
from typing import NamedTuple

from repbid.logs.cache.entry import CacheEntry, Day
from repbid.logs.files.listing import LogFile


class AsOf(NamedTuple):
    """The instant at which a replan's logs end."""

    day: date  #: Of the local clock.
    seconds: int  #: Unix time.


class ScanJob(NamedTuple):
    """Files to scan, and the days to take from them."""

    files: list[LogFile]
    days: frozenset[Day]
    since: int | None = None  #: The Unix time of the first rows to take,
    until: int | None = None  #: and of the first rows to leave.


class CacheManifest:
    """Which cached entries one run reuses, which files it scans, and which entries it adds."""

    def __init__(
        self,
        files: Sequence[LogFile],
        stored: Sequence[CacheEntry],
        days: Iterable[date],
        priced_from: date,
        as_of: AsOf | None = None,
    ) -> None:
        """Plan to read ``days``. Those before ``priced_from`` need only volumes and wins."""
        self.as_of = as_of
        self._until = as_of.seconds if as_of else None
        self._priced_from = priced_from
        self.scan = uuid.uuid4().hex
        self.files = {file.id: file for file in files}
        self.days = frozenset[Day]([*days, None])
        self._dates = frozenset(filter(None, self.days - {as_of and as_of.day}))  # The whole days.
        self.added: list[CacheEntry] = []
        self._stored = sorted(stored, key=lambda entry: (-len(entry.files), entry.name))
        self._new_files = set(self.files)  # Those that no scan has seen.
        self._files_on: dict[Day, set[int]] = defaultdict(set)  # Those that may have rows on each day.
        self._useful_scans: set[str] = set()
        self._learn(self._stored)
        self._counts: dict[Day, list[CacheEntry]] = defaultdict(list)  # The stored counts to reuse.
        covered: dict[Day, set[int]] = defaultdict(set)
        known = self.files.keys() - self._new_files
        for entry in self._stored:
            is_enough = entry.kind in ("counts", self._counts_kind(entry.day))
            if is_enough and entry.files <= known and entry.files.isdisjoint(covered[entry.day]):
                self._counts[entry.day].append(entry)
                covered[entry.day] |= entry.files
        self._undated_files = self._files_on[None] - covered[None]
        self._rescanned: set[date] = set()
        self._rescan(day for day in self._dates if not self._files_on[day] <= covered[day])
        self._replan = self._replan_start(as_of, known) if as_of else {}

    def jobs(self) -> list[ScanJob]:
        """The scans that complete every day. No row is wanted by two of them."""
        old = set().union(*(self._files_on[day] for day in self._rescanned)) - self._undated_files
        again = frozenset[Day](self._rescanned)
        groups = ((self._new_files, self.days), (old, again), (self._undated_files, again | {None}))
        jobs = [ScanJob(self._listed(ids), days, None, self._until) for ids, days in groups]
        if self.as_of:
            today, rest = frozenset([self.as_of.day]), self._files_on[self.as_of.day]
            if self._replan:
                before, after = self._replan["before"], self._replan["after"]
                rest = rest - before.files
                if before.tag != self._until:
                    jobs.append(ScanJob(self._listed(after.files), today, before.tag, self._until))
            jobs.append(ScanJob(self._listed(rest), today, None, self._until))
        return [job for job in jobs if job.files]

    def whole_table(self) -> ScanJob:
        """The scan of a table whose files are not known."""
        return ScanJob([], self.days, None, self._until)

    def job_for(self, days: Collection[date]) -> ScanJob:
        """A scan of all the rows of some days. Ask for it after ``record``."""
        ids = set().union(*(self._files_on[day] for day in days))
        return ScanJob(self._listed(ids), frozenset(days), None, self._until)

    def record(
        self,
        tags_by_day: Mapping[date, tuple[int, int]],
        undated_tags: Collection[int],
        changed: Mapping[LogFile, int | None],
        *,
        additive: bool,
        later_tags: tuple[int, int] | None = None,
    ) -> bool:
        """Note what ``jobs()`` found. Returns False if it must be discarded, and ``jobs()`` scanned anew.

        That happens at most once: when rows are not ``additive``, because several make one auction, and a
        new file has rows on a cached day.

        ``tags_by_day`` has the least and greatest file tag among each day's rows, wanted or not.
        ``undated_tags`` has the tags of rejected rows without a day. ``changed`` has the files that changed
        during the scan, each with its present tag. ``later_tags`` has the least and greatest tag among the
        rows that the as-of time cut off.
        """
        is_resumed = any(job.since for job in self.jobs())
        new, spans = frozenset(self._new_files), self._spans(tags_by_day, undated_tags, changed)
        if new:
            facts = [self._entry("seen", None, new)]
            facts += [self._entry("span", day, ids) for day, ids in spans.items() if ids]
            self.added += facts
            self._learn(facts)
        self._undated_files |= spans[None]
        dated = {day for day in self._dates if spans.get(day)}
        if new and not additive and any(self._counts[day] for day in dated):
            self._rescan(dated)
            return False
        for day in dated | self._rescanned:
            ids = self._files_on[day] if day in self._rescanned else spans[day]
            self.added.append(self._entry(self._counts_kind(day), day, ids | spans.get(day, set())))
        by_tag = defaultdict(set)
        for id_ in self._undated_files:
            by_tag[self.files[id_].tag].add(id_)
        self.added += [self._entry("counts", None, ids, tag) for tag, ids in by_tag.items()]
        if self.as_of and additive and self.as_of.day >= self._priced_from:
            self._record_replan(self.as_of, later_tags, is_resumed=is_resumed)
        return True

    def reused(self) -> list[CacheEntry]:
        """The stored entries that, with the scan, make up the days."""
        atoms = {
            entry.day: entry
            for entry in sorted(self._valid_atoms(), key=lambda entry: entry.kind == "atoms")
            if entry.day
            and entry.day in self._dates
            and (entry.kind == "atoms" or entry.day < self._priced_from)
        }
        counts = (entry for day in self._dates | {None} for entry in self._counts[day])
        return [*counts, *atoms.values(), *filter(None, [self._replan.get("before")])]

    def add_atoms(self, days: Iterable[date]) -> None:
        """Note that the heavy prices of some days have been looked for. A replan's day is left open."""
        for day in self._dates.intersection(days):
            kind = "atoms" if day >= self._priced_from else "won_atoms"
            self.added.append(self._entry(kind, day, self._files_on[day]))

    def stale(self) -> list[CacheEntry]:
        """The stored entries that no later run is likely to use."""
        renewed = {entry.day for entry in self.added if entry.kind.endswith("atoms")}
        kept = {entry for entries in self._counts.values() for entry in entries}
        kept |= {entry for entry in self._valid_atoms() if entry.day not in renewed}
        kept |= {e for e in self._stored if e.kind in ("seen", "span") and e.scan in self._useful_scans}
        if not any(entry.kind == "before" for entry in self.added):
            kept |= set(self._replan.values())
        return [entry for entry in self._stored if entry not in kept]

    def _replan_start(self, as_of: AsOf, known: set[int]) -> dict[str, CacheEntry]:
        """The latest ``before`` entry that a replan can start from, and its ``after``, by kind."""
        befores = (e for e in self._stored if (e.kind, e.day) == ("before", as_of.day) and e.files <= known)
        usable = {(e.tag, e.name): e.scan for e in befores if (e.tag or 0) <= as_of.seconds}
        scan = usable[max(usable)] if usable else None
        return {e.kind: e for e in self._stored if e.scan == scan and e.kind in ("before", "after")}

    def _record_replan(self, as_of: AsOf, later_tags: tuple[int, int] | None, *, is_resumed: bool) -> None:
        """Add the ``before`` and ``after`` entries, unless the scan added nothing to the stored ones."""
        files, (low, high) = self._files_on[as_of.day], later_tags or (0, -1)
        stored = self._replan["before"].files if self._replan else frozenset()
        if is_resumed or not files <= stored:
            after = {id_ for id_ in files | stored if low <= self.files[id_].tag <= high}
            if self._replan and not is_resumed:
                after |= self._replan["after"].files
            self.added.append(self._entry("before", as_of.day, files | stored, as_of.seconds))
            self.added.append(self._entry("after", as_of.day, after, as_of.seconds))

    def _counts_kind(self, day: Day) -> str:
        return "volumes" if day and day < self._priced_from else "counts"

    def _entry(self, kind: str, day: Day, ids: Iterable[int], tag: int | None = None) -> CacheEntry:
        return CacheEntry(self.scan, kind, day, tag, frozenset(ids))

    def _valid_atoms(self) -> list[CacheEntry]:
        return [e for e in self._stored if e.kind.endswith("atoms") and e.files == self._files_on[e.day]]

    def _listed(self, ids: Iterable[int]) -> list[LogFile]:
        return sorted(self.files[id_] for id_ in ids)

    def _rescan(self, days: Iterable[date]) -> None:
        for day in days:
            self._rescanned.add(day)
            self._counts[day] = []

    def _learn(self, entries: Sequence[CacheEntry]) -> None:
        """Take each file's days from the first scan that saw it."""
        first_seen = {}
        for entry in entries:
            if entry.kind == "seen" and (ids := entry.files & self._new_files):
                first_seen[entry.scan] = ids
                self._new_files -= ids
        for entry in entries:
            if entry.kind == "span" and entry.scan in first_seen:
                self._files_on[entry.day] |= entry.files & first_seen[entry.scan]
        self._useful_scans |= first_seen.keys()

    def _spans(
        self,
        tags_by_day: Mapping[date, tuple[int, int]],
        undated_tags: Collection[int],
        changed: Mapping[LogFile, int | None],
    ) -> dict[Day, set[int]]:
        """For each day, the new files whose tags lie between the least and the greatest of its rows' tags.

        A file that changed during the scan is added to the days that it may have reached. The entries of
        those days then name a version that is gone, and are never used.
        """
        tags = {id_: self.files[id_].tag for id_ in self._new_files}
        listed = {file.tag for file in self.files.values()}
        spans: dict[Day, set[int]] = {None: {id_ for id_, tag in tags.items() if tag in undated_tags}}
        for day, (low, high) in tags_by_day.items():
            spans[day] = {id_ for id_, tag in tags.items() if low <= tag <= high}
            if not {low, high} <= listed or any(tag and low <= tag <= high for tag in changed.values()):
                spans[day] |= {file.id for file in changed} or self._new_files
        return spans

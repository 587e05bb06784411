"""The entries of the cache of histograms.

An entry states a fact about exact versions of some files, so it never becomes false. Any mix of entries is
therefore sound, whichever runs wrote them and whichever were killed. The kinds of entry are:

- ``seen``: these files were scanned.
- ``span``: of the files that the same scan saw, these may have rows on this day.
- ``counts``: the histograms of all the rows that these files have on this day.
  ``volumes`` is the same without the prices of auctions that no contract won, for a day before the lookback.
- ``atoms``: what to add to the counts of exactly these files, to give each heavy price a cell of its own.
  ``won_atoms`` does so only for the auctions that contracts won.
- ``before``: for a replan, the histograms of the rows that these files have on this day before a time. The
  same scan's ``after`` entry names those of the files that may also have rows from that time on.
"""

from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

#: None is the day of rows whose time is unreadable. They are counted file by file.
Day = date | None


class CacheEntry(NamedTuple):
    """Says which files, and which day of them, some rows of the cache were counted from."""

    scan: str  #: Names the run that wrote it.
    kind: str
    day: Day
    #: For the counts of rows without a day, ``LogFile.tag`` of their files. For ``before`` and ``after``, the
    #: Unix time.
    tag: int | None
    files: frozenset[int]  #: ``LogFile.id`` of each file.

    @property
    def name(self) -> str:
        """All but the files, joined by slashes: ``scan/counts/2026-06-01`` or ``scan/counts/TAG``."""
        return "/".join(str(part) for part in (self.scan, self.kind, self.day, self.tag) if part is not None)

    @classmethod
    def named(cls, name: str, files: Iterable[int]) -> "CacheEntry":
        """Rebuild an entry from its ``name`` and its files."""
        scan, kind, *rest = name.split("/")
        day = date.fromisoformat(rest.pop(0)) if rest and "-" in rest[0][1:] else None
        return cls(scan, kind, day, int(rest[0]) if rest else None, frozenset(files))

"""The passes that Spark makes over the rows."""

from collections.abc import Collection, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame

from repbid.logs import counting, labels, limits
from repbid.logs.auctions import NO_DAY, auctions, checked_rows
from repbid.logs.cache.manifest import CacheManifest, ScanJob
from repbid.logs.collected import Publishers, merge
from repbid.logs.files.dataset import LogDataset
from repbid.logs.files.listing import LogFile, changed
from repbid.logs.histograms import SCHEMA, coarsened, histograms
from repbid.logs.layouts import is_additive
from repbid.logs.points import corrections, spikes
from repbid.logs.sources import sources
from repbid.logs.times import EPOCH, epoch_day
from repbid.settings import Settings
from repbid.spark import light_work

#: Files of fewer bytes than this take less time to scan than a Delta commit, and fit any driver.
SMALL = 32 * 2**20

#: Files of fewer bytes than this are scanned sooner than Spark can compile the scan.
TINY = 2**18


class Counts(NamedTuple):
    """What the first pass found."""

    collected: pa.Table
    whole: DataFrame | None = None  #: The same in Spark, with the prices of old days too.


@dataclass
class Scanner:
    """Scans what a ledger asks for. What it persists in Spark is released with ``cleanup``."""

    archive: LogDataset
    settings: Settings
    priced_from: date
    cleanup: ExitStack
    caching: bool
    files_read: set[LogFile] = field(default_factory=set)

    def counts(self, ledger: CacheManifest) -> Counts:
        """The histograms of the rows that no stored piece covers."""
        while True:  # The ledger turns a result down once at most: after that, it knows every file.
            jobs = ledger.jobs() if self.archive.files else [ScanJob([], ledger.days)]
            with self._mode(jobs):
                counts = self._count(jobs)
            files = [file for job in jobs for file in job.files]
            moved = changed(self.archive.spark, files) if self.caching and files else {}
            if ledger.record(*_tags(counts.collected), moved, additive=is_additive(self.settings.logs)):
                return counts

    def points(self, rows: pa.Table, ledger: CacheManifest) -> pa.Table:
        """What to add to histograms, after a second look at the days that seem to hide a heavy price."""
        publishers, logs = Publishers(rows), self.settings.logs
        found = [bins for name in publishers if (bins := spikes(merge(publishers.rows(name)))).num_rows]
        if not found:
            return SCHEMA.empty_table()
        bins = pa.concat_tables(found).combine_chunks()
        job = ledger.job_for(days_of(bins))
        if logs.format == "openrtb":  # The responses may be in any file.
            job = job._replace(files=self.archive.files)
        with self._mode([job]):
            if (checked := self._checked([job], every_day=False)) is None:
                return SCHEMA.empty_table()
            return corrections(auctions(checked, logs), bins, logs).toArrow().cast(SCHEMA)

    def _count(self, jobs: Sequence[ScanJob]) -> Counts:
        rows, logs = self._checked(jobs, every_day=self.caching), self.settings.logs
        if rows is None:
            return Counts(SCHEMA.empty_table())
        is_large, whole = self._bytes(jobs) >= SMALL, None
        if is_large:
            seen = labels.glance(rows, logs)
            limits.check_early(rows, seen, self.settings)
            # A second pass costs too much where it must parse lines, or put an auction's rows together.
            if (logs.format == "parquet" or self.archive.table is not None) and is_additive(logs):
                whole = self._by_hash(rows, seen)
        if whole is None:
            whole = self._by_texts(rows, is_large=is_large)
        return Counts(coarsened(whole, self.priced_from).toArrow().cast(SCHEMA), whole)

    def _by_hash(self, rows: DataFrame, seen: pa.Table) -> DataFrame | None:
        logs = self.settings.logs
        counted = self._persisted(counting.by_hash(rows, logs))
        if (found := labels.hashes(counted)) is None:
            counted.unpersist()
            return None
        whole = histograms(counted.join(labels.texts(rows, seen, found, logs), "hashed", "left"), logs)
        if not limits.allow(found.num_rows, pc.sum(found["cells"], min_count=0).as_py(), self.settings):
            limits.check_in_spark(coarsened(whole, self.priced_from), self.settings)
        return whole

    def _by_texts(self, rows: DataFrame, *, is_large: bool) -> DataFrame:
        logs = self.settings.logs
        whole = histograms(counting.by_texts(auctions(rows, logs), logs), logs)
        if is_large or self.caching:
            self._persisted(whole)
        if is_large:
            limits.check_in_spark(coarsened(whole, self.priced_from), self.settings)
        return whole

    def _persisted(self, frame: DataFrame) -> DataFrame:
        self.cleanup.callback(frame.persist().unpersist)
        return frame

    def _checked(self, jobs: Sequence[ScanJob], *, every_day: bool) -> DataFrame | None:
        self.files_read.update(file for job in jobs for file in job.files)
        parts = [
            (source, {epoch_day(day) if day else NO_DAY for day in job.days})
            for job in jobs
            for source in sources(self.archive, job.files)
        ]
        return checked_rows(parts, self.settings, every_day=every_day) if parts else None

    def _bytes(self, jobs: Sequence[ScanJob]) -> float:
        return (
            sum(file.size for job in jobs for file in job.files) if self.archive.files else self.archive.size
        )

    def _mode(self, jobs: Sequence[ScanJob]) -> AbstractContextManager[None]:
        return light_work(self.archive.spark) if self._bytes(jobs) < TINY else nullcontext()


def days_of(rows: pa.Table) -> Collection[date]:
    """The days that have histograms."""
    return pc.unique(rows["day"]).to_pylist()


def _tags(rows: pa.Table) -> tuple[dict[date, tuple[int, int]], set[int]]:
    undated = pc.and_(pc.equal(rows["day"], EPOCH), pc.greater(rows["fault"], 0))
    spans = rows.group_by("day").aggregate([("first_tag", "min"), ("last_tag", "max")]).to_pylist()
    by_day = {s["day"]: (s["first_tag_min"], s["last_tag_max"]) for s in spans if s["day"] != EPOCH}
    return by_day, set(rows["first_tag"].filter(undated).to_pylist())

"""Runs the scans that a cache manifest asks for, and brings their counts to the driver."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from datetime import date

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame

from repbid.errors import InputError
from repbid.logs.cache.manifest import CacheManifest, ScanJob
from repbid.logs.collected import Publishers, merge, of_kind
from repbid.logs.files.listing import LogFile
from repbid.logs.formats import format_of
from repbid.logs.histograms import LATER, PRICES, SCHEMA, coarsened
from repbid.logs.scan import aggregate, limits, price_atoms
from repbid.logs.scan.labels import Labelings, with_lists_cut
from repbid.logs.scan.normalize import auctions, normalized, union
from repbid.logs.scan.times import Clock
from repbid.logs.sources import Sources, list_columns
from repbid.settings import Settings
from repbid.spark import light_work
from repbid.spark.compat import to_arrow
from repbid.words import some

#: Files of fewer bytes than this are scanned sooner than Spark can compile the scan.
TINY = 2**18

#: Files of more bytes than this are worth a look at their first rows, in case the scan would be in vain.
LARGE = 2**30


@dataclass
class Scanner:
    """The scans of one read."""

    sources: Sources
    settings: Settings
    clock: Clock
    priced_from: date
    labelings: Labelings
    caching: bool
    files_read: set[LogFile] = field(default_factory=set)

    def counts(self, manifest: CacheManifest) -> pa.Table:
        """The histograms of the rows that no cache entry covers."""
        is_additive = not (self._has_bid_rows or self.settings.logs.unique_by)
        while True:  # The manifest turns a result down once at most: after that, it knows every file.
            jobs = manifest.jobs() if self.sources.dataset.files else [manifest.whole_table()]
            counts = self._count(jobs)
            files = [file for job in jobs for file in job.files]
            moved = self.sources.dataset.changed(files) if self.caching and files else {}
            later = _tags_by_day(of_kind(counts, LATER)).values()
            tags = _tags_by_day(counts), _undated_tags(counts)
            if manifest.record(*tags, moved, additive=is_additive, later_tags=next(iter(later), None)):
                return counts

    def atoms(self, histograms: pa.Table, manifest: CacheManifest) -> pa.Table:
        """What to add to histograms, after a second scan of the days that seem to hide a heavy price."""
        publishers, logs = Publishers(histograms), self.settings.logs
        spikes = (price_atoms.spikes(merge(of_kind(publishers.rows(name), PRICES))) for name in publishers)
        if not (found := [bins for bins in spikes if bins.num_rows]):
            return SCHEMA.empty_table()
        bins = pa.concat_tables(found).combine_chunks()
        job = manifest.job_for(pc.unique(bins["day"]).to_pylist())
        if format_of(logs).spans_files:
            job = job._replace(files=self.sources.dataset.files)
        if (rows := self.rows([job], every_day=False)) is None:
            return SCHEMA.empty_table()
        with self._mode([job]):
            return to_arrow(price_atoms.corrections(self._auctions(rows), bins, logs)).cast(SCHEMA)

    def rows(self, jobs: Sequence[ScanJob], *, every_day: bool) -> DataFrame | None:
        """The typed rows of the jobs' files, as ``normalize`` describes them. None if all are empty."""
        logs, frames = self.settings.logs, list[DataFrame]()
        for job in jobs:
            self.files_read.update(job.files)
            sources = self.sources.of(job.files)
            if late := list_columns(sources, logs) - self.labelings.default.multi_valued:
                raise InputError(
                    f"{logs.name} has lists in {some(sorted(late))}. Add that to logs.multi_valued."
                )
            frames += normalized(sources, job, logs, self.clock, every_day=every_day)
        return with_lists_cut(union(frames), logs, self.labelings) if frames else None

    def _count(self, jobs: Sequence[ScanJob]) -> pa.Table:
        if (rows := self.rows(jobs, every_day=self.caching)) is None:
            return SCHEMA.empty_table()
        if self._bytes(jobs) >= LARGE:
            limits.check_first_rows(rows, self.settings)
        histograms = aggregate.histograms(self._auctions(rows), self.settings.logs)
        with self._mode(jobs):
            return to_arrow(coarsened(histograms, self.priced_from)).cast(SCHEMA)

    def _auctions(self, rows: DataFrame) -> DataFrame:
        return auctions(rows, self.settings.logs, has_bid_rows=self._has_bid_rows)

    @property
    def _has_bid_rows(self) -> bool:
        return bool(self.settings.logs.auction_by or format_of(self.settings.logs).defaults.auction_by)

    def _bytes(self, jobs: Sequence[ScanJob]) -> float:
        return (
            sum(f.size for job in jobs for f in job.files)
            if self.sources.dataset.files
            else self.sources.dataset.size
        )

    def _mode(self, jobs: Sequence[ScanJob]) -> AbstractContextManager[None]:
        return light_work(self.sources.dataset.spark) if self._bytes(jobs) < TINY else nullcontext()


def _tags_by_day(counts: pa.Table) -> dict[date, tuple[int, int]]:
    """The least and greatest file tag of each day's rows."""
    spans = counts.group_by("day").aggregate([("first_tag", "min"), ("last_tag", "max")]).to_pylist()
    return {span["day"]: (span["first_tag_min"], span["last_tag_max"]) for span in spans if span["day"]}


def _undated_tags(counts: pa.Table) -> set[int]:
    """The file tags of the rejects that have no day."""
    is_undated = pc.and_(pc.is_null(counts["day"]), pc.greater(counts["fault"], 0))
    return set(counts["first_tag"].filter(is_undated).to_pylist())

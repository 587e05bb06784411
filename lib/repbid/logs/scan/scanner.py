"""Runs the scans that a cache manifest asks for, and brings their counts to the driver."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from datetime import date

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from repbid.logs.cache.manifest import CacheManifest, ScanJob
from repbid.logs.collected import Publishers, merge
from repbid.logs.fields import wanted_columns
from repbid.logs.files.dataset import LogDataset
from repbid.logs.files.listing import LogFile, changed
from repbid.logs.formats import format_of
from repbid.logs.histograms import SCHEMA, coarsened
from repbid.logs.raw import RawFrame, file_tag, finder
from repbid.logs.scan import aggregate, limits, price_atoms
from repbid.logs.scan.normalize import auctions, normalized, union
from repbid.logs.scan.times import Clock
from repbid.settings import Settings
from repbid.spark import light_work
from repbid.spark.compat import to_arrow

#: Files of fewer bytes than this are scanned sooner than Spark can compile the scan.
TINY = 2**18

#: Files of more bytes than this are worth a look at their first rows, in case the scan would be in vain.
LARGE = 2**30


@dataclass
class Scanner:
    """The scans of one read."""

    dataset: LogDataset
    settings: Settings
    clock: Clock
    priced_from: date
    caching: bool
    files_read: set[LogFile] = field(default_factory=set)

    def counts(self, manifest: CacheManifest) -> pa.Table:
        """The histograms of the rows that no cache entry covers."""
        is_additive = not (self._has_bid_rows or self.settings.logs.unique_by)
        while True:  # The manifest turns a result down once at most: after that, it knows every file.
            jobs = manifest.jobs() if self.dataset.files else [ScanJob([], manifest.days)]
            counts = self._count(jobs)
            files = [file for job in jobs for file in job.files]
            moved = changed(self.dataset.spark, files) if self.caching and files else {}
            if manifest.record(*_file_tags(counts), moved, additive=is_additive):
                return counts

    def atoms(self, histograms: pa.Table, manifest: CacheManifest) -> pa.Table:
        """What to add to histograms, after a second scan of the days that seem to hide a heavy price."""
        publishers, logs = Publishers(histograms), self.settings.logs
        spikes = (price_atoms.spikes(merge(publishers.rows(name))) for name in publishers)
        if not (found := [bins for bins in spikes if bins.num_rows]):
            return SCHEMA.empty_table()
        bins = pa.concat_tables(found).combine_chunks()
        job = manifest.job_for(pc.unique(bins["day"]).to_pylist())
        if format_of(logs).spans_files:
            job = job._replace(files=self.dataset.files)
        if (rows := self.rows([job], every_day=False)) is None:
            return SCHEMA.empty_table()
        with self._mode([job]):
            return to_arrow(price_atoms.corrections(self._auctions(rows), bins, logs)).cast(SCHEMA)

    def rows(self, jobs: Sequence[ScanJob], *, every_day: bool) -> DataFrame | None:
        """The typed rows of the jobs' files, as ``normalize`` describes them. None if all are empty."""
        logs, frames = self.settings.logs, list[DataFrame]()
        form = format_of(logs)
        for job in jobs:
            self.files_read.update(job.files)
            sources = ((raw, form.fields(raw, logs, form.defaults)) for raw in self._raw_frames(job.files))
            frames += normalized(sources, job.days, logs, self.clock, every_day=every_day)
        return union(frames) if frames else None

    def _raw_frames(self, files: list[LogFile]) -> list[RawFrame]:
        dataset, logs = self.dataset, self.settings.logs
        if dataset.table is None:
            form = format_of(logs)
            wanted = wanted_columns(logs, form.defaults)
            groups = dataset.groups(files, form.sniff, wanted)
            return [form.load(dataset.spark, group, wanted, logs) for group in groups]
        if (rows := dataset.table_rows(files)) is None:
            return []
        tag = file_tag() if files else F.lit(0).cast("long")
        return [RawFrame(logs.name, rows, finder(logs.name, rows.schema), tuple(rows.columns), tag=tag)]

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
        return sum(f.size for job in jobs for f in job.files) if self.dataset.files else self.dataset.size

    def _mode(self, jobs: Sequence[ScanJob]) -> AbstractContextManager[None]:
        return light_work(self.dataset.spark) if self._bytes(jobs) < TINY else nullcontext()


def _file_tags(counts: pa.Table) -> tuple[dict[date, tuple[int, int]], set[int]]:
    """The least and greatest file tag of each day's rows, and the tags of the rejects that have no day."""
    spans = counts.group_by("day").aggregate([("first_tag", "min"), ("last_tag", "max")]).to_pylist()
    undated = counts["first_tag"].filter(pc.and_(pc.is_null(counts["day"]), pc.greater(counts["fault"], 0)))
    by_day = {span["day"]: (span["first_tag_min"], span["last_tag_max"]) for span in spans if span["day"]}
    return by_day, set(undated.to_pylist())

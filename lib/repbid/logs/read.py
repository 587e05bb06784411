"""Reads the logs of a range of days: the whole way from files to cells, top to bottom."""

import math
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import date

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame, SparkSession

from repbid.cells import Cells
from repbid.errors import StoreError
from repbid.logs import limits
from repbid.logs.auctions import SKIPPED, auctions, checked_rows
from repbid.logs.cache import Cache, Overtaken
from repbid.logs.collected import Publishers, merge
from repbid.logs.engine import scanning
from repbid.logs.files import LogFile, unchanged
from repbid.logs.histograms import COLUMNS, coarsened, histograms, label_columns
from repbid.logs.layouts import is_additive
from repbid.logs.ledger import Job, Ledger
from repbid.logs.points import corrections, spikes
from repbid.logs.rejects import review_rejects
from repbid.logs.review import check_text, notes
from repbid.logs.sources import Archive
from repbid.logs.times import epoch_day
from repbid.logs.usual import Usual
from repbid.progress import log
from repbid.settings import Settings
from repbid.store.delta import Warehouse
from repbid.store.schemas.cache import HISTOGRAMS

#: Files of fewer bytes than this take less time to scan than a Delta commit, and fit any driver.
SMALL = 32 * 2**20

_SCHEMA = pa.schema(HISTOGRAMS.body.field(name) for name in COLUMNS)


@dataclass(frozen=True)
class Logs:
    """The histograms of a range of days, and an account of how they were read."""

    publishers: Mapping[str, Cells]
    rows: int = 0  #: The rows of those days that were scanned, rejects included.
    rejects: Mapping[str, int] = field(default_factory=dict)  #: By reason, whether scanned or cached.
    samples: tuple[str, ...] = ()
    files_read: int = 0
    files_reused: int = 0
    warnings: tuple[str, ...] = ()


def read_logs(
    spark: SparkSession,
    settings: Settings,
    first: date,
    stop: date,
    *,
    priced_from: date,
    cache: Warehouse | None,
) -> Logs:
    """Reduce the auctions from ``first`` up to but not including ``stop`` to histograms.

    Before ``priced_from``, auctions that no contract won keep their volume alone. Apart from that, a day's
    cells depend on its rows and on nothing else. Raises ``InputError`` if the logs are not fit to plan from.
    """
    days = range(epoch_day(first), epoch_day(stop))
    # A response may be in any file, so what an OpenRTB file adds to a day is not a fact about that file.
    can_cache = cache is not None and settings.logs.format != "openrtb"
    least_bytes = {"auto": SMALL, "always": 0, "never": math.inf}[
        settings.logs.cache if can_cache else "never"
    ]
    with scanning(spark, settings), ExitStack() as cleanup:
        archive = Archive.open(spark, settings.logs, least_bytes=least_bytes)
        if cache and archive.files and sum(file.size for file in archive.files) >= least_bytes:
            schema = "" if archive.table is None else archive.table.schema.simpleString()
            try:
                return _Reading(
                    archive, settings, days, priced_from, Cache(cache, settings, schema), cleanup
                ).run()
            except Overtaken:
                log.info("Another run changed the cached histograms; scanning all the logs")
        return _Reading(archive, settings, days, priced_from, None, cleanup).run()


@dataclass
class _Reading:
    archive: Archive
    settings: Settings
    days: range
    priced_from: date
    cache: Cache | None
    cleanup: ExitStack
    read: set[LogFile] = field(default_factory=set)

    def run(self) -> Logs:
        archive, settings, cache, priced_from = (
            self.archive,
            self.settings,
            self.cache,
            epoch_day(self.priced_from),
        )
        ledger = Ledger(archive.files, cache.pieces() if cache else [], self.days)
        additive = is_additive(settings.logs)
        counts, fresh = self._scan(ledger.jobs() if archive.files else [Job([], ledger.days)])
        if not ledger.record(fresh, additive=additive):
            counts, fresh = self._scan(ledger.jobs())
            ledger.record(fresh, additive=additive)

        rows, reused = fresh, ledger.reused(priced_from)
        if cache and reused:
            rows = pa.concat_tables([fresh, cache.read(reused, str(self.priced_from)).cast(_SCHEMA)])
        good = _where(rows, pc.equal(rows["fault"], 0))
        check_text(good, archive)
        rejects = review_rejects(
            rows.filter(pc.greater(rows["fault"], 0)), _rows(good), settings.logs, archive.file_of
        )
        limits.check_collected(good, archive.spark.createDataFrame, settings)

        settled = [piece.day for piece in reused if piece.kind != "counts"]
        unsettled = _where(
            good, pc.invert(pc.is_in(good["day"].cast(pa.int32()), pa.array(settled, pa.int32())))
        )
        points = self._points(unsettled, ledger)
        ledger.add_points(pc.unique(unsettled["day"].cast(pa.int32())).to_pylist(), priced_from)
        if cache and ledger.added:
            self._keep(cache, ledger, fresh, counts, points)
        return Logs(
            publishers=Publishers(good if points is None else pa.concat_tables([good, points])),
            rows=_rows(fresh.select(["rows"]).filter(pc.not_equal(fresh["fault"], SKIPPED))),
            rejects=rejects.counts,
            samples=rejects.samples,
            files_read=len(self.read),
            files_reused=len(archive.files) - len(self.read),
            warnings=tuple(dict.fromkeys([*archive.warnings, *notes(rows, rejects, settings.logs)])),
        )

    def _checked(self, jobs: Sequence[Job], *, every_day: bool) -> DataFrame | None:
        self.read.update(file for job in jobs for file in job.files)
        parts = [(source, job.days) for job in jobs for source in self.archive.sources(job.files)]
        return checked_rows(parts, self.settings, every_day=every_day) if parts else None

    def _scan(self, jobs: Sequence[Job]) -> tuple[DataFrame | None, pa.Table]:
        """The one pass over the rows: its histograms in Spark, in full, and on the driver."""
        rows, logs = self._checked(jobs, every_day=self.cache is not None), self.settings.logs
        if rows is None:
            return None, _SCHEMA.empty_table()
        is_large = not self.archive.files or sum(file.size for job in jobs for file in job.files) >= SMALL
        usual = Usual.glance(rows, label_columns(logs)) if is_large else Usual([], {})
        limits.check_early(rows, usual.variety, self.settings)
        counts = histograms(auctions(rows, logs), logs, usual)
        if is_large or self.cache:
            self.cleanup.callback(counts.persist().unpersist)
        if is_large:
            limits.check_in_spark(counts, self.settings, str(self.priced_from))
        return counts, coarsened(counts, str(self.priced_from)).toArrow().cast(_SCHEMA)

    def _points(self, rows: pa.Table, ledger: Ledger) -> pa.Table | None:
        """A second look at the days that seem to have a heavy price inside a bin."""
        publishers = Publishers(rows)
        found = [bins for name in publishers if (bins := spikes(merge(publishers.rows(name)))).num_rows]
        if not found:
            return None
        bins = pa.concat_tables(found).combine_chunks()
        job = ledger.job_for(pc.unique(bins["day"].cast(pa.int32())).to_pylist())
        checked, logs = self._checked([job], every_day=False), self.settings.logs
        assert checked is not None
        points = corrections(auctions(checked, logs), bins, logs).toArrow().cast(_SCHEMA)
        return points if points.num_rows else None

    def _keep(
        self, cache: Cache, ledger: Ledger, fresh: pa.Table, counts: DataFrame | None, points: pa.Table | None
    ) -> None:
        """Store the pieces, unless a file changed under the scan: they would pass for its old version's."""
        read, tags = (
            sorted(self.read),
            {*pc.unique(fresh["first_tag"]).to_pylist(), *pc.unique(fresh["last_tag"]).to_pylist()},
        )
        if read and not (tags <= {file.tag for file in read} and unchanged(self.archive.spark, read)):
            self.archive.warnings.append(
                "Log files changed while they were read, so no histograms were kept."
            )
            return
        try:
            cache.write(ledger, counts, points)
        except StoreError as error:
            self.archive.warnings.append(f"The histograms were not kept for the next run. {error}")


def _where(rows: pa.Table, keep: pa.ChunkedArray) -> pa.Table:
    """Filter without a copy where nothing is left out."""
    return rows if pc.all(keep).as_py() else rows.filter(keep)


def _rows(histograms: pa.Table) -> int:
    return pc.sum(histograms["rows"]).as_py() or 0

"""Reads the logs of a range of days: the whole way from files to cells, top to bottom."""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import date, timedelta

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import SparkSession

from repbid.errors import StoreError
from repbid.logs import limits
from repbid.logs.auctions import SKIPPED
from repbid.logs.cache.manifest import CacheManifest
from repbid.logs.cache.store import EntryGone, HistogramCache
from repbid.logs.collected import Publishers
from repbid.logs.engine import scanning
from repbid.logs.files.dataset import LogDataset
from repbid.logs.rejects import review_rejects
from repbid.logs.review import check_text, notes
from repbid.logs.scan import SMALL, Scanner, days_of
from repbid.model.histogram import Cells
from repbid.progress import log
from repbid.settings import Settings
from repbid.store.delta import Warehouse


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
    days, logs = [first + timedelta(n) for n in range((stop - first).days)], settings.logs
    # A response may be in any file, so what an OpenRTB file adds to a day is not a fact about that file.
    policy = "never" if cache is None or logs.format == "openrtb" else logs.cache
    least_bytes = {"auto": SMALL, "always": 0, "never": math.inf}[policy]
    with scanning(spark, settings), ExitStack() as cleanup:
        archive = LogDataset.open(spark, logs, least_bytes=least_bytes)
        if cache and archive.files and archive.size >= least_bytes:
            schema = "" if archive.table is None else archive.table.schema.simpleString()
            scanner = Scanner(archive, settings, priced_from, cleanup, caching=True)
            try:
                return _read(scanner, days, HistogramCache(cache, settings, schema))
            except EntryGone:
                log.info("Another run changed the cached histograms; scanning all the logs")
        return _read(Scanner(archive, settings, priced_from, cleanup, caching=False), days, None)


def _read(scanner: Scanner, days: list[date], cache: HistogramCache | None) -> Logs:
    archive, settings, priced_from = scanner.archive, scanner.settings, scanner.priced_from
    ledger = CacheManifest(archive.files, cache.entries() if cache else [], days)
    counts = scanner.counts(ledger)
    rows = fresh = counts.collected
    reused = ledger.reused(priced_from)
    if cache and reused:
        rows = pa.concat_tables([fresh, cache.read(reused, scanner.priced_from)])

    good, bad = _where(rows, pc.equal(rows["fault"], 0)), _where(rows, pc.greater(rows["fault"], 0))
    check_text(good, archive)
    rejects = review_rejects(bad, _log_rows(good), settings.logs, archive.file_of)
    limits.check_collected(good, archive.spark.createDataFrame, settings)

    settled = pa.array([piece.day for piece in reused if piece.kind != "counts"], pa.date32())
    unsettled = _where(good, pc.invert(pc.is_in(good["day"], settled)))
    points = scanner.points(unsettled, ledger)
    ledger.add_atoms(days_of(unsettled), priced_from)
    if cache and ledger.added:
        try:
            cache.write(ledger, counts, points)
        except StoreError as error:
            archive.warnings.append(f"The histograms were not kept for the next run. {error}")
    return Logs(
        publishers=Publishers(pa.concat_tables([good, points])),
        rows=_log_rows(fresh.select(["rows"]).filter(pc.not_equal(fresh["fault"], SKIPPED))),
        rejects=rejects.counts,
        samples=rejects.samples,
        files_read=len(scanner.files_read),
        files_reused=len(archive.files) - len(scanner.files_read),
        warnings=tuple(dict.fromkeys([*archive.warnings, *notes(rows, rejects, settings.logs)])),
    )


def _where(rows: pa.Table, keep: pa.ChunkedArray) -> pa.Table:
    """Filter, with no copy if every row stays: the cells may fill much of the driver's memory."""
    return rows if pc.all(keep).as_py() else rows.filter(keep)


def _log_rows(histograms: pa.Table) -> int:
    return pc.sum(histograms["rows"]).as_py() or 0

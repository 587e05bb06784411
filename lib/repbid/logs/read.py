"""Reads the logs of a range of days: the whole way from files to cells, top to bottom."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import SparkSession

from repbid.errors import StoreError
from repbid.logs.cache.manifest import AsOf, CacheManifest
from repbid.logs.cache.store import EntryGone, HistogramCache
from repbid.logs.collected import Publishers
from repbid.logs.files.dataset import LogDataset
from repbid.logs.formats import format_of
from repbid.logs.histograms import HOURS, PRICES
from repbid.logs.price_review import review_prices
from repbid.logs.review import check_text, notes, review_rejects
from repbid.logs.scan import limits
from repbid.logs.scan.labels import Labelings, Targetings
from repbid.logs.scan.options import scanning
from repbid.logs.scan.scanner import Scanner
from repbid.logs.sources import Sources, list_columns
from repbid.model.histogram import Cells
from repbid.progress import log
from repbid.settings import Settings
from repbid.store.delta import Warehouse

#: Files of fewer bytes than this take less time to scan than a commit to the cache would.
SMALL = 32 * 2**20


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
    as_of: datetime | None = None,
    targetings: Targetings | None = None,
) -> Logs:
    """Reduce the auctions from ``first`` up to but not including ``stop`` to histograms.

    Before ``priced_from``, auctions that no contract won keep their volume alone. Apart from that, a day's
    cells depend on its rows and on nothing else. Raises ``InputError`` if the logs are not fit to plan from.

    ``as_of`` leaves out the rows from that instant on. ``targetings`` has those of each publisher's
    contracts: a column with several values keeps only the values that they name, or all if it is None.
    """
    days, logs = [first + timedelta(n) for n in range((stop - first).days)], settings.logs
    form, cut = format_of(logs), None
    if as_of is not None:
        cut = AsOf(as_of.astimezone(ZoneInfo(settings.timezone)).date(), int(as_of.timestamp()))
        days = [day for day in days if day <= cut.day]
        cut = cut if cut.day in days else None
    policy = "never" if cache is None or form.spans_files else logs.cache
    least_bytes = {"auto": SMALL, "always": 0, "never": math.inf}[policy]
    with scanning(spark, settings) as clock:
        dataset = LogDataset.open(spark, logs, least_bytes=least_bytes, is_table=form.is_table)
        sources = Sources(dataset)

        def scanner(*, caching: bool) -> Scanner:
            """With a cache, most files are never opened, so the newest shows which columns are lists."""
            arrays = list_columns(sources.newest() if caching else sources.of(dataset.files), logs)
            return Scanner(
                sources, settings, clock, priced_from, Labelings.of(targetings, logs, arrays), caching
            )

        if cache and dataset.files and dataset.size >= least_bytes:
            cached = scanner(caching=True)
            schema = "" if dataset.table is None else dataset.table.schema.simpleString()
            histograms = HistogramCache(cache, settings, schema + cached.labelings.fingerprint)
            try:
                return _read(cached, days, cut, histograms)
            except EntryGone:
                log.info("Another run changed the cached histograms; scanning all the logs")
        sources.drop_copies({})
        return _read(scanner(caching=False), days, cut, None)


def _read(scanner: Scanner, days: list[date], as_of: AsOf | None, cache: HistogramCache | None) -> Logs:
    dataset, settings, priced_from = scanner.sources.dataset, scanner.settings, scanner.priced_from
    stored = cache.entries() if cache else []
    if cache:
        scanner.sources.drop_copies(cache.digests)
    manifest = CacheManifest(dataset.files, stored, days, priced_from, as_of)
    rows = scanned = scanner.counts(manifest)
    reused = manifest.reused()
    if cache and reused:
        rows = pa.concat_tables([scanned, cache.read(reused, priced_from)])

    good = _where(rows, pc.is_in(rows["fault"], pa.array([PRICES, HOURS])))
    bad = _where(rows, pc.greater(rows["fault"], 0))
    check_text(good, dataset)
    rejects = review_rejects(bad, _log_rows(good), dataset)
    limits.check(good, settings)
    dataset.warnings += review_prices(good, settings)

    searched = pa.array([entry.day for entry in reused if entry.kind.endswith("atoms")], pa.date32())
    unsearched = _where(good, pc.invert(pc.is_in(good["day"], searched)))
    atoms = scanner.atoms(unsearched, manifest)
    manifest.add_atoms(pc.unique(unsearched["day"]).to_pylist())
    if cache and (manifest.added or dataset.digests.keys() - cache.digests.keys()):
        try:
            cache.write(manifest, _to_keep(scanned, rows, as_of), atoms, dataset.digests)
        except StoreError as error:
            dataset.warnings.append(f"The histograms were not kept for the next run. {error}")
    return Logs(
        publishers=Publishers(pa.concat_tables([good, atoms]), scanner.labelings.get),
        rows=_log_rows(scanned.select(["rows"]).filter(pc.greater_equal(scanned["fault"], PRICES))),
        rejects=rejects.counts,
        samples=rejects.samples,
        files_read=len(scanner.files_read),
        files_reused=len(dataset.files) - len(scanner.files_read),
        warnings=tuple(dict.fromkeys([*dataset.warnings, *notes(rows, rejects, dataset, days)])),
    )


def _to_keep(scanned: pa.Table, rows: pa.Table, as_of: AsOf | None) -> pa.Table:
    """What was scanned, but for the day of a replan all of its rows so far."""
    if as_of is None:
        return scanned
    is_today = pc.field("day").isin([as_of.day])
    return pa.concat_tables([scanned.filter(~is_today), rows.filter(is_today)])


def _where(rows: pa.Table, keep: pa.ChunkedArray) -> pa.Table:
    """Filter, with no copy if every row stays: the cells may fill much of the driver's memory."""
    return rows if pc.all(keep).as_py() else rows.filter(keep)


def _log_rows(histograms: pa.Table) -> int:
    return pc.sum(histograms["rows"]).as_py() or 0

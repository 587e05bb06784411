"""Keeps cache entries in the ``histograms`` table. A run adds all of its entries in one commit."""

import hashlib
import json
from collections.abc import Sequence
from contextlib import nullcontext
from datetime import date

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import functions as F

from repbid.logs.cache.manifest import CacheEntry, CacheManifest
from repbid.logs.histograms import COLUMNS, LATER, SCHEMA, SKIPPED, coarsened
from repbid.settings import Settings
from repbid.spark import light_work
from repbid.spark.compat import from_arrow, to_arrow
from repbid.spark.quoting import literal
from repbid.store.batches import Batches
from repbid.store.delta import Warehouse
from repbid.tables.cache import HISTOGRAMS

#: Raise this whenever the same files and settings would give other rows. Older rows are then dropped.
METHOD = 5

#: Settings that play no part in what a file's histograms are.
_IRRELEVANT = {"path", "table", "cache", "max_reject_share"}

#: Histograms of fewer bytes than this take less time to write than Spark would spend compiling the write.
_LIGHT_BYTES = 8 << 20


class EntryGone(Exception):
    """Another run removed an entry after this one chose it."""


class HistogramCache:
    """The entries that were made with one set of settings."""

    def __init__(self, warehouse: Warehouse, settings: Settings, other_facts: str) -> None:
        self._warehouse = warehouse
        logs = settings.logs.model_dump(mode="json", exclude=_IRRELEVANT, exclude_defaults=True)
        facts = json.dumps([METHOD, settings.timezone, logs, other_facts], sort_keys=True)
        self._fingerprint = hashlib.sha256(facts.encode()).hexdigest()[:16]
        self._others: set[str] = set()
        with light_work(warehouse.spark):
            self._frame = warehouse.frame(HISTOGRAMS) if warehouse.exists(HISTOGRAMS) else None

    def entries(self) -> list[CacheEntry]:
        """What is stored."""
        if self._frame is None:
            return []
        with light_work(self._warehouse.spark):
            rows = self._frame.where("files IS NOT NULL").select("fingerprint", "piece", "files").collect()
        self._others = {row.fingerprint for row in rows} - {self._fingerprint}
        return [
            CacheEntry.named(row.piece, row.files) for row in rows if row.fingerprint == self._fingerprint
        ]

    def read(self, entries: Sequence[CacheEntry], priced_from: date) -> pa.Table:
        """The histograms of stored entries. Raises ``EntryGone`` unless all of them are still there."""
        assert self._frame is not None
        with light_work(self._warehouse.spark):
            rows = to_arrow(coarsened(self._frame.where(_among(entries)).select(*COLUMNS), priced_from))
        if rows["fault"].null_count != len(entries):  # Each entry has one row of files, which has no fault.
            raise EntryGone
        return rows.filter(pc.is_valid(rows["fault"])).cast(SCHEMA)

    def write(self, manifest: CacheManifest, counts: pa.Table, atoms: pa.Table) -> None:
        """Add the run's entries, and drop those that are stale or were made with other settings."""
        files = pa.array([sorted(entry.files) for entry in manifest.added], pa.list_(pa.int64()))
        heads = pa.table({"piece": [entry.name for entry in manifest.added], "files": files})
        parts = [
            _named(counts, manifest, ("counts", "volumes", "before")),
            _named(atoms, manifest, ("atoms", "won_atoms")),
        ]
        batches = Batches(pa.unify_schemas([parts[0].schema, heads.schema]))
        for batch in pa.concat_tables([*parts, heads], promote_options="default").to_batches():
            batches.add(pa.Table.from_batches([batch]))
        with light_work(self._warehouse.spark) if counts.nbytes < _LIGHT_BYTES else nullcontext():
            rows = from_arrow(self._warehouse.spark, batches.table())
            rows = rows.withColumn("fingerprint", F.lit(self._fingerprint))
            if (stale := manifest.stale()) or self._others:
                others = [f"fingerprint = {literal(other)}" for other in sorted(self._others)]
                self._warehouse.replace(
                    HISTOGRAMS, rows, " OR ".join([_among([*stale, *manifest.added]), *others])
                )
            else:
                self._warehouse.append(HISTOGRAMS, rows)


def _named(rows: pa.Table, manifest: CacheManifest, kinds: tuple[str, ...]) -> pa.Table:
    """The rows that belong to the run's entries of some kinds, with the entry's name as their ``piece``."""
    names = {str(entry.day or entry.tag): entry.name for entry in manifest.added if entry.kind in kinds}
    day_or_tag = pc.coalesce(rows["day"].cast(pa.string()), rows["first_tag"].cast(pa.string()))
    piece = pa.array(names.values(), pa.string()).take(pc.index_in(day_or_tag, pa.array(names, pa.string())))
    is_kept = pc.and_(pc.is_valid(piece), pc.invert(pc.is_in(rows["fault"], pa.array([SKIPPED, LATER]))))
    return rows.append_column("piece", piece).filter(is_kept)


def _among(entries: Sequence[CacheEntry]) -> str:
    return f"piece IN ({', '.join(literal(entry.name) for entry in entries)})"

"""Keeps cache entries in the ``histograms`` table. A run adds all of its entries in one commit.

An entry is a head row, which lists its files, and the histograms that have the same ``piece``. Each run also
keeps one row with the digests of the files that it opened, by which later runs know a copy of them.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from datetime import date

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import functions as F

from repbid.logs.cache.entry import CacheEntry
from repbid.logs.cache.manifest import CacheManifest
from repbid.logs.histograms import COLUMNS, LATER, SCHEMA, SKIPPED, coarsened
from repbid.settings import Settings
from repbid.spark import light_work
from repbid.spark.compat import from_arrow, to_arrow
from repbid.spark.quoting import literal
from repbid.store.batches import Batches
from repbid.store.delta import Warehouse
from repbid.tables.cache import HISTOGRAMS

#: Raise this whenever the same files and settings would give other rows. Older rows are then dropped.
METHOD = 6

#: Settings that play no part in what a file's histograms are.
_IRRELEVANT = {"path", "table", "cache", "max_reject_share"}

#: Histograms of fewer bytes than this take less time to write than Spark would spend compiling the write.
_LIGHT_BYTES = 8 << 20

_HEADS = pa.schema(HISTOGRAMS.body.field(name) for name in ("piece", "files", "digests"))


class EntryGone(Exception):
    """Another run removed an entry after this one chose it."""


class HistogramCache:
    """The entries that were made with the same settings and ``other_facts``, such as a table's schema."""

    def __init__(self, warehouse: Warehouse, settings: Settings, other_facts: str) -> None:
        self._warehouse = warehouse
        logs = settings.logs.model_dump(mode="json", exclude=_IRRELEVANT, exclude_defaults=True)
        facts = json.dumps([METHOD, settings.timezone, logs, other_facts], sort_keys=True)
        self._fingerprint = hashlib.sha256(facts.encode()).hexdigest()[:16]
        self._others: set[str] = set()
        self._digest_rows: dict[str, list[int]] = {}
        self.digests: dict[int, int] = {}  #: As ``LogDataset.digests``. Filled by ``entries``.
        with light_work(warehouse.spark):
            self._frame = warehouse.frame(HISTOGRAMS) if warehouse.exists(HISTOGRAMS) else None

    def entries(self) -> list[CacheEntry]:
        """The stored entries, without their histograms. This also fills ``digests``."""
        if self._frame is None:
            return []
        with light_work(self._warehouse.spark):
            heads = self._frame.where(F.col("files").isNotNull())
            rows = to_arrow(heads.select("fingerprint", "piece", "files", "digests")).to_pydict()
        self._others, entries = set(rows["fingerprint"]) - {self._fingerprint}, []
        for fingerprint, name, files, digests in zip(*rows.values(), strict=True):
            if fingerprint == self._fingerprint and digests is None:
                entries.append(CacheEntry.named(name, files))
            elif fingerprint == self._fingerprint:
                self._digest_rows[name] = files
                self.digests.update(zip(files, digests, strict=True))
        return entries

    def read(self, entries: Sequence[CacheEntry], priced_from: date) -> pa.Table:
        """The histograms of stored entries. Raises ``EntryGone`` unless all of them are still there."""
        assert self._frame is not None
        with light_work(self._warehouse.spark):
            rows = to_arrow(
                coarsened(self._frame.where(_among(e.name for e in entries)).select(*COLUMNS), priced_from)
            )
        if rows["fault"].null_count != len(entries):  # Each entry has one row of files, which has no fault.
            raise EntryGone
        return rows.filter(pc.is_valid(rows["fault"])).cast(SCHEMA)

    def write(
        self, manifest: CacheManifest, counts: pa.Table, atoms: pa.Table, digests: Mapping[int, int]
    ) -> None:
        """Add the run's entries, and drop those that are stale or were made with other settings."""
        added = [{"piece": entry.name, "files": sorted(entry.files)} for entry in manifest.added]
        if new := {key: digest for key, digest in digests.items() if key not in self.digests}:
            added.append({"piece": f"{manifest.scan}/digests", "files": [*new], "digests": [*new.values()]})
        heads = pa.Table.from_pylist(added, _HEADS)
        stale = [entry.name for entry in manifest.stale()]
        stale += [name for name, keys in self._digest_rows.items() if digests.keys().isdisjoint(keys)]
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
            if stale or self._others:
                others = [f"fingerprint = {literal(other)}" for other in sorted(self._others)]
                self._warehouse.replace(
                    HISTOGRAMS, rows, " OR ".join([_among([*stale, *heads["piece"].to_pylist()]), *others])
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


def _among(names: Iterable[str]) -> str:
    return f"piece IN ({', '.join(map(literal, names))})"

"""Keeps the ledger's pieces in the ``histograms`` table. A run adds its own in one commit, or none."""

import hashlib
import json
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame

from repbid.logs.auctions import NO_DAY, SKIPPED
from repbid.logs.histograms import COLUMNS, coarsened
from repbid.logs.ledger import Ledger, Piece
from repbid.logs.sql import literal, one_of
from repbid.settings import Settings
from repbid.store.delta import Warehouse
from repbid.store.schemas.cache import HISTOGRAMS

#: Raise this whenever the same files and settings would give other histograms.
METHOD = 1

#: Settings that play no part in what a file's histograms are.
_IRRELEVANT = {"path", "table", "cache", "max_reject_share"}


class Overtaken(Exception):
    """Another run removed a piece after this one chose it."""


class Cache:
    """The pieces that were made with one set of settings."""

    def __init__(self, warehouse: Warehouse, settings: Settings, table_schema: str) -> None:
        self._warehouse = warehouse
        logs = settings.logs.model_dump(mode="json", exclude=_IRRELEVANT, exclude_defaults=True)
        facts = json.dumps([METHOD, settings.timezone, logs, table_schema], sort_keys=True)
        self._fingerprint = hashlib.sha256(facts.encode()).hexdigest()[:16]
        self._others: set[str] = set()
        self._frame = warehouse.frame(HISTOGRAMS) if warehouse.exists(HISTOGRAMS) else None

    def pieces(self) -> list[Piece]:
        """What is stored."""
        if self._frame is None:
            return []
        rows = self._frame.where("files IS NOT NULL").select("fingerprint", "piece", "files").collect()
        self._others = {row.fingerprint for row in rows} - {self._fingerprint}
        return [Piece.named(row.piece, row.files) for row in rows if row.fingerprint == self._fingerprint]

    def read(self, pieces: Sequence[Piece], priced_from: str) -> pa.Table:
        """The histograms of stored pieces. Raises ``Overtaken`` unless all of them are still there."""
        assert self._frame is not None
        chosen = self._frame.where(one_of("piece", (piece.name for piece in pieces)))
        rows = coarsened(chosen.select(*COLUMNS), priced_from).toArrow()
        if rows["fault"].null_count != len(pieces):  # Each piece's row of files has no fault.
            raise Overtaken
        return rows.filter(pc.is_valid(rows["fault"]))

    def write(self, ledger: Ledger, counts: DataFrame | None, points: pa.Table | None) -> None:
        """Add the run's pieces, and drop those that are stale or were made with other settings."""
        spark = self._warehouse.spark
        listed = {
            "piece": [piece.name for piece in ledger.added],
            "files": [sorted(piece.files) for piece in ledger.added],
        }
        rows = spark.createDataFrame(
            pa.table(listed, pa.schema(HISTOGRAMS.body.field(name) for name in listed))
        )
        day = "unix_date(day)"
        if counts is not None:
            name = f"concat('{ledger.scan}/counts/', {day}, '/', IF({day} = {NO_DAY}, first_tag, 0L))"
            named = counts.where(f"fault != {SKIPPED}").selectExpr("*", f"{name} AS piece")
            rows = rows.unionByName(named, allowMissingColumns=True)
        if points is not None:
            names = {piece.day: piece.name for piece in ledger.added if piece.kind.endswith("points")}
            piece = pa.array([names[day] for day in points["day"].cast(pa.int32()).to_pylist()], pa.string())
            rows = rows.unionByName(
                spark.createDataFrame(points.append_column("piece", piece)), allowMissingColumns=True
            )
        absent = (f"NULL AS {name}" for name in COLUMNS if name not in rows.columns)
        rows = rows.selectExpr("*", *absent, f"{literal(self._fingerprint)} AS fingerprint")
        if (stale := ledger.stale()) or self._others:
            names_sql = ", ".join(literal(piece.name) for piece in (*stale, *ledger.added))
            others = (
                f" OR fingerprint IN ({', '.join(map(literal, sorted(self._others)))})"
                if self._others
                else ""
            )
            self._warehouse.replace(HISTOGRAMS, rows, f"piece IN ({names_sql}){others}")
        else:
            self._warehouse.append(HISTOGRAMS, rows)

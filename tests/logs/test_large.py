"""Spark compiles the scan of large logs and interprets that of small ones, to the same result."""

import os
from datetime import UTC, datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from repbid.logs.cache import store
from repbid.logs.scan import scanner
from repbid.store.delta import Warehouse
from tests.logs.support import HEADER, csv_text, everything, random_rows, read, settings_for, write

COLUMNS = (*HEADER, "n", "won", "below", "above")
EVERY_ROLE = {"weight": "n", "contract": "won", "price_below": "below", "price_above": "above"}


def rows_of(day):
    """Usual rows, then rare labels, bounds, and faults with and without a day."""
    noon = f"2026-06-{day:02}T12:00:00Z"
    regions = [None, "", " CA", "a=b;c", *(f"rare {number}" for number in range(5 * day))]
    return [
        *((*row, None, None, None) for row in random_rows(2, 400, day)),
        *((noon, "news", region, 1.0, 1.0, None, None, None) for region in regions),
        (noon, "news", "CA", None, 1.0, "spring", 1.2345, None),
        (noon, "news", "CA", None, 1.0, None, 3.0, 1.239),
        (noon, "sport", None, None, 2.0, None, None, 4.0),
        (noon, None, "sport", 1.0, 1.0, None, None, None),
        (noon, "news", "CA", -1.0 * day, 1.0, None, None, None),
        (noon, "news", "NY", -7.0, 1.0, None, None, None),
        (None, "news", "CA", 1.0, 1.0, None, None, None),
        ("2026-07-01T12:00:00Z", "news", "too late", 1.0, 1.0, None, None, None),
    ]


def save(path, rows, age):
    if path.suffix == ".csv":
        write(path, csv_text(rows, COLUMNS))
    else:
        times = [row[0] and datetime.fromisoformat(row[0]).astimezone(UTC) for row in rows]
        path.parent.mkdir(exist_ok=True)
        table = pa.table([times, *list(zip(*rows, strict=True))[1:]], COLUMNS)
        pq.write_table(table, path, compression="none")
    os.utime(path, (1_790_000_000 + age,) * 2)


def folder_of(tmp_path, kind):
    for age, day in enumerate((1, 2, 2, 3)):
        rows = rows_of(day)[:: -1 if age == 2 else 1]  # In the same order, the file would be a copy.
        save(tmp_path / "logs" / f"{age}.{kind}", rows, age)
    return tmp_path / "logs"


def outcome(logs):
    return everything(logs), logs.rejects, logs.samples, logs.warnings


def treat_as_large(monkeypatch):
    monkeypatch.setattr(scanner, "TINY", 0)
    monkeypatch.setattr(scanner, "LARGE", 0)
    monkeypatch.setattr(store, "_LIGHT_BYTES", 0)


@pytest.mark.parametrize(
    ("kind", "columns"), [("csv", {}), ("parquet", EVERY_ROLE)], ids=["text", "every role"]
)
def test_cells_rejects_and_samples_are_those_of_small_logs(spark, tmp_path, monkeypatch, kind, columns):
    options = {"format": kind, "columns": columns, "max_reject_share": 0.1}
    path = folder_of(tmp_path, kind)
    small = read(spark, path, **options)
    treat_as_large(monkeypatch)
    large = read(spark, path, **options)
    assert outcome(large) == outcome(small)
    assert large.rejects == {"unreadable time": 4, "negative price": 8, "no publisher": 4}
    assert len(large.publishers["news"].segments) == 19


def test_the_cache_keeps_rejects_and_samples(spark, tmp_path, monkeypatch):
    options = {"format": "parquet", "cache": "always", "max_reject_share": 0.1}
    path = folder_of(tmp_path, "parquet")
    options["warehouse"] = Warehouse(spark, settings_for(path).output)
    treat_as_large(monkeypatch)
    scanned, cached = read(spark, path, **options), read(spark, path, **options)
    assert (outcome(cached), cached.files_read) == (outcome(scanned), 0)


def test_a_table_with_no_rows_on_the_days_gives_no_cells(spark, tmp_path, monkeypatch):
    save(tmp_path / "late.parquet", rows_of(20)[:50], 0)
    late = spark.read.parquet(str(tmp_path / "late.parquet")).select(*HEADER)
    late.write.format("delta").save(str(tmp_path / "table"))
    treat_as_large(monkeypatch)
    logs = read(spark, tmp_path / "table", format="delta")
    assert (dict(logs.publishers), logs.rows) == ({}, 0)

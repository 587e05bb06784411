"""Large logs take other ways through Spark than small ones, to the same result."""

import os
from datetime import UTC, datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from repbid.errors import InputError
from repbid.logs import cache, labels, scan
from repbid.store.delta import Warehouse
from tests.logs.support import HEADER, csv_text, everything, random_rows, read, settings_for, write

COLUMNS = (*HEADER, "n", "won", "below", "above")
EVERY_ROLE = {"weight": "n", "contract": "won", "price_below": "below", "price_above": "above"}


def rows_of(day):
    """Usual rows, then labels that a glance misses, bounds, and faults with and without a day."""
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
        save(tmp_path / "logs" / f"{age}.{kind}", rows_of(day), age)
    return tmp_path / "logs"


def outcome(logs):
    return everything(logs), logs.rejects, logs.samples, logs.warnings


def treat_as_large(monkeypatch):
    monkeypatch.setattr(scan, "SMALL", 0)
    monkeypatch.setattr(scan, "TINY", 0)
    monkeypatch.setattr(labels, "GLANCE", 300)


def after_the_first_pass(monkeypatch, change):
    hashes = labels.hashes

    def changing(counted):
        found = hashes(counted)
        change()
        return found

    monkeypatch.setattr(labels, "hashes", changing)


@pytest.mark.parametrize(
    ("kind", "columns", "most_hashes"),
    [("csv", {}, 100), ("parquet", {}, 100), ("parquet", EVERY_ROLE, 100), ("parquet", {}, 5)],
    ids=["text", "hashes", "hashes with every role", "too many hashes"],
)
def test_cells_rejects_and_samples_are_those_of_small_logs(
    spark, tmp_path, monkeypatch, kind, columns, most_hashes
):
    options = {"format": kind, "columns": columns, "max_reject_share": 0.1}
    path = folder_of(tmp_path, kind)
    small = read(spark, path, **options)
    treat_as_large(monkeypatch)
    monkeypatch.setattr(labels, "MOST_HASHES", most_hashes)
    large = read(spark, path, **options)
    assert outcome(large) == outcome(small)
    assert large.rejects == {"unreadable time": 4, "negative price": 8, "no publisher": 4}
    assert len(large.publishers["news"].segments) == 19


@pytest.mark.parametrize("light_bytes", [2**30, 0], ids=["a light write", "a compiled write"])
def test_what_the_hashes_counted_is_cached_with_its_texts(spark, tmp_path, monkeypatch, light_bytes):
    monkeypatch.setattr(cache, "_LIGHT_BYTES", light_bytes)
    options = {"format": "parquet", "cache": "always", "max_reject_share": 0.1}
    path = folder_of(tmp_path, "parquet")
    small, warehouse = read(spark, path, **options), Warehouse(spark, settings_for(path).output)
    treat_as_large(monkeypatch)
    read(spark, path, warehouse=warehouse, **options)
    cached = read(spark, path, warehouse=warehouse, **options)
    assert (outcome(cached), cached.files_read) == (outcome(small), 0)


@pytest.fixture
def three_files(tmp_path, monkeypatch):
    """Only the second has a label that the glance misses."""
    usual = [("2026-06-01T12:00:00Z", "news", "CA", 1.0, 1.0, "", 0.0, 0.0)] * 400
    rows = [usual, [*usual, ("2026-06-01T12:00:00Z", "news", "NY", *usual[0][3:])], usual]
    for age, own in enumerate(rows):
        save(tmp_path / "logs" / f"{age}.parquet", own, age)
    treat_as_large(monkeypatch)
    return sorted((tmp_path / "logs").iterdir())


def test_the_second_pass_opens_only_the_files_that_it_needs(spark, three_files, monkeypatch):
    after_the_first_pass(monkeypatch, lambda: [file.unlink() for file in three_files[::2]])
    logs = read(spark, three_files[0].parent, format="parquet")
    assert (logs.rows, logs.publishers["news"].segments) == (1201, ("region=CA", "region=NY"))


@pytest.mark.parametrize("bad_file", [0, 1], ids=["beside a rare label", "in its place"])
def test_the_second_pass_finds_the_samples_of_bad_rows(spark, three_files, bad_file):
    usual = ("2026-06-01T12:00:00Z", "news", "CA", 1.0, 1.0, "", 0.0, 0.0)
    bad = [(*usual[:2], "TX", price, *usual[4:]) for price in (-3.0, -2.0, -1.0)]
    save(three_files[bad_file], [usual] * 400 + bad, bad_file)
    logs = read(spark, three_files[0].parent, format="parquet")
    assert logs.publishers["news"].segments == ("region=CA", "region=NY")[: 2 - bad_file]
    assert logs.samples == tuple(f"{three_files[bad_file]}: negative price: '{n}.0'" for n in (-1, -3))


def test_a_label_that_is_gone_by_the_second_pass_stops_the_run(spark, three_files, monkeypatch):
    file = three_files[1]
    after_the_first_pass(monkeypatch, lambda: file.write_bytes(file.read_bytes().replace(b"NY", b"NJ")))
    with pytest.raises(InputError, match=r"logs changed while it was being read\. Run again\."):
        read(spark, file.parent, format="parquet")


def test_limits_are_checked_before_the_cells_are_collected(spark, three_files, monkeypatch):
    monkeypatch.setattr(scan.limits, "check_collected", None)
    with pytest.raises(InputError, match=r"makes 2 cells, over limits\.max_cells \(1\)"):
        read(spark, three_files[0].parent, format="parquet", limits={"max_cells": 1})


def test_a_table_with_no_rows_on_the_days_gives_no_cells(spark, tmp_path, monkeypatch):
    save(tmp_path / "late.parquet", rows_of(20)[:50], 0)
    late = spark.read.parquet(str(tmp_path / "late.parquet")).select(*HEADER)
    late.write.format("delta").save(str(tmp_path / "table"))
    treat_as_large(monkeypatch)
    logs = read(spark, tmp_path / "table", format="delta")
    assert (dict(logs.publishers), logs.rows) == ({}, 0)

"""The cache on real Delta tables: less is scanned, and the cells are those of a cold read."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from pathlib import Path

import pytest

from repbid.errors import InputError
from repbid.logs import read_logs
from repbid.logs.cache.store import HistogramCache
from repbid.settings import load_settings
from repbid.store.delta import Warehouse
from repbid.tables.cache import HISTOGRAMS
from tests.logs.support import HEADER, csv_text, everything, prices_of, random_rows, read, settings_for, write

NOON = "2026-06-01T12:00:00Z"


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "logs"


@pytest.fixture
def cached(spark, folder):
    def run(session=spark, **options):
        warehouse = Warehouse(session, settings_for(folder).output)
        return read(session, folder, warehouse=warehouse, **{"cache": "always", **options})

    return run


def save(path, rows, header=HEADER):
    write(path, csv_text([row[: len(header)] for row in rows], header))


def test_new_late_rewritten_and_removed_files(spark, folder, cached):
    def check(files_read, files_reused, **options):
        warm, cold = cached(**options), read(spark, folder, **options)
        assert (everything(warm), warm.rejects) == (everything(cold), cold.rejects)
        assert (warm.files_read, warm.files_reused) == (files_read, files_reused)
        return warm

    save(folder / "1.csv", [*random_rows(0, 900, 1), ("never", "news", "CA", 1)])
    save(folder / "2.csv", random_rows(0, 900, 2))
    check(2, 0, stop=date(2026, 6, 3))

    save(folder / "3.csv", random_rows(0, 900, 3))
    assert check(1, 2, priced_from=date(2026, 6, 2)).rows == 900

    save(folder / "late.csv", random_rows(1, 300, 2))  # The day's heavy price must be counted again.
    assert check(2, 2).rows == 300

    before = os.stat(folder / "3.csv")
    write(folder / "3.csv", (folder / "3.csv").read_text().replace("CA", "TX"))
    os.utime(folder / "3.csv", ns=(before.st_atime_ns, before.st_mtime_ns))
    (folder / "1.csv").unlink()
    last = check(1, 2)
    assert last.rejects == {}

    again = cached()
    assert (everything(again), again.files_read, again.rows) == (everything(last), 0, 0)


def test_changed_settings_are_noticed_and_refusals_last(spark, folder, cached):
    save(folder / "a.csv", [(NOON, "news", "CA", 2), (NOON, "news", "CA", "x")])
    assert prices_of(cached(max_reject_share=0.5)) == [("CA", 2, 1)]
    with pytest.raises(InputError, match="1 of 2 rows"):
        cached()
    assert prices_of(cached(max_reject_share=0.5, price_unit="per_impression")) == [("CA", 2000, 1)]
    stored = Warehouse(spark, settings_for(folder).output).frame(HISTOGRAMS)
    assert stored.select("fingerprint").distinct().count() == 1


def test_a_late_bid_joins_its_auction(folder, cached):
    header = (*HEADER, "id")
    save(folder / "a.csv", [(NOON, "news", "CA", 1, "x"), (NOON, "news", "CA", 2, "y")], header)
    assert prices_of(cached(auction_by=["id"])) == [("CA", 1, 1), ("CA", 2, 1)]
    save(folder / "b.csv", [(NOON, "news", "CA", 3, "x")], header)
    assert prices_of(cached(auction_by=["id"])) == [("CA", 2, 1), ("CA", 3, 1)]


def test_two_first_runs_at_once_count_each_row_once(spark, folder, cached):
    save(folder / "a.csv", [(NOON, "news", "CA", 1)])
    with ThreadPoolExecutor(2) as pool:
        both = list(pool.map(cached, [spark.newSession(), spark.newSession()]))
    assert [prices_of(logs) for logs in both] == [[("CA", 1, 1)]] * 2
    after = cached()
    assert (prices_of(after), after.files_read) == ([("CA", 1, 1)], 0)


def interrupt(monkeypatch, method, before):
    """Call ``before`` once, ahead of the next call of one of the cache's methods."""
    original = getattr(HistogramCache, method)

    def interrupted(*arguments):
        monkeypatch.undo()
        before()
        return original(*arguments)

    monkeypatch.setattr(HistogramCache, method, interrupted)


def test_a_killed_run_and_an_overtaken_one(folder, cached, monkeypatch):
    def kill():
        raise KeyboardInterrupt

    save(folder / "a.csv", [(NOON, "news", "CA", 1)])
    interrupt(monkeypatch, "write", kill)
    with pytest.raises(KeyboardInterrupt):
        cached()
    assert cached().files_read == 1

    interrupt(monkeypatch, "read", lambda: cached(price_unit="per_impression"))
    assert prices_of(cached()) == [("CA", 1, 1)]


def test_a_file_that_grows_under_the_scan_costs_only_its_own_days(folder, cached, monkeypatch):
    today = [("2026-06-02", "news", "NY", 1)]
    save(folder / "a.csv", [(NOON, "news", "CA", 1)])
    save(folder / "b.csv", today)
    interrupt(monkeypatch, "entries", lambda: save(folder / "b.csv", today * 2))
    cached()
    after = cached()
    assert (prices_of(after), after.files_read) == ([("CA", 1, 1), ("NY", 1, 2)], 1)


def test_files_at_a_hadoop_uri_are_cached(spark, folder):
    def cached():
        warehouse = Warehouse(spark, settings_for(folder).output)
        return read(spark, f"file://{folder}", warehouse=warehouse, cache="always")

    save(folder / "a 100% [1].csv", [(NOON, "news", "CA", 1)])
    cached()
    save(folder / "b.csv", [("2026-06-01T12:30:00Z", "news", "CA", 1)])
    logs = cached()
    assert (prices_of(logs), logs.files_read, logs.files_reused) == ([("CA", 1, 2)], 1, 1)


def test_small_logs_are_not_worth_a_commit(folder, cached):
    save(folder / "a.csv", [(NOON, "news", "CA", 1)])
    assert prices_of(cached(cache="auto")) == [("CA", 1, 1)]
    assert not (folder.parent / "logs-warehouse").exists()


def test_a_delta_table_is_cached_file_by_file(spark, folder, cached):
    def add(day, region):
        rows = spark.sql(
            f"SELECT TIMESTAMP '2026-06-0{day} 12:00:00Z' AS timestamp, 'news' AS publisher, "
            f"'{region}' AS region, 1D AS price"
        )
        rows.write.format("delta").mode("append").partitionBy("region").save(str(folder))

    add(1, "a b/c")
    assert prices_of(cached(format="delta")) == [("a b/c", 1, 1)]
    add(2, "NY")
    spark.sql(f"CREATE TABLE cached_auctions USING delta LOCATION '{folder}'")
    logs = cached(format="delta", table="cached_auctions")
    spark.sql("DROP TABLE cached_auctions")
    assert (prices_of(logs), logs.files_read, logs.files_reused) == ([("a b/c", 1, 1), ("NY", 1, 1)], 1, 1)


def test_a_released_cache_is_rebuilt(spark, tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "store" / "format_1", tmp_path / "released")
    settings = load_settings(folder / "repbid.toml")
    warehouse, days = Warehouse(spark, settings.output), (date(2026, 6, 1), date(2026, 6, 15))
    released = set(warehouse.frame(HISTOGRAMS).select("fingerprint").collect())
    cold, first, second = (
        read_logs(spark, settings, *days, priced_from=days[0], cache=cache)
        for cache in (None, warehouse, warehouse)
    )
    assert everything(cold) == everything(first) == everything(second) != {}
    assert (first.files_read, second.files_read) == (1, 0)
    assert released.isdisjoint(warehouse.frame(HISTOGRAMS).select("fingerprint").collect())

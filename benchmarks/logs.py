"""Logs to histograms, beside a plain Spark groupBy of the same cells, a bare Spark scan and DuckDB.

The full run writes 3.5 GB of logs. To keep them for the next run, set REPBID_BENCHMARK_DATA to a folder.
"""

import os
import tempfile
import threading
import time
from collections.abc import Callable
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import duckdb
import numpy as np
import psutil
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from benchmarks.logs_data import DAYS, FIRST, Twist, logs_folder
from benchmarks.markdown import print_table
from repbid.logs import Logs, read_logs
from repbid.logs.scan import Scanner
from repbid.settings import Settings
from repbid.spark import scoped_conf, spark_session
from repbid.store.delta import Warehouse

DAILY_RUNS = 4
SCHEMA = "timestamp TIMESTAMP, publisher STRING, region STRING, device STRING, price DOUBLE"

#: The same bins as repbid's, for prices from 0.001 to 1,000, in SQL that both Spark and DuckDB take.
MICROS = "CAST(floor(coalesce(price, 0) * 1e6 + 0.5) AS BIGINT)"
UNIT = f"CASE {' '.join(f'WHEN micros < {10 ** (n + 3)} THEN {10**n}' for n in range(6))} ELSE 1000000 END"
WIDTH = "unit * CASE WHEN micros < 200 * unit THEN 5 WHEN micros < 500 * unit THEN 10 ELSE 20 END"
GROUP_BY = f"""
    SELECT CAST(timestamp AS DATE) AS day, publisher, region, device,
        CASE WHEN micros % unit = 0 THEN micros ELSE micros - micros % ({WIDTH}) + 1 END AS bin,
        count(*) AS auctions, avg(micros) AS mean
    FROM (SELECT *, {UNIT} AS unit FROM (SELECT *, {MICROS} AS micros FROM logs))
    GROUP BY ALL"""


class Case(NamedTuple):
    name: str
    rows: int
    kind: str
    rounds: int  #: The first round also warms the JVM.
    twist: Twist | None = None


class Timing(NamedTuple):
    result: Any
    seconds: float
    cpu: float  #: The CPU seconds of this process and of the JVM.
    megabytes: float  #: The peak resident memory of this process.


def cpu_seconds() -> float:
    me = psutil.Process()
    return sum(sum(process.cpu_times()[:2]) for process in (me, *me.children(True)))


def timed(work: Callable[[], Any]) -> Timing:
    process, done, peak = psutil.Process(), threading.Event(), [0]

    def watch() -> None:
        while not done.wait(0.05):
            peak[0] = max(peak[0], process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    started, used = time.perf_counter(), cpu_seconds()
    result = work()
    seconds = time.perf_counter() - started
    done.set()
    return Timing(result, seconds, cpu_seconds() - used, peak[0] / 2**20)


def take_turns(works: list[Callable[[], Any]], rounds: int) -> list[list[Timing]]:
    """Each round's timings. By taking turns, none has a warmer JVM than the others."""
    return [[timed(work) for work in works] for _ in range(rounds)]


def fastest(rounds: list[list[Timing]]) -> list[Timing]:
    """Each one's best time."""
    return [min(own, key=lambda timing: timing.seconds) for own in zip(*rounds, strict=True)]


def repbid(spark: SparkSession, folder: Path, kind: str, warehouse: Path | None = None) -> Logs:
    logs = {"path": str(folder), "format": kind.partition(".")[0], "segment_by": ["region", "device"]}
    settings = Settings.model_validate(
        {
            "logs": {**logs, "cache": "always"},
            "contracts": {"path": "none"},
            "output": {"path": str(warehouse)},
        }
    )
    cache = Warehouse(spark, settings.output) if warehouse else None
    return read_logs(spark, settings, FIRST, FIRST + timedelta(DAYS), priced_from=FIRST, cache=cache)


def unpacked(logs: Logs) -> int:
    """The number of cells. Counting them builds each publisher's arrays, as planning would."""
    return sum(len(cells.day) for cells in logs.publishers.values())


def load(spark: SparkSession, folder: Path, kind: str) -> DataFrame:
    return (
        spark.read.parquet(str(folder))
        if kind == "parquet"
        else spark.read.csv(str(folder), SCHEMA, header=True)
    )


def plain(spark: SparkSession, folder: Path, kind: str) -> int:
    load(spark, folder, kind).createOrReplaceTempView("logs")
    return spark.sql(GROUP_BY).toArrow().num_rows


def bare_scan(spark: SparkSession, folder: Path, kind: str) -> None:
    load(spark, folder, kind).write.format("noop").mode("overwrite").save()


def duck(folder: Path, kind: str, condition: str = "true", query: str = GROUP_BY) -> pa.Table:
    with duckdb.connect() as connection:
        connection.execute("SET enable_progress_bar = false")
        reader = connection.read_parquet if kind == "parquet" else connection.read_csv
        # DuckDB's dates of zoned times are slow, and these are all in UTC.
        naive = "* REPLACE (make_timestamp(epoch_us(timestamp)) AS timestamp)"
        reader(f"{folder}/*").project(naive).filter(condition).create_view("logs")
        return connection.execute(query).to_arrow_table()


def check(logs: Logs, folder: Path, kind: str) -> None:
    """Hold repbid to DuckDB's count of the cells and auctions among the good rows, and of the bad rows."""
    cells = duck(folder, kind, "coalesce(price, 0) >= 0")
    bad = duck(folder, kind, "price < 0", "SELECT price FROM logs")
    assert unpacked(logs) == cells.num_rows
    assert sum(own.auctions.sum() for own in logs.publishers.values()) == cells["auctions"].to_numpy().sum()
    assert sum(logs.rejects.values()) == bad.num_rows


def in_spark(spark: SparkSession, folder: Path, case: Case) -> tuple[list[Timing], list[float]]:
    """The best of repbid, the plain groupBy and the bare scan; and repbid's lead in each round."""

    def ours() -> Logs:
        logs = repbid(spark, folder, case.kind)
        unpacked(logs)
        return logs

    theirs, scan = (partial(peer, spark, folder, case.kind) for peer in (plain, bare_scan))
    rounds = take_turns([ours, theirs, scan], case.rounds)
    return fastest(rounds), [peer.seconds / own.seconds for own, peer, _ in rounds]


def scanned(work: Callable[[], Logs]) -> tuple[Timing, float]:
    """The timing of a read, and the seconds of it that went to making histograms from log files."""
    counts, spent = Scanner.counts, []

    def watched(*arguments: Any) -> Any:
        spent.append(timed(partial(counts, *arguments)))
        return spent[-1].result

    with patch.object(Scanner, "counts", watched):
        return timed(work), sum(timing.seconds for timing in spent)


def cache_rows(spark: SparkSession, folder: Path, scratch: Path) -> list[list[object]]:
    """Deliver the last days one at a time to a run with a cache, beside a run without one."""
    arriving, files = scratch / "arriving", sorted(folder.iterdir())
    arriving.mkdir()
    runs = {"No cache": scanned(lambda: repbid(spark, folder, "parquet"))}
    deliveries = {"First run, with the cache": files[:-DAILY_RUNS]}
    deliveries |= {f"Day {DAYS + index + 1}": [files[index]] for index in range(-DAILY_RUNS, 0)}
    for name, new in deliveries.items():
        for file in new:
            (arriving / file.name).symlink_to(file)
        runs[name] = scanned(lambda: repbid(spark, arriving, "parquet", scratch / "warehouse"))
    (cold, cold_scan), *_, (last, _) = runs.values()
    for name, cells in cold.result.publishers.items():
        for column in ("day", "segment", "low", "high", "auctions"):
            assert np.array_equal(getattr(cells, column), getattr(last.result.publishers[name], column))
    rows = []
    for name, (run, scan) in runs.items():
        pairs = (scan, cold_scan), (run.seconds, cold.seconds), (run.cpu, cold.cpu)
        costs = (f"{own:.1f} ({theirs / own:.1f}×)" for own, theirs in pairs)
        rows.append([name, run.result.files_read, f"{run.result.rows:,}", *costs])
    return rows


def compare(cases: list[Case]) -> None:
    """Print the two tables. The cache is timed on the case with the most rows."""
    spark = spark_session()
    with tempfile.TemporaryDirectory() as scratch, scoped_conf(spark, {"spark.sql.session.timeZone": "UTC"}):
        root = Path(os.environ.get("REPBID_BENCHMARK_DATA") or scratch).absolute()
        folders = {case: logs_folder(root, case.rows, case.kind, case.twist) for case in cases}
        # DuckDB goes last, so that the memory which it leaves behind is not counted as the driver's.
        spark_rows = {case: in_spark(spark, folder, case) for case, folder in folders.items()}
        largest = max(cases, key=lambda case: case.rows)
        cached = cache_rows(spark, folders[largest], Path(scratch))
        table = []
        for case, ((ours, theirs, scan), ratios) in spark_rows.items():
            [ducks] = fastest(take_turns([partial(duck, folders[case], case.kind)], min(case.rounds, 2)))
            assert ducks.result.num_rows == theirs.result
            check(ours.result, folders[case], case.kind)
            seconds = (f"{timing.seconds:.1f}" for timing in (ours, theirs, scan, ducks))
            ratio = f"{theirs.seconds / ours.seconds:.2f} ({min(ratios):.2f} to {max(ratios):.2f})"
            table.append(
                [case.name, f"{case.rows:,}", f"{theirs.result:,}", *seconds, ratio, f"{ours.megabytes:.0f}"]
            )
    peers = ["repbid, s", "Plain groupBy, s", "Bare scan, s", "DuckDB, s", "groupBy / repbid"]
    print_table("Logs to histograms", ["Logs", "Rows", "Cells", *peers, "Python driver, MB"], table)
    print_table(
        "The cache", ["Run", "Files scanned", "Rows scanned", "Scan, s", "Whole step, s", "CPU, s"], cached
    )


def main(quick: bool = False) -> None:
    small, large, text = (28_000, 56_000, 28_000) if quick else (20_000_000, 200_000_000, 5_000_000)
    cases = [
        Case("Parquet", small, "parquet", 6),
        Case("Parquet, one publisher has 90%", small, "parquet", 3, "skewed"),
        Case("Parquet, bad rows and rare labels in every file", small, "parquet", 3, "dirty"),
        Case("Parquet, every day in every file", small, "parquet", 3, "mixed"),
        Case("Parquet", large, "parquet", 5),
        Case("CSV", text, "csv", 3),
        Case("CSV in gzip", text, "csv.gz", 2),
    ]
    compare([case._replace(rounds=1) for case in cases[4::2]] if quick else cases)


if __name__ == "__main__":
    main()

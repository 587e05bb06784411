"""The cost of logs in many small files: sniffing one, a first run, and cached runs with a few new ones."""

import json
import random
import resource
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from datetime import date, timedelta
from functools import partial
from itertools import groupby
from multiprocessing import get_context
from pathlib import Path
from typing import Any, cast

from pyspark.sql import functions as F

from benchmarks.markdown import print_table
from repbid.logs import read_logs
from repbid.logs.cache.entry import CacheEntry
from repbid.logs.cache.manifest import CacheManifest
from repbid.logs.fields import wanted_columns
from repbid.logs.files.dataset import LogDataset
from repbid.logs.files.local import LocalStorage
from repbid.logs.formats import format_of
from repbid.settings import Settings
from repbid.spark import local_session
from repbid.store.delta import Warehouse

FIRST, DAYS, ROWS = date(2026, 6, 1), 28, 20
HEADER = ("timestamp", "publisher", "region", "price")


def settings_for(folder: Path, form: str = "csv") -> Settings:
    """Logs in a folder, with the cache beside them."""
    logs = {"path": str(folder / "logs"), "format": form, "segment_by": ["region"], "cache": "always"}
    return Settings.model_validate(
        {"logs": logs, "contracts": {"path": "unused.csv"}, "output": {"path": str(folder / "tables")}}
    )


def write_file(folder: Path, name: str, day: date, rows: int, form: str = "csv") -> None:
    """A file of one day's auctions, in that day's folder. A CSV file has a title that no other has."""
    rng = random.Random(f"{day}{name}")
    records = [
        (f"{day}T{n % 24:02}:00:00Z", "news", f"r{rng.randrange(10)}", round(rng.lognormvariate(0, 1), 4))
        for n in range(rows)
    ]
    lines = [f"Export {name} of {day}", *(",".join(map(str, record)) for record in [HEADER, *records])]
    if form == "json":
        lines = [json.dumps(dict(zip(HEADER, record, strict=True))) for record in records]
    path = folder / "logs" / str(day) / f"{name}.{form}"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n")


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """The seconds that some work takes, and its result."""
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def sniffing(form: str, rows: int, count: int) -> list[object]:
    """Milliseconds of the driver's CPU for each file."""
    with tempfile.TemporaryDirectory() as scratch:
        for number in range(count):
            write_file(Path(scratch), str(number), FIRST, rows, form)
        logs, storage = settings_for(Path(scratch), form).logs, LocalStorage()
        wanted, sniff = wanted_columns(logs, format_of(logs).defaults), format_of(logs).sniff
        files, began = list(storage.find(logs.name)), time.process_time()
        for opened in storage.open(files, wanted.names, is_parquet=False):
            assert all([sniff(opened, wanted, logs), opened.digest])
        return [form, f"{rows:,}", f"{(time.process_time() - began) / count * 1000:.2f}"]


def choosing(count: int, new: int) -> list[object]:
    """The driver's own work, without Spark: to list, sniff and group files, then with a few more."""
    with tempfile.TemporaryDirectory() as scratch:
        logs, days = settings_for(Path(scratch)).logs, [FIRST + timedelta(n) for n in range(DAYS + 1)]
        form, no_spark = format_of(logs), cast(Any, None)
        wanted, entries, digests = wanted_columns(logs, form.defaults), list[CacheEntry](), dict[int, int]()

        def choose(expected: int) -> str:
            began = time.process_time()
            dataset = LogDataset.open(no_spark, logs, least_bytes=0)
            dataset.drop_copies(form.sniff, wanted, digests)
            manifest = CacheManifest(dataset.files, entries, days, FIRST)
            (job,) = manifest.jobs()
            groups = dataset.groups(job.files, form.sniff, wanted)
            assert sum(len(group.files) for group in groups) == expected
            by_day = groupby(job.files, lambda file: date.fromisoformat(file.folder[-10:]))
            tags = {day: sorted(file.tag for file in files) for day, files in by_day}
            spans = {day: (found[0], found[-1]) for day, found in tags.items()}
            manifest.record(spans, (), dataset.changed(job.files), additive=True)
            entries.extend(manifest.added)
            digests.update(dataset.digests)
            return f"{time.process_time() - began:.2f}"

        for number in range(count):
            write_file(Path(scratch), str(number), days[number * DAYS // count], 2)
        before, first = _peak_megabytes(), choose(count)
        for number in range(new):
            write_file(Path(scratch), str(number), days[-1], 2)
        return [f"{count:,}", first, choose(new), f"{_peak_megabytes() - before:,.0f}"]


def _peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def runs(count: int, new: tuple[int, ...]) -> list[object]:
    """A first run over ``count`` files, a cached run for each number of ``new`` ones, and a plain groupBy."""
    spark = local_session()
    with tempfile.TemporaryDirectory() as scratch:
        folder, stop = Path(scratch), FIRST + timedelta(DAYS + len(new))

        def run(at: Path, expected: int) -> float:
            settings = settings_for(at)
            cache = Warehouse(spark, settings.output)
            seconds, logs = timed(
                partial(read_logs, spark, settings, FIRST, stop, priced_from=FIRST, cache=cache)
            )
            assert logs.publishers["news"].auctions.sum() == expected * ROWS
            assert not logs.rejects
            return seconds

        for number in range(2):  # Warms the JVM up, so that both sizes meet the same fixed cost.
            write_file(folder / "warm", str(number), FIRST, ROWS)
            run(folder / "warm", number + 1)
        for number in range(count):
            write_file(folder, str(number), FIRST + timedelta(number * DAYS // count), ROWS)
        first, cached, total = run(folder, count), [], count
        for day, more in enumerate(new, DAYS):
            for number in range(more):
                write_file(folder, str(number), FIRST + timedelta(day), ROWS)
            total += more
            cached.append(run(folder, total))
        python = _peak_megabytes()
        java: Any = spark._jvm
        pools = java.java.lang.management.ManagementFactory.getMemoryPoolMXBeans()
        heap = sum(pool.getPeakUsage().getUsed() for pool in pools if "Old" in pool.getName()) / 2**20
        rows = spark.read.csv(
            str(folder / "logs"), ", ".join(f"{n} STRING" for n in HEADER), recursiveFileLookup=True
        )
        cell = F.substring("timestamp", 1, 10), "publisher", "region", F.substring("price", 1, 3)
        plain, _ = timed(rows.groupBy(*cell).count().collect)
    spark.stop()
    times = (f"{seconds:.1f}" for seconds in (first, plain, *cached))
    return [f"{count:,}", *times, f"{python:,.0f}", f"{heap:,.0f}"]


def main(quick: bool = False) -> None:
    """Print the tables of docs/benchmarks/files.md."""
    sizes, new = ((50,), (0, 5)) if quick else ((10_000, 100_000), (0, 100, 1000))
    sniffed = [
        sniffing(form, rows, 5 if quick else 200) for form in ("csv", "json") for rows in (ROWS, 10_000)
    ]
    print_table("Sniffing", ["Format", "Rows a file", "ms a file"], sniffed)
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        header = ["Files", "First run, s", f"With {new[1]} new, s", "Memory, MB"]
        print_table("The driver's work", header, pool.map(partial(choosing, new=new[1]), sizes))
        rows = list(pool.map(partial(runs, new=new), sizes))
    times = ["First run, s", "Plain groupBy, s", *(f"{more:,} new, s" for more in new)]
    print_table("Local files", ["Files", *times, "Python, MB", "Old heap, MB"], rows)

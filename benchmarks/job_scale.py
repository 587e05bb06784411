"""One run of 1,000 publishers, 100,000 segments and 10,000 contracts: time, memory and Spark jobs."""

import hashlib
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import pyarrow as pa
from deltalake import DeltaTable, QueryBuilder

from benchmarks.job_data import DAY, LOG_DAYS, write_book, write_settings
from benchmarks.markdown import print_table

DAILY_ROWS = 1000

#: The JVM's part of a 4 GB driver.
HEAP = "1500m"

RUN = """
import json, sys, repbid
spark = repbid.spark_session()
result = repbid.run(sys.argv[1], sys.argv[2], spark=spark)
jobs = spark.sparkContext._jsc.sc().dagScheduler().numTotalJobs()
print(json.dumps({"jobs": jobs, "failed": len(result.failures), "rows": result.table_rows} | result.seconds))
spark.stop()
"""


def resident(root: psutil.Process) -> int:
    """The bytes of a process and its descendants.

    Hadoop starts shell commands, and each shows the JVM's own memory as its own until it has started.
    """
    jvms = [child.exe() for child in root.children() if child.name() == "java"]
    members = [child for child in root.children(True) if child.ppid() == root.pid or child.exe() not in jvms]
    return sum(member.memory_info().rss for member in (root, *members))


def measured(config: Path) -> dict[str, Any]:
    """Run the job in a process of its own, and watch the memory of all that it starts."""
    started, peak = time.perf_counter(), 0
    environment = os.environ | {"REPBID_DRIVER_MEMORY": HEAP}
    command = [sys.executable, "-c", RUN, str(config), str(DAY)]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, env=environment)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, resident(psutil.Process(process.pid)))
        time.sleep(0.2)
    if process.returncode:
        raise RuntimeError(f"the run of {config} failed")
    return json.loads(process.communicate()[0]) | {"all": time.perf_counter() - started, "peak": peak}


def digest(warehouse: Path) -> str:
    """A hash of the day's four tables, without ``run_id``."""
    found = hashlib.sha256()
    for name in ("landscapes", "allocations", "plans", "bid_tables"):
        query = QueryBuilder().register("t", DeltaTable(warehouse / name))
        rows = pa.table(query.execute("SELECT * EXCEPT (run_id) FROM t").read_all())
        keys = [key for key in ("publisher", "segment", "contract_id") if key in rows.column_names]
        order = rows.select(keys).to_pandas().sort_values(keys).index.to_numpy()
        for column in rows.columns:
            if pa.types.is_list(column.type) and pa.types.is_floating(column.type.value_type):
                values = column.take(order).combine_chunks()
                found.update(values.offsets.to_numpy().tobytes() + values.flatten().to_numpy().tobytes())
            else:
                found.update(repr(np.array(column.to_pylist(), object)[order].tolist()).encode())
    return found.hexdigest()[:8]


def main(quick: bool = False) -> None:
    """Plan a tenth of the book and then all of it, in each place."""
    most = 20 if quick else 1000
    ways = {
        "driver, 1 process": "workers = 1",
        "driver, all cores": "",
        "executors": 'solve_on = "executors"',
    }
    cases = [(most // 10, "driver, 1 process"), (most, "driver, all cores"), (most, "executors")]
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for number, (publishers, way) in enumerate(cases):
            folder = Path(scratch) / str(publishers)
            if not folder.exists():
                write_book(folder, publishers, DAILY_ROWS)
            run = measured(write_settings(folder, f"case{number}", ways[way]))
            times = (f"{run[step]:.0f} s" for step in ("logs", "plan", "publish", "all"))
            sizes = (
                f"{run['peak'] / 1e9:.2f} GB",
                run["jobs"],
                f"{run['rows']['bid_tables']:,}",
                run["failed"],
            )
            rows.append((f"{publishers:,}", way, *times, *sizes, digest(folder / f"case{number}")))
            print(rows[-1], file=sys.stderr)
    header = "Publishers", "Solved on", "Logs", "Plan", "Publish", "All", "Peak memory", "Spark jobs"
    title = f"Each publisher has 100 segments, 10 contracts and {LOG_DAYS * DAILY_ROWS:,} log rows"
    print_table(title, (*header, "Bid rows", "Failed", "Tables' hash"), rows)


if __name__ == "__main__":
    main()

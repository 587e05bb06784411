"""The fixed cost of a small run, beside an empty Spark session that makes one Delta write."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import mean

from benchmarks.job_data import DAY, write_book, write_settings
from benchmarks.markdown import print_table

#: Delta's own quick start, with its default settings.
PEER = """
import sys
from delta import configure_spark_with_delta_pip
from pyspark.sql import SparkSession
from repbid.spark.jars import DELTA_CONF
spark = configure_spark_with_delta_pip(SparkSession.builder.config(map=DELTA_CONF)).getOrCreate()
spark.range(1).write.format("delta").mode("overwrite").save(sys.argv[1])
spark.stop()
"""


def timed(*args: object) -> float:
    """The wall time of a Python process, from its start to its exit."""
    environment = os.environ | {"SPARK_LOCAL_IP": "127.0.0.1"}
    started = time.perf_counter()
    subprocess.run([sys.executable, *map(str, args)], check=True, capture_output=True, env=environment)
    return time.perf_counter() - started


def main(quick: bool = False) -> None:
    """Time both on new tables and on existing ones, by turns."""
    flags = {"New tables": (), "Existing tables": (), "A replan": ("--as-of", f"{DAY}T12:00")}
    times: dict[str, list[tuple[float, float, dict[str, float]]]] = {name: [] for name in flags}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_book(folder, publishers=3, daily_rows=2000)
        for turn in range(1 if quick else 2):
            config, summary = write_settings(folder, f"turn{turn}"), folder / "summary.json"
            for name, samples in times.items():
                peer = timed("-c", PEER, folder / f"peer{turn}")
                command = "run", "--config", config, "--date", DAY, "--json", summary, *flags[name]
                ours = timed("-m", "repbid", *command)
                samples.append((peer, ours, json.loads(summary.read_text())["runs"][0]["seconds"]))
    rows = []
    for name, samples in times.items():
        peer, ours = (mean(sample[k] for sample in samples) for k in (0, 1))
        steps = (mean(sample[2][step] for sample in samples) for step in ("logs", "plan", "publish"))
        rows.append(
            (name, f"{peer:.1f} s", f"{ours:.1f} s", f"{ours / peer:.2f}", *(f"{s:.1f} s" for s in steps))
        )
    header = "Start", "One Delta write", "`repbid run`", "Ratio", "Of which: logs", "Plan", "Publish"
    print_table("A run of 3 publishers, 30 contracts and 42,000 log rows (means)", header, rows)


if __name__ == "__main__":
    main()

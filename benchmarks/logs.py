"""Logs to histograms, each side in a new JVM: repbid, release 7dc06fd, a plain groupBy and DuckDB.

The full run writes 3.5 GB of logs. To keep them for the next run, set REPBID_BENCHMARK_DATA to a folder.
To add Comet, set COMET_JAR to its jar and COMET_PYTHON to a Python that has pyspark 4.1.
To run some cases alone, name them: python -m benchmarks.logs clean dirty csv warm
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from benchmarks.logs_data import Twist, logs_folder
from benchmarks.markdown import print_table

ROOT = Path(__file__).parents[1]
RELEASE = "7dc06fd"


class Case(NamedTuple):
    title: str
    rows: int
    kind: str = "parquet"
    twist: Twist | None = None
    warm_up: int = 0  #: The rows of each of two scans that the JVM makes first.
    rounds: int = 3  #: The sides take turns, so that a slow spell of the machine falls on all of them.


CASES = {
    "clean": Case("Parquet", 20_000_000),
    "dirty": Case("Parquet with bad rows and rare labels", 20_000_000, twist="dirty"),
    "csv": Case("CSV", 5_000_000, "csv"),
    "warm": Case("Parquet, third scan in the JVM", 200_000_000, warm_up=2_000_000, rounds=1),
}


def release_lib(scratch: Path) -> Path:
    """The release's package, from git."""
    archive = subprocess.run(["git", "archive", RELEASE, "lib"], cwd=ROOT, capture_output=True, check=True)
    subprocess.run(["tar", "-x", "-C", scratch], input=archive.stdout, check=True)
    return scratch / "lib"


class Side(NamedTuple):
    scan: str  #: As logs_side.py names it.
    lib: Path = ROOT / "lib"
    comet: bool = False


def run_side(side: Side, folders: list[Path]) -> Any:
    """What a new process finds in the last of the folders."""
    env = {key: value for key, value in os.environ.items() if side.comet or key != "COMET_JAR"}
    python = env["COMET_PYTHON"] if side.comet else sys.executable
    command = [python, ROOT / "benchmarks/logs_side.py", side.scan, *folders]
    done = subprocess.run(command, env=env | {"PYTHONPATH": str(side.lib)}, capture_output=True)
    if done.returncode:
        raise RuntimeError(done.stderr.decode())
    return json.loads(done.stdout.splitlines()[-1])[-1]


def compare(case: Case, data: Path, sides: dict[str, Side]) -> Iterator[list[str]]:
    """A row for each side. All must count the same cells and auctions, and repbid's the same bits."""
    sizes = [*[case.warm_up] * (2 if case.warm_up else 0), case.rows]
    folders = [logs_folder(data, rows, case.kind, case.twist) for rows in sizes]
    runs: dict[str, list[Any]] = {name: [] for name in sides}
    for _, name in product(range(case.rounds), sides):
        runs[name].append(found := run_side(sides[name], folders))
        print(f"{case.title}, {name}: {found}", file=sys.stderr, flush=True)
    every = [found for own in runs.values() for found in own]
    assert len({(found["cells"], found["auctions"]) for found in every}) == 1, runs
    assert len({found["digest"] for found in every if "digest" in found}) == 1, runs
    seconds = {name: [found["seconds"] for found in own] for name, own in runs.items()}
    for name, own in seconds.items():
        times = f"{median(own):.1f}", f"{min(own):.1f} to {max(own):.1f}"
        ratio = median(seconds["Release"]) / median(own)
        yield [case.title, f"{case.rows:,}", f"{every[0]['cells']:,}", name, *times, f"{ratio:.2f}"]


def main(quick: bool = False, names: list[str] | None = None) -> None:
    cases = [CASES[name] for name in names or CASES]
    if quick:
        cases = [CASES["dirty"]._replace(rows=28_000, rounds=1)]
    with tempfile.TemporaryDirectory() as scratch:
        data = Path(os.environ.get("REPBID_BENCHMARK_DATA") or scratch).absolute()
        sides = {"repbid": Side("repbid"), "Release": Side("repbid", release_lib(Path(scratch)))}
        if "COMET_JAR" in os.environ:
            sides["repbid on Comet"] = Side("repbid", comet=True)
        sides |= {"Plain groupBy": Side("plain"), "DuckDB": Side("duckdb")}
        rows = [row for case in cases for row in compare(case, data, sides)]
    header = ["Logs", "Rows", "Cells", "Side", "Median, s", "Range, s", "Release / side"]
    print_table("Logs to histograms", header, rows)


if __name__ == "__main__":
    main(names=sys.argv[1:])

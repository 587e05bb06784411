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
from pathlib import Path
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


CASES = {
    "clean": Case("Parquet", 20_000_000),
    "dirty": Case("Parquet with bad rows and rare labels", 20_000_000, twist="dirty"),
    "csv": Case("CSV", 5_000_000, "csv"),
    "warm": Case("Parquet, third scan in the JVM", 200_000_000, warm_up=2_000_000),
}


def release_lib(scratch: Path) -> Path:
    """The release's package, from git."""
    archive = subprocess.run(["git", "archive", RELEASE, "lib"], cwd=ROOT, capture_output=True, check=True)
    subprocess.run(["tar", "-x", "-C", scratch], input=archive.stdout, check=True)
    return scratch / "lib"


def run_side(side: str, folders: list[Path], lib: Path = ROOT / "lib", *, comet: bool = False) -> Any:
    """What a new process finds in the last of the folders."""
    env = {key: value for key, value in os.environ.items() if comet or key != "COMET_JAR"}
    command = [env["COMET_PYTHON"] if comet else sys.executable, ROOT / "benchmarks/logs_side.py", side]
    done = subprocess.run([*command, *folders], env=env | {"PYTHONPATH": str(lib)}, capture_output=True)
    if done.returncode:
        raise RuntimeError(done.stderr.decode())
    found = json.loads(done.stdout.splitlines()[-1])[-1]
    print(
        f"{side} in {lib}, {folders[-1].name}: {found['seconds']:.1f} s, {found['cpu']:.1f} s of CPU",
        flush=True,
    )
    return found


def compare(case: Case, data: Path, release: Path) -> list[object]:
    """A row of the table. Every side must count the same cells and auctions, and repbid's the same bits."""
    sizes = [*[case.warm_up] * (2 if case.warm_up else 0), case.rows]
    folders = [logs_folder(data, rows, case.kind, case.twist) for rows in sizes]
    ours, old = run_side("repbid", folders), run_side("repbid", folders, release)
    sides = [ours, old, run_side("plain", folders), run_side("duckdb", folders)]
    comet = ["", ""]
    if "COMET_JAR" in os.environ and not case.warm_up:
        sides.append(native := run_side("repbid", folders, comet=True))
        comet = [f"{native['seconds']:.1f}", f"{old['seconds'] / native['seconds']:.2f}"]
        print(f"{case.title}, with Comet: {' < '.join(native['operators'])}", flush=True)
    assert len({(side["cells"], side["auctions"]) for side in sides}) == 1, sides
    assert len({side["digest"] for side in sides if "digest" in side}) == 1, sides
    seconds = (f"{side['seconds']:.1f}" for side in sides[:4])
    ratio = f"{old['seconds'] / ours['seconds']:.2f}"
    return [case.title, f"{case.rows:,}", f"{ours['cells']:,}", *seconds, ratio, *comet]


def main(quick: bool = False, names: list[str] | None = None) -> None:
    cases = [CASES["dirty"]._replace(rows=28_000)] if quick else [CASES[name] for name in names or CASES]
    with tempfile.TemporaryDirectory() as scratch:
        data = Path(os.environ.get("REPBID_BENCHMARK_DATA") or scratch).absolute()
        release = release_lib(Path(scratch))
        rows = [compare(case, data, release) for case in cases]
    sides = ["repbid, s", "Release, s", "Plain groupBy, s", "DuckDB, s", "Release / repbid"]
    print_table("Logs to histograms", ["Logs", "Rows", "Cells", *sides, "Comet, s", "Release / Comet"], rows)


if __name__ == "__main__":
    main(names=sys.argv[1:])

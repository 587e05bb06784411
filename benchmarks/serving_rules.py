"""What times, exclusions and lists add to a bid, beside a plain bid of release 7dc06fd."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import feather

from benchmarks.markdown import print_table
from benchmarks.serving_tables import PRICES, planned, stored
from repbid.bidding import bid_curves

RELEASE, LIB = "7dc06fd", Path(__file__).parents[1] / "lib"

#: For each name that it is sent, prints the microseconds of a bid of that kind: the least of several rounds.
_TIMER = """
import datetime, itertools, json, random, sys, timeit
sys.path.insert(0, sys.argv[1])
from pyarrow import feather
from repbid.serving import Bidder
plain, ruled = (Bidder.from_table(feather.read_table(f"{sys.argv[2]}/{name}"), "2026-06-01") for name in "ab")
known = [{"region": f"r{i // 4}", "device": f"d{i % 4}"} for i in range(40)]
numbers = [request | {"device": i % 4} for i, request in enumerate(known)]
lists = [request | {"region": [request["region"], "x", "y"]} for request in known]
ids = [f"r{i}" for i in range(2000)]
audiences = itertools.cycle([{"region": random.sample(ids, 10), "device": "d0"} for _ in range(50_000)])
at, fresh = datetime.datetime(2026, 6, 1, 8, tzinfo=datetime.UTC), iter(range(10**9))
for line in sys.stdin:
    timer = timeit.Timer("for i in range(40): " + json.loads(line), globals=globals())
    print(min(timer.repeat(5, 5)) / 200 * 1e6, flush=True)
"""

#: Each call, and whether the release can make it.
CALLS = {
    "A known segment": ("plain.bid('news', known[i])", True),
    "An unseen segment": ("plain.bid('news', numbers[i])", True),
    "An unseen segment, new every time": ("plain.bid('news', {'region': next(fresh), 'device': 'd0'})", True),
    "With `at`": ("plain.bid('news', known[i], at=at)", False),
    "With `exclude` of two": ("plain.bid('news', known[i], exclude=['c0001', 'c0002'])", False),
    "Day parts, with `at`": ("ruled.bid('news', known[i], at=at)", False),
    "Day parts, `at`, and a list of three": ("ruled.bid('news', lists[i], at=at)", False),
    "The same, with ten of 2,000 ids": ("ruled.bid('news', next(audiences), at=at)", False),
}


def main(quick: bool = False) -> None:
    """Print the table."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _write_rows(folder)
        archive = subprocess.check_output(["git", "archive", RELEASE, "lib"], cwd=LIB.parent)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        with _timer(LIB, folder) as now, _timer(folder / "lib", folder) as then:
            rounds = [
                [(_time(now, call), _time(then, call) if old else np.nan) for call, old in CALLS.values()]
                for _ in range(2 if quick else 40)
            ]
    best = np.min(rounds, axis=0)
    lines = [
        [
            call,
            f"{now:.1f}",
            "" if np.isnan(then) else f"{then:.1f}",
            f"{now / np.fmax(then, best[0, 1]):.2f}",
        ]
        for call, (now, then) in zip(CALLS, best, strict=True)
    ]
    print_table("A bid, in microseconds", ["Auction", "Now", f"Release {RELEASE}", "Ratio"], lines)


def _write_rows(folder: Path) -> None:
    """50 contracts in 40 segments: as planned, and with lists and a day part for every other contract."""
    plan, _, supply = planned(40, 50)
    table = stored(plan, bid_curves(plan, PRICES, supply))
    rows = table.to_pylist()
    rows += [row | {"segment": "*", "targeting": "device!=tv;region!=r9"} for row in rows[:50]]
    feather.write_feather(pa.Table.from_pylist(rows, table.schema), folder / "a")
    rule = {"multi_valued": True, "values": [f"r{i}" for i in range(10)], "paths": [], "ranges": []}
    for row in rows:
        hours = {0: [360, 600], 2: [720, 1080]}.get(int(row["contract_id"][1:]) % 4)
        row |= {"format_version": 2, "labeling": json.dumps({"region": rule}), "dayparts": hours}
    feather.write_feather(pa.Table.from_pylist(rows, table.schema), folder / "b")


def _timer(lib: Path, folder: Path) -> subprocess.Popen[str]:
    command = [sys.executable, "-c", _TIMER, lib, folder]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def _time(timer: subprocess.Popen[str], call: str) -> float:
    print(json.dumps(call), file=timer.stdin, flush=True)
    return float(timer.stdout.readline())


if __name__ == "__main__":
    main("--quick" in sys.argv)

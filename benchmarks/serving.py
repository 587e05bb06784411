"""Bid tables and serving: size, build time, draws beside a NumPy loop, and loading one publisher."""

import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterator
from itertools import repeat
from pathlib import Path

import numpy as np
import pyarrow as pa
from scipy import stats

from benchmarks.markdown import print_table
from benchmarks.serving_tables import DAY, PRICES, planned, stored, write_days, write_publishers
from repbid.bidding import bid_curves, win_totals
from repbid.serving import Bidder

SEGMENTS = 40

#: Prints a load's seconds and the megabytes by which it raises the peak, in a new process.
_LOAD = """
import sys, time, psutil, threading
from repbid.serving import load
process, done = psutil.Process(), threading.Event()
sizes = [process.memory_info().rss]
def watch():
    while not done.wait(0.002):
        sizes.append(process.memory_info().rss)
threading.Thread(target=watch, daemon=True).start()
started = time.perf_counter()
bidder = load(sys.argv[1], sys.argv[2], publishers=sys.argv[3:] or None)
done.set()
print(time.perf_counter() - started, (max(*sizes, process.memory_info().rss) - sizes[0]) / 1e6)
"""


def main(quick: bool = False) -> None:
    """Print the four tables."""
    books = [(1, 5, None), (1, 200, None), *[(4000, 1000, 25)] * (not quick)]
    print_table(
        "Bid tables",
        [
            "Segments",
            "Contracts",
            "Objective",
            "Rows",
            "Knots a row",
            "kB",
            "Build s",
            "Check s",
            "Worst error",
        ],
        [_size(*book, objective) for book in books for objective in ("l2", "kl")],
    )
    races = [
        _Race(contracts, 20_000 if quick else 200_000)
        for contracts in ((5, 200) if quick else (5, 20, 50, 200))
    ]
    # Each round times every call at every size, so that a busy machine slows all alike.
    times = np.min([[race.times() for race in races] for _ in range(3 if quick else 15)], axis=0) * 1e6
    print_table(
        "Draws, in microseconds an auction",
        [
            "Contracts",
            "`np.interp` loop",
            "`bid`",
            "`bid_batch`",
            "Batch speed-up",
            "p of `bid`",
            "p of batch",
        ],
        [
            [
                str(race.contracts),
                f"{loop:.1f}",
                f"{single:.2f}",
                f"{batch:.3f}",
                f"{loop / batch:,.0f}×",
                *race.p_values(),
            ]
            for race, (loop, single, batch) in zip(races, times, strict=True)
        ],
    )
    print_table(
        "Loading", ["Publishers", "Rows", "Seconds", "Peak MB added"], list(_loads(20 if quick else 500))
    )
    history(quick)


def history(quick: bool = False) -> None:
    """Print the time of a load as the table's days grow."""
    plan, _, supply = planned(20, 10)
    curves = bid_curves(plan, PRICES, supply)
    rows = pa.concat_tables(stored(plan, curves, f"p{number:04}") for number in range(10))
    lines = []
    most = 20 if quick else 400
    for days, days_left in ((1, 30), (most, 30), (most, most)):
        with tempfile.TemporaryDirectory() as folder:
            write_days(Path(folder), rows, days, days_left)
            times = [min(_load(folder, names)[0] for _ in range(3)) for names in ([], ["p0005"])]
            lines.append([days, days_left, *(f"{seconds:.2f}" for seconds in times)])
    header = ["Days in the table", "Longest flight, in days", "All 10 publishers", "One publisher"]
    print_table("Loading, in seconds", header, lines)


def _load(folder: str, publishers: list[str]) -> tuple[float, ...]:
    said = subprocess.check_output([sys.executable, "-c", _LOAD, folder, str(DAY), *publishers], text=True)
    return tuple(map(float, said.split()))


def _size(segments: int, contracts: int, rivals: int | None, objective: str) -> list[str]:
    plan, landscapes, supply = planned(segments, contracts, objective, rivals)
    started = time.process_time()
    curves = bid_curves(plan, PRICES, supply)
    built = time.process_time()
    totals = win_totals(curves, plan.pair_segment, PRICES, landscapes, supply)
    checked = time.process_time()
    won = np.array([np.bincount(plan.pair_contract, total) for total in totals])
    return [
        f"{segments:,}",
        f"{contracts:,}",
        objective.upper(),
        f"{len(curves):,}",
        f"{len(curves.cdf) / len(curves):.1f}",
        f"{16 * len(curves.cdf) / 1000:,.1f}",
        f"{built - started:.3f}",
        f"{checked - built:.3f}",
        f"{np.abs(won / [plan.delivered, plan.spend] - 1).max():.3%}",
    ]


class _Race:
    """The same auctions for a plain loop and for both calls. Every contract is in every segment."""

    def __init__(self, contracts: int, auctions: int) -> None:
        plan, _, supply = planned(SEGMENTS, contracts)
        curves = bid_curves(plan, PRICES, supply)
        self.contracts, self.rng = contracts, np.random.default_rng(1)
        self.bidder = Bidder.from_table(stored(plan, curves), DAY, seed=2)
        self.segment = self.rng.integers(SEGMENTS, size=auctions)
        keys = [(f"r{i // 4}", f"d{i % 4}") for i in range(SEGMENTS)]
        self.requests = [{"region": keys[i][0], "device": keys[i][1]} for i in self.segment]
        self.columns = pa.Table.from_pylist(self.requests)
        self.tables = {
            key: [curves[i * contracts + j] for j in range(contracts)] for i, key in enumerate(keys)
        }

    def loop(self, request: dict[str, str]) -> tuple[int, float]:
        """The documented rule. It saves the call of ``np.interp`` where a contract does not bid."""
        winner, best = -1, -1.0
        rivals = self.tables[request["region"], request["device"]]
        for j, u in enumerate(self.rng.random(self.contracts).tolist()):
            bid_cpm, cdf = rivals[j]
            if u >= cdf[0] and (bid := np.interp(u, cdf, bid_cpm)) > best:
                winner, best = j, bid
        return winner, best

    def times(self) -> list[float]:
        """CPU seconds an auction for the loop, ``bid`` and ``bid_batch``."""
        few, more = self.requests[:2000], self.requests[:10_000]
        return [
            _seconds(lambda: deque(map(self.loop, few), 0)) / len(few),
            _seconds(lambda: deque(map(self.bidder.bid, repeat("news"), more), 0)) / len(more),
            _seconds(lambda: self.bidder.bid_batch("news", self.columns)) / len(self.requests),
        ]

    def p_values(self) -> list[str]:
        """How well each call agrees with independent draws."""
        winner, best = np.full(len(self.segment), -1), np.full(len(self.segment), -1.0)
        for i, rivals in enumerate(self.tables.values()):
            chosen = np.flatnonzero(self.segment == i)
            bids = np.array(
                [np.interp(self.rng.random(len(chosen)), cdf, bid, left=-1) for bid, cdf in rivals]
            )
            winner[chosen], best[chosen] = np.where(bids.max(0) < 0, -1, bids.argmax(0)), bids.max(0)
        found = (self.bidder.bid("news", request) for request in self.requests)
        singly = np.array([(int(bid.contract_id[1:]), bid.bid_cpm) if bid else (-1, -1) for bid in found]).T
        batch = self.bidder.bid_batch("news", self.columns)[1:]
        return [f"{_same((winner, best), drawn):.2f}" for drawn in (singly, batch)]


def _loads(publishers: int) -> Iterator[list[str]]:
    plan, _, supply = planned(100, 10)
    rows = stored(plan, bid_curves(plan, PRICES, supply))
    with tempfile.TemporaryDirectory() as folder:
        write_publishers(Path(folder), rows, publishers)
        for names in ([f"p{publishers // 2:04}"], []):
            seconds, megabytes = _load(folder, names)
            count = len(names) or publishers
            yield [
                f"{count} of {publishers}",
                f"{count * len(rows):,}",
                f"{seconds:.2f}",
                f"{megabytes:,.0f}",
            ]


def _same(first: tuple[np.ndarray, ...], second: tuple[np.ndarray, ...]) -> float:
    """The p-value of a chi-squared test that two samples agree in the winner and the quartile of its bid."""
    edges = np.quantile(first[1][first[0] >= 0], [0.25, 0.5, 0.75])
    cells = [
        np.where(j < 0, 0, 1 + 4 * j + edges.searchsorted(bid)).astype(int) for j, bid in (first, second)
    ]
    counts = np.array([np.bincount(cell, minlength=np.max(cells) + 1) for cell in cells])
    return stats.chi2_contingency(counts[:, counts.sum(axis=0) >= 10]).pvalue


def _seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


if __name__ == "__main__":
    main("--quick" in sys.argv)

"""Bid tables and serving: size, build time, draws beside a NumPy loop, and loading one publisher."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa
from scipy import stats

from benchmarks.serving_tables import DAY, PRICES, planned, stored, write_publishers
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
    """Print the three tables."""
    sizes(quick)
    draws(quick)
    loading(quick)


def sizes(quick: bool) -> None:
    """Knots, bytes and accuracy of stored tables."""
    _head(
        "Segments", "Contracts", "Objective", "Rows", "Knots a row", "kB", "Build s", "Check s", "Worst error"
    )
    for segments, contracts, rivals in [(1, 5, None), (1, 200, None), *[(4000, 1000, 25)] * (not quick)]:
        for objective in ("l2", "kl"):
            plan, landscapes, supply = planned(segments, contracts, objective, rivals)
            started = time.process_time()
            curves = bid_curves(plan, PRICES, supply)
            built = time.process_time()
            totals = win_totals(curves, plan.pair_segment, PRICES, landscapes, supply)
            checked = time.process_time()
            won = np.array([np.bincount(plan.pair_contract, total) for total in totals])
            _row(
                f"{segments:,}",
                f"{contracts:,}",
                objective.upper(),
                f"{len(curves):,}",
                f"{len(curves.cdf) / len(curves):.1f}",
                f"{16 * len(curves.cdf) / 1000:,.1f}",
                f"{built - started:.3f}",
                f"{checked - built:.3f}",
                f"{np.abs(won / [plan.delivered, plan.spend] - 1).max():.3%}",
            )


def draws(quick: bool) -> None:
    """Microseconds for an auction, and whether the winners are distributed as with independent draws."""
    _head(
        "Contracts",
        "`np.interp` loop µs",
        "`bid` µs",
        "`bid_batch` µs",
        "Batch over loop",
        "p, `bid`",
        "p, batch",
    )
    for contracts in (5, 200) if quick else (5, 20, 50, 200):
        _row(str(contracts), *_draws(contracts, 20_000 if quick else 400_000))


def _draws(contracts: int, count: int) -> list[str]:
    plan, _, supply = planned(SEGMENTS, contracts)
    curves, rng = bid_curves(plan, PRICES, supply), np.random.default_rng(1)
    bidder = Bidder.from_table(stored(plan, curves), DAY, seed=2)
    segment = rng.integers(SEGMENTS, size=count)
    requests = [{"region": f"r{i // 4}", "device": f"d{i % 4}"} for i in segment]
    columns = pa.Table.from_pylist(requests)
    tables = {
        (f"r{i // 4}", f"d{i % 4}"): [curves[i * contracts + j] for j in range(contracts)]
        for i in range(SEGMENTS)
    }

    def plain(request: dict[str, str]) -> tuple[int, float]:
        winner, best = -1, -1.0
        rivals = tables[request["region"], request["device"]]
        for j, u in enumerate(rng.random(contracts).tolist()):
            bid_cpm, cdf = rivals[j]
            if u >= cdf[0] and (bid := np.interp(u, cdf, bid_cpm)) > best:
                winner, best = j, bid
        return winner, best

    def singly() -> None:
        for request in requests[: count // 10]:
            bidder.bid("news", request)

    loop = _seconds(lambda: [plain(request) for request in requests[: count // 100]]) / (count // 100)
    single = _seconds(singly) / (count // 10)
    batch = _seconds(lambda: bidder.bid_batch("news", columns)) / count

    winner, best = np.full(count, -1), np.full(count, -1.0)
    for i, rivals in enumerate(tables.values()):
        auctions = np.flatnonzero(segment == i)
        bids = np.array([np.interp(rng.random(len(auctions)), cdf, bid, left=-1) for bid, cdf in rivals])
        winner[auctions], best[auctions] = np.where(bids.max(0) < 0, -1, bids.argmax(0)), bids.max(0)
    found = [bidder.bid("news", request) for request in requests]
    singles = np.array([(int(bid.contract_id[1:]), bid.bid_cpm) if bid else (-1, -1) for bid in found]).T
    chances = (_same((winner, best), drawn) for drawn in (singles, bidder.bid_batch("news", columns)[1:]))
    return [
        f"{loop * 1e6:.1f}",
        f"{single * 1e6:.2f}",
        f"{batch * 1e6:.3f}",
        f"{loop / batch:,.0f}×",
        *(f"{chance:.2f}" for chance in chances),
    ]


def loading(quick: bool) -> None:
    """The time and memory to load one publisher, and all."""
    publishers = 20 if quick else 1000
    plan, _, supply = planned(100, 10)
    rows = stored(plan, bid_curves(plan, PRICES, supply))
    _head("Loaded", "Rows", "Seconds", "Peak MB added")
    with tempfile.TemporaryDirectory() as folder:
        write_publishers(Path(folder), rows, publishers)
        for names in ([f"p{publishers // 2:04}"], []):
            said = subprocess.check_output([sys.executable, "-c", _LOAD, folder, str(DAY), *names], text=True)
            seconds, megabytes = map(float, said.split())
            count = len(names) or publishers
            _row(
                f"{count:,} of {publishers:,} publishers",
                f"{count * len(rows):,}",
                f"{seconds:.2f}",
                f"{megabytes:,.0f}",
            )


def _same(first: tuple[np.ndarray, ...], second: tuple[np.ndarray, ...]) -> float:
    """The p-value of a chi-squared test that two samples agree in the winner and the quartile of its bid."""
    edges = np.quantile(first[1][first[0] >= 0], [0.25, 0.5, 0.75])
    cells = [
        np.where(j < 0, 0, 1 + 4 * j + edges.searchsorted(bid)).astype(int) for j, bid in (first, second)
    ]
    counts = np.array([np.bincount(cell, minlength=np.max(cells) + 1) for cell in cells])
    return stats.chi2_contingency(counts[:, counts.sum(axis=0) >= 10]).pvalue


def _seconds(work: Callable[[], object]) -> float:
    """The least CPU time of five runs."""
    times = []
    for _ in range(5):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def _head(*names: str) -> None:
    print()
    _row(*names)
    _row(*["---"] * len(names))


def _row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main("--quick" in sys.argv)

"""The solver beside Clarabel and OSQP, and its growth with the size of the book. Times are one core's."""

import multiprocessing
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.markdown import print_table
from benchmarks.solver_books import Book, sized_book
from repbid.solver import Plan, solve

ACCURACY = 1e-5
Size = tuple[int, int, int, int]  # segments, contracts, prices, pairs


def _timed(book: Book, objective: str, repeats: int) -> tuple[Plan, float]:
    times = []
    with threadpool_limits(1):
        for _ in range(repeats):
            start = time.process_time()
            plan = solve(*book, objective)
            times.append(time.process_time() - start)
    return plan, float(np.median(times))


def _beside_peers(size: Size, repeats: int, patience: float) -> float:
    """Give each peer the loosest tolerance at which it reaches ACCURACY. Returns Clarabel's time."""
    from benchmarks.solver_peers import Program  # cvxpy would count towards the large books' memory

    book = sized_book(*size)
    program, (plan, seconds) = Program(book), _timed(book, "l2", repeats)
    distance, breach = program.measure(program.shares_of(plan))
    rows, times = [["repbid", "default", f"{distance:.6g}", f"{breach:.0e}", f"{seconds:.4f}", "1"]], {}
    for name, keys, fixed in (
        ("Clarabel", ("tol_gap_abs", "tol_gap_rel", "tol_feas"), {"max_threads": 1}),
        ("OSQP", ("eps_abs", "eps_rel"), {"max_iter": 10**7, "time_limit": patience}),
    ):
        for tolerance in (1e-4, 1e-5, 1e-6, 1e-7, 1e-8):
            with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
                answer = program.solve("l2", name.upper(), **dict.fromkeys(keys, tolerance), **fixed)
            accurate = max(abs(answer.distance / distance - 1), answer.breach) <= ACCURACY
            if accurate or answer.status != "optimal":
                break
        times[name] = answer.seconds
        ratio = f"{'' if accurate else 'over '}{answer.seconds / seconds:,.0f}"
        errors = f"{answer.distance:.6g}", f"{answer.breach:.0e}"
        rows.append([name, f"{tolerance:.0e}", *errors, f"{answer.seconds:.2f}", ratio])
    title = "L2 on {} segments, {} contracts, {} prices and {:,} pairs".format(*size)
    print_table(title, ("Solver", "Tolerance", "Distance", "Worst breach", "Seconds", "Times repbid"), rows)
    return times["Clarabel"]


def _measure(size: Size, options: dict[str, Any]) -> tuple[float, float, str, float]:
    """Seconds for L2 and KL, their steps, and this process's peak memory in GB."""
    book = sized_book(*size, **options)
    repeats = 9 if size[3] < 10_000 else 1
    (l2, l2_seconds), (kl, kl_seconds) = _timed(book, "l2", repeats), _timed(book, "kl", repeats)
    steps = ", ".join(str(plan.iterations) if plan.converged else "not converged" for plan in (l2, kl))
    return l2_seconds, kl_seconds, steps, _peak_bytes() / 1e9


def _peak_bytes() -> int:
    if sys.platform == "linux":  # where ru_maxrss is inherited from the parent
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def main(quick: bool = False) -> None:
    small: Size = (30, 8, 32, 80) if quick else (200, 50, 128, 1000)
    large: Size = (1000, 100, 64, 10_000) if quick else (20_000, 1000, 256, 500_000)
    cases: list[tuple[str, Size, dict[str, Any]]] = [
        ("60% sold", (100, 10, 128, 400), {}),
        *(("60% sold", (large[0] // part, *large[1:3], large[3] // part), {}) for part in (8, 4, 2, 1)),
        ("90% sold", large, {"load": 0.9}),
        ("Atoms, tight targets", large, {"lumpy": True, "tightness": (0.3, 0.9)}),
        ("130% sold", large, {"load": 1.3}),
        ("2% of targets impossible", (large[0] // 4, *large[1:3], large[3] // 4), {"impossible": 0.02}),
    ]
    # A fresh process for each book, started before this one grows, so that its peak memory is its own.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        cases = cases[-2:] if quick else cases
        results = [pool.submit(_measure, size, options).result() for _, size, options in cases]
    clarabel = _beside_peers(small, 5, 0.5) if quick else _beside_peers(small, 51, 30.0)
    rows = [
        [
            *(
                name,
                "{:,} × {:,} × {}".format(*size),
                f"{size[3]:,}",
                f"{l2:.3f}",
                f"{1e6 * l2 / size[3]:.1f}",
            ),
            *(f"{l2 / clarabel:.3f}", f"{kl / l2:.1f}", steps, f"{peak:.2f}"),
        ]
        for (name, size, _), (l2, kl, steps, peak) in zip(cases, results, strict=True)
    ]
    header = ("Book", "Segments × contracts × prices", "Pairs", "L2 seconds", "µs a pair")
    print_table("Other sizes", (*header, "L2 / Clarabel above", "KL / L2", "Steps", "Peak GB"), rows)


if __name__ == "__main__":
    main()

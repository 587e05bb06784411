"""Does every book get a plan? Seeded hard books and the real ones, each checked cell by cell."""

from collections.abc import Iterable

import numpy as np
from joblib import Parallel, delayed
from scipy import sparse

from benchmarks.markdown import print_table
from benchmarks.solver_books import KINDS, Book, random_book
from benchmarks.solver_data import DATA, TIGHTNESS, real_books
from repbid.arrays import Floats
from repbid.solver import Plan, solve

OBJECTIVES = ("l2", "kl")
HEADER = (
    "Solves",
    "Converged",
    "With cuts",
    "With raised targets",
    "Mean steps",
    "Most steps",
    "Worst breach",
)


def breach(book: Book, plan: Plan) -> float:
    """The largest relative breach of what the plan promises, from nothing but its shares at each price."""
    shares = np.array([plan.shares(i) for i in range(len(book.supply))])
    won = np.einsum("i,ik,ijk->jk", book.supply, book.landscapes, shares)
    granted = book.demand - plan.shortfall
    size = np.where(granted > 0, granted, 1.0)
    limited = np.isfinite(plan.effective_target)
    target, floor = plan.effective_target[limited], 1e-3 * book.prices[book.prices > 0].min(initial=1.0)
    breaches = (
        np.abs(won.sum(axis=1) - granted) / size,
        ((won @ book.prices / size)[limited] - target) / np.maximum(target, floor),
        shares.sum(axis=1) - 1,
        np.diff(shares, axis=2),
        -shares,
        shares[sparse.csr_array(book.eligible).toarray() == 0],
    )
    return float(np.max([each.max(initial=0.0) for each in breaches]))


def _outcome(book: Book, priority: Floats | None, objective: str) -> tuple[float, ...]:
    plan = solve(*book, objective, priority=priority)
    lifted = (plan.effective_target > book.target).any()
    return plan.converged, plan.shortfall.any(), lifted, plan.iterations, breach(book, plan)


def _summary(outcomes: Iterable[tuple[float, ...]]) -> list[object]:
    converged, cut, lifted, steps, breaches = np.array(list(outcomes), dtype=float).T
    counts = [f"{int(count):,}" for count in (len(steps), converged.sum(), cut.sum(), lifted.sum())]
    return [*counts, f"{steps.mean():.0f}", int(steps.max()), f"{breaches.max():.0e}"]


def _kind(kind: int, books: int) -> list[object]:
    made = (random_book(seed) for seed in range(kind, books, len(KINDS)))
    return [KINDS[kind], *_summary(_outcome(*book, objective) for book in made for objective in OBJECTIVES)]


def main(quick: bool = False) -> None:
    books = 100 if quick else 10_000
    jobs = Parallel(n_jobs=1 if quick else -1)
    rows = jobs(delayed(_kind)(kind, books) for kind in range(len(KINDS)))
    print_table(f"{books:,} seeded books, each under L2 and KL", ("Kind", *HEADER), rows)
    if not DATA.is_dir():
        print(f"\nThe real books are skipped: {DATA} is absent.")
        return
    rows = []
    for publisher, book in real_books(DATA).items():
        scaled = [book._replace(target=book.target * part) for part in TIGHTNESS]
        summary = _summary(_outcome(each, None, objective) for each in scaled for objective in OBJECTIVES)
        rows.append([publisher, "{} × {}".format(*book.eligible.shape), *summary])
    title = "The real books, with targets from 5% of the market price to no limit"
    print_table(title, ("Publisher", "Segments × contracts", *HEADER), rows)


if __name__ == "__main__":
    main()

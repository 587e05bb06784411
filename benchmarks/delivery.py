"""Do flights finish in full, on target and on pace? Backtests on feasible books of real traffic.

``python -m benchmarks.delivery`` prints the tables of docs/backtest.md, and ``--only`` one of them.
``--tune`` prints the table by which the defaults were chosen, on other books.
"""

import argparse
from collections.abc import Callable, Iterable, Sequence
from functools import cache

import pandas as pd

from benchmarks.delivery_books import (
    DATA,
    END,
    SETTINGS,
    START,
    feasible_books,
    sold_share,
    with_forecast,
    with_price_rise,
)
from benchmarks.markdown import print_table
from repbid.backtesting import METHODS, Backtest, backtest_books
from repbid.planning import Book
from repbid.settings.plan import PlanSettings

REPORTED_SEEDS, TUNING_SEEDS = range(4), range(100, 104)
DRAWS = 50_000
SCENARIOS: dict[str, tuple[str, Callable[[Book], Book]]] = {
    "real": ("As it happened", lambda book: book),
    "doubled": ("Forecast doubled", lambda book: with_forecast(book, 2)),
    "halved": ("Forecast halved", lambda book: with_forecast(book, 0.5)),
    "dearer": ("Prices up 25% in mid-flight", lambda book: with_price_rise(book, 1.25)),
    "tight": ("Books with little to spare", lambda book: book),
}
CANDIDATES = [(0, 0), (0.1, 0), (0, 0.1), (0.1, 0.05), (0.1, 0.1), (0.2, 0.1), (0.3, 0.1), (0.1, 0.15)]
HEADINGS = {
    "filled": "99% of goal",
    "past_goal": "past goal",
    "on_target": "on target",
    "on_pace": "on pace",
    "delivery": "mean delivery",
    "distance": "distance",
    "spot_kept": "spot kept",
}


def backtest(books: Iterable[Book], methods: Sequence[str] = ("repbid",), **plan: object) -> Backtest:
    """Replay the second half of June with the default settings, but for ``plan``."""
    settings = SETTINGS.model_copy(update={"plan": PlanSettings.model_validate(plan)})
    result = backtest_books(books, START, END, settings, methods=methods, most_draws=DRAWS)
    for warning in result.warnings:
        print(warning)
    return result


def show(title: str, label: str, table: pd.DataFrame) -> None:
    """Print rows of ``Backtest.summary``."""
    rows = (
        [name, *(f"{row[key]:.3f}" if key == "distance" else f"{row[key]:.1%}" for key in HEADINGS)]
        for name, row in table.iterrows()
    )
    print_table(title, [label, *HEADINGS.values()], rows)


@cache
def draw_books(seeds: range, sites: int = 10, *, tight: bool = False) -> list[Book]:
    """Draw the books, and say how full they are."""
    books = [book for seed in seeds for book in feasible_books(seed, sites, tight=tight)]
    sold = pd.Series(map(sold_share, books))
    print(
        f"{len(books)} books, {sum(len(book.contracts) for book in books)} contracts; "
        f"{sold.min():.0%} to {sold.max():.0%} of the auctions are sold, {sold.mean():.0%} on average"
    )
    return books


def tune() -> None:
    """Compare settings of ``margin`` and ``ahead`` on books that the reported tables do not use."""
    books = draw_books(TUNING_SEEDS)
    rows = {
        f"{margin}, {ahead}": backtest(books, margin=margin, ahead=ahead).summary().loc["repbid"]
        for margin, ahead in CANDIDATES
    }
    show("Choosing the defaults", "margin, ahead", pd.DataFrame(rows).T)


def main(quick: bool = False, scenarios: Iterable[str] = SCENARIOS) -> None:
    """Print a table for each scenario."""
    if not DATA.is_dir():
        print("Skipped: the real data sets state no licence, so they are read from ../shared/data.")
        return
    for name in scenarios:
        (title, change), tight = SCENARIOS[name], name == "tight"
        seeds = REPORTED_SEEDS[: 1 if quick or tight else None]
        changed = [change(book) for book in draw_books(seeds, 1 if quick else 10, tight=tight)]
        table = backtest(changed, METHODS).summary()
        if changed[0].forecast:
            table.loc["repbid, rescale_forecast"] = backtest(changed, rescale_forecast=True).summary().iloc[0]
        show(title, "method", table)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one book")
    parser.add_argument("--only", choices=SCENARIOS, help="one scenario")
    parser.add_argument("--tune", action="store_true", help="compare settings of margin and ahead")
    flags = parser.parse_args()
    if flags.tune:
        tune()
    else:
        main(flags.quick, [flags.only] if flags.only else SCENARIOS)

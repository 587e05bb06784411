"""Do flights finish in full, on target and on pace? Four backtests on feasible books of real traffic.

``python -m benchmarks.delivery`` prints the tables of docs/backtest.md. With ``--tune`` it prints the
table by which the defaults were chosen, on other books.
"""

import argparse
from collections.abc import Callable

import pandas as pd

from benchmarks.delivery_books import (
    DATA,
    END,
    SETTINGS,
    START,
    feasible_books,
    with_forecast,
    with_price_rise,
)
from repbid.backtesting import Backtest, backtest_books
from repbid.planning import Book
from repbid.settings.plan import PlanSettings

REPORTED_SEEDS, TUNING_SEEDS = range(5), range(100, 104)
DRAWS = 50_000
SCENARIOS: dict[str, Callable[[Book], Book]] = {
    "As it happened": lambda book: book,
    "Forecast doubled": lambda book: with_forecast(book, 2),
    "Forecast halved": lambda book: with_forecast(book, 0.5),
    "Prices up 25% in mid-flight": lambda book: with_price_rise(book, 1.25),
}
CANDIDATES = [(0, 0), (0.1, 0), (0, 0.1), (0.1, 0.05), (0.05, 0.1), (0.1, 0.1), (0.15, 0.1), (0.1, 0.15)]


def summarize(result: Backtest) -> pd.DataFrame:
    """A row for each method. The first four columns are shares of the contracts."""
    rows = result.contracts
    table = pd.DataFrame(
        {
            "99% of goal": rows.delivered >= 0.99 * rows.goal,
            "past goal": rows.delivered > rows.goal,
            "on target": rows.mean_cpm <= 1.02 * rows.target_cpm,
            "on pace": rows.on_pace >= 0.8,
            "mean delivery": rows.delivery,
            "distance": rows.distance,
        }
    )
    table = table.groupby(rows.method, sort=False).mean()
    totals = result.publishers.groupby("method", sort=False).sum(numeric_only=True)
    return table.assign(**{"spot kept": totals.spot_revenue / totals.market_revenue})


def show(title: str, table: pd.DataFrame) -> None:
    """Print a Markdown table."""
    print(f"\n{title}\n\n| {' | '.join([str(table.index.name), *table.columns])} |")
    print("|---" * (len(table.columns) + 1) + "|")
    for name, row in table.iterrows():
        cells = (f"{value:.3f}" if column == "distance" else f"{value:.1%}" for column, value in row.items())
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def tune() -> None:
    """Compare settings of ``margin`` and ``ahead`` on books that the reported tables do not use."""
    books = [book for seed in TUNING_SEEDS for book in feasible_books(seed)]
    rows = {}
    for margin, ahead in CANDIDATES:
        settings = SETTINGS.model_copy(update={"plan": PlanSettings(margin=margin, ahead=ahead)})
        result = backtest_books(books, START, END, settings, methods=["repbid"], most_draws=DRAWS)
        rows[f"{margin}, {ahead}"] = summarize(result).loc["repbid"]
    show(f"{len(result.contracts)} contracts", pd.DataFrame(rows).T.rename_axis("margin, ahead"))


def main(quick: bool = False) -> None:
    """Print the four tables."""
    if not DATA.is_dir():
        print(
            "Skipped: the real data sets state no licence, so they are read from ../shared/data; it is absent."
        )
        return
    seeds, sites = (REPORTED_SEEDS[:1], 2) if quick else (REPORTED_SEEDS, 10)
    books = [book for seed in seeds for book in feasible_books(seed, sites)]
    contracts = [contract for book in books for contract in book.contracts]
    traffic = sum(book.cells.auctions[book.cells.day >= START.toordinal()].sum() for book in books)
    sold = sum(contract.impressions for contract in contracts) / traffic
    print(f"{len(books)} books, {len(contracts)} contracts, {sold:.0%} of {traffic:,.0f} auctions sold")
    for title, change in SCENARIOS.items():
        result = backtest_books(map(change, books), START, END, SETTINGS, most_draws=DRAWS)
        show(title, summarize(result))
        for warning in result.warnings:
            print(warning)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two books instead of fifty")
    parser.add_argument("--tune", action="store_true", help="compare settings of margin and ahead")
    flags = parser.parse_args()
    if flags.tune:
        tune()
    else:
        main(flags.quick)

"""Do flights of 7 to 14 days, planned once a day, finish in full, on target and on pace?

``./dev bench delivery_long`` prints the long flights' tables of docs/benchmarks/delivery.md.
``--tune`` prints the table by which the defaults were chosen, on other books.
"""

import argparse
from collections.abc import Iterable, Sequence

import pandas as pd

from benchmarks.delivery_long_books import (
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
from repbid.backtesting import METHODS, Backtest, backtest_publishers
from repbid.planning import PublisherInputs
from repbid.settings.plan import PlanSettings

#: Seeds 0 to 3 and 100 to 105 shaped the pacing rules, so they must not be reported.
REPORTED_SEEDS, TUNING_SEEDS = range(10, 14), range(100, 102)
DRAWS = 50_000
CANDIDATES = [(0, 0), (0.1, 0), (0, 0.1), (0.05, 0.1), (0.1, 0.1), (0.2, 0.1), (0.1, 0.15)]
HEADINGS = {
    "filled": "99% of goal",
    "past_goal": "past goal",
    "on_target": "on target",
    "on_pace": "on pace",
    "delivery": "mean delivery",
    "distance": "distance",
    "spot_kept": "spot kept",
}


def backtest(
    books: Iterable[PublisherInputs], methods: Sequence[str] = ("repbid",), **plan: object
) -> Backtest:
    """Replay the second half of June with the default settings, but for ``plan``."""
    settings = SETTINGS.model_copy(update={"plan": PlanSettings.model_validate(plan)})
    result = backtest_publishers(books, START, END, settings, methods=methods, most_draws=DRAWS)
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


def draw_books(seeds: range, sites: int = 10, *, tight: bool = False) -> list[PublisherInputs]:
    """Draw the books, and say how full they are."""
    books = [book for seed in seeds for book in feasible_books(seed, sites, tight=tight)]
    sold = pd.Series(map(sold_share, books))
    print(
        f"{len(books)} books, {sum(len(book.contracts) for book in books)} contracts; "
        f"{sold.min():.0%} to {sold.max():.0%} of the auctions are sold, {sold.mean():.0%} on average"
    )
    return books


def repbid_row(books: Iterable[PublisherInputs], **plan: object) -> pd.Series:
    """The summary of repbid alone."""
    return backtest(books, **plan).summary().loc["repbid"]


def tune() -> None:
    """Compare settings of ``margin`` and ``ahead`` on books that the reported tables do not use."""
    books = draw_books(TUNING_SEEDS)
    rows = {
        f"{margin}, {ahead}": repbid_row(books, margin=margin, ahead=ahead) for margin, ahead in CANDIDATES
    }
    show("Choosing the defaults", "margin, ahead", pd.DataFrame(rows).T)


def main(quick: bool = False) -> None:
    """Print repbid's results in each scenario, and then the baselines' on the first seed's books."""
    seeds, sites = (REPORTED_SEEDS[:1], 1) if quick else (REPORTED_SEEDS, 10)
    if not DATA.is_dir():
        print("Skipped: the real data sets state no licence, so they are read from ../shared/data.")
        return
    books = draw_books(seeds, sites)
    rows = {"As it happened": repbid_row(books)}
    for name, factor in (("doubled", 2), ("halved", 0.5)):
        misled = [with_forecast(book, factor) for book in books]
        rows[f"Forecast {name}"] = repbid_row(misled)
        rows[f"Forecast {name}, `rescale_forecast`"] = repbid_row(misled, rescale_forecast=True)
    rows["Prices up 25% in mid-flight"] = repbid_row(with_price_rise(book, 1.25) for book in books)
    rows["Tight books"] = repbid_row(draw_books(seeds[:1], sites, tight=True))
    show("Scenarios", "scenario", pd.DataFrame(rows).T)
    show("Baselines", "method", backtest(books[:sites], METHODS).summary())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one book")
    parser.add_argument("--tune", action="store_true", help="compare settings of margin and ahead")
    flags = parser.parse_args()
    if flags.tune:
        tune()
    else:
        main(flags.quick)

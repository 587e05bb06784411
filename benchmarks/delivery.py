"""Do short flights finish in full and on target, and are misses announced? Backtests in time order.

``./dev bench delivery`` prints the tables of docs/benchmarks/delivery.md, from seeds that no tuning has seen.
``python -m benchmarks.delivery`` runs a few books of the tuning seeds; see its ``--help``.
"""

import argparse
import json
import time
from collections.abc import Iterable, Mapping
from dataclasses import replace

import pandas as pd

from benchmarks.delivery_books import KINDS, draw_book, lost_wins
from benchmarks.delivery_long_books import DATA, SETTINGS, START
from benchmarks.markdown import print_table
from repbid.backtesting import Backtest, backtest_publishers
from repbid.backtesting.timetable import DEFAULT_DELAY, Timetable
from repbid.settings.plan import PlanSettings

#: The planner's rules and defaults were chosen on seeds from the first, so only the second may be reported.
FIRST_TUNING_SEED, FIRST_REPORTED_SEED = 0, 1000
#: The number of books in each reported row, by kind and step between plans.
REPORTED = {
    ("roomy", "24h"): 20,
    ("tight", "24h"): 20,
    ("roomy", "3h"): 7,
    ("tight", "3h"): 7,
    ("roomy", "1h"): 6,
    ("tight", "1h"): 6,
    ("mixed", "24h"): 6,
    ("mixed", "3h"): 1,
    ("dayparts", "24h"): 5,
    ("dayparts", "3h"): 1,
    ("drop", "24h"): 5,
    ("drop", "3h"): 2,
    ("surge", "24h"): 5,
    ("surge", "3h"): 1,
    ("drift", "24h"): 5,
    ("drift", "3h"): 2,
    ("lossy", "24h"): 5,
    ("lossy", "3h"): 2,
}
_SHARES = {
    "filled": "filled",
    "on_target": "on target",
    "one_day": "one-day flights filled",
    "past_goal": "past goal",
    "on_pace": "on pace",
    "unannounced": "unannounced misses",
    "false_alarms": "false alarms",
    "uneven_hours": "uneven hours",
}


def backtest(kind: str, every: str, seeds: Iterable[int], **plan: object) -> Backtest:
    """Replay the books of ``seeds`` under repbid, with the default settings but for ``plan``."""
    settings = SETTINGS.model_copy(update={"plan": PlanSettings.model_validate(plan)})
    results, family = [], KINDS[kind]
    for seed in seeds:
        book = draw_book(seed, family)
        options = {"timetable": Timetable.parse(every, DEFAULT_DELAY), "lost_wins": lost_wins(book, family)}
        results.append(
            backtest_publishers([book], START, family.end, settings, methods=["repbid"], **options)
        )
    return Backtest.join(results)


def figures(result: Backtest) -> pd.Series:
    """The summary of all contracts, but that filled, on target and on pace leave out the one-day flights."""
    one_day = result.contracts["flight_hours"] <= 24
    row, short, longer = (
        replace(result, contracts=rows).summary().loc["repbid"]
        for rows in (result.contracts, result.contracts[one_day], result.contracts[~one_day])
    )
    row.update(longer[["filled", "on_target", "on_pace"]])
    return pd.concat([row, pd.Series({"one_day": short["filled"], "books": len(result.publishers)})])


def show(results: Mapping[tuple[str, str], Backtest]) -> None:
    """Print a row for each kind of book and step between plans, and then the calibration for each step."""
    rows = []
    for (kind, every), result in results.items():
        row = figures(result)
        hour, minute = divmod(round(60 * row["last_win_hour"]), 60)
        shares = (f"{row[key]:.1%}" for key in _SHARES)
        rows.append([kind, every, f"{row['books']:.0f}", *shares, f"{hour:02}:{minute:02}"])
        for warning in result.warnings:
            print(warning)
    print_table("Delivery", ["books", "planned every", "number", *_SHARES.values(), "last win"], rows)

    rows = []
    for step in dict.fromkeys(every for _, every in results):
        # Kinds share their seeds, and so the names of their publishers.
        parts = [_renamed(result, kind) for (kind, every), result in results.items() if every == step]
        for (_, chance), row in Backtest.join(parts).calibration().iterrows():
            counts = (f"{row[key]:,.0f}" for key in ("plans", "contracts"))
            span = f"{abs(chance.left):.0%} to {chance.right:.0%}"
            rows.append([step, span, *counts, f"{row['forecast']:.1%}", f"{row['filled']:.1%}"])
    print_table(
        "Calibration", ["planned every", "chance", "plans", "contracts", "mean chance", "filled"], rows
    )


def _renamed(result: Backtest, kind: str) -> Backtest:
    contracts, plans = (
        rows.assign(publisher=kind + rows.publisher) for rows in (result.contracts, result.plans)
    )
    return replace(result, contracts=contracts, plans=plans)


def main(quick: bool = False) -> None:
    """Print the reported tables."""
    if not DATA.is_dir():
        print("Skipped: the real data sets are not part of the project. They are read from ../shared/data.")
        return
    rows = {("roomy", "24h"): 1} if quick else REPORTED
    show(
        {row: backtest(*row, range(FIRST_REPORTED_SEED, FIRST_REPORTED_SEED + n)) for row, n in rows.items()}
    )


def tune() -> None:
    """Run the books that the command line names, from the tuning seeds."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=["roomy", "tight"])
    parser.add_argument("--every", nargs="+", default=["24h"], help="steps between plans, such as 24h 3h 1h")
    parser.add_argument("--books", type=int, default=10, help="books of each kind")
    parser.add_argument("--first", type=int, default=FIRST_TUNING_SEED, help="the first seed")
    parser.add_argument("--plan", type=json.loads, default={}, help='[plan] settings, as {"margin": 0.05}')
    parser.add_argument("--misses", action="store_true", help="list the contracts that miss a goal or target")
    flags, began = parser.parse_args(), time.process_time()
    seeds = range(flags.first, flags.first + flags.books)
    if seeds.stop > FIRST_REPORTED_SEED:
        parser.error(f"seeds from {FIRST_REPORTED_SEED} on are kept for the reported tables")
    results = {
        (k, every): backtest(k, every, seeds, **flags.plan) for every in flags.every for k in flags.kinds
    }
    show(results)
    for name, result in results.items() if flags.misses else ():
        rows = result.contracts.query("delivery < 0.99 or mean_cpm > 1.02 * target_cpm")
        columns = (
            "publisher contract_id flight_hours goal delivery mean_cpm target_cpm last_win_hour notice_hours"
        )
        print(*name, "\n", rows[columns.split()].round(3).to_string(index=False))
    print(f"{time.process_time() - began:.0f} s of CPU")


if __name__ == "__main__":
    tune()

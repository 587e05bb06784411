"""Results as people read them in a terminal or a log."""

import re
import shlex
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from repbid.passwords import masked
from repbid.words import count, cpm, or_dash, plural

if TYPE_CHECKING:
    import pandas as pd

    from repbid.backtesting import Backtest
    from repbid.demo import Demo
    from repbid.job.inputs import Inputs
    from repbid.job.result import RunResult

#: How much is printed. The rest is in the tables and the JSON summary.
MOST_ROWS, MOST_WARNINGS = 200, 30
_LOG_WIDTH = 160
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")

#: A heading, and the frame's column with its format. ``str`` marks text, which is set to the left.
Columns = Mapping[str, tuple[str, Callable[[Any], str]]]

_SHARE, _DECIMAL = "{:.1%}".format, "{:.3f}".format
_NAMES: Columns = {"Publisher": ("publisher", str), "Contract": ("contract_id", str)}
_PLAN: Columns = {
    **_NAMES,
    "Demand": ("demand", count),
    "Expected": ("expected_impressions", count),
    "CPM": ("expected_cpm", cpm),
    "Target": ("target_cpm", cpm),
    "Market": ("market_cpm", cpm),
    "Finish chance": ("finish_chance", "{:.0%}".format),
    "Status": ("status", str),
}
_REPLAY: Columns = {
    **_NAMES,
    "Planned": ("expected_impressions", count),
    "Won": ("impressions", count),
    "Planned CPM": ("expected_cpm", cpm),
    "Paid CPM": ("mean_cpm", cpm),
    "Market": ("market_cpm", cpm),
}
_FLIGHTS: Columns = {
    **_NAMES,
    "Due": ("due", count),
    "Delivery": ("delivery", _SHARE),
    "On pace": ("on_pace", _SHARE),
    "CPM": ("mean_cpm", cpm),
    "Target": ("target_cpm", cpm),
    "Market": ("market_cpm", cpm),
    "Distance": ("distance", _DECIMAL),
}
_REVENUE: Columns = {
    "Publisher": ("publisher", str),
    "Method": ("method", str),
    "Delivery": ("delivery", _SHARE),
    "Spot revenue": ("spot_revenue", cpm),
    "Kept": ("spot_kept", _SHARE),
}
_METHODS: Columns = {
    "Method": ("method", str),
    "Filled": ("filled", _SHARE),
    "On target": ("on_target", _SHARE),
    "On pace": ("on_pace", _SHARE),
    "Distance": ("distance", _DECIMAL),
    "Spot kept": ("spot_kept", _SHARE),
    "Unannounced misses": ("unannounced", _SHARE),
    "False alarms": ("false_alarms", _SHARE),
}


def console(*, stderr: bool) -> Console:
    """A console that never reads names as markup."""
    made = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not made.is_terminal:
        made.width = _LOG_WIDTH
    return made


def printable(text: str) -> str:
    """Hide passwords, and spell out the control characters, which a terminal would obey."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], masked(text))


def line(out: Console, text: str, style: str = "") -> None:
    """Print one line, unbroken, so that it can be searched for in a log."""
    out.print(Text(printable(text), style), soft_wrap=True)


def problems(out: Console, messages: Sequence[str]) -> None:
    """Every reason that a command stopped."""
    for message in messages:
        line(out, f"error: {message}", "red")


def warnings(out: Console, messages: Sequence[str]) -> None:
    """The first of the warnings."""
    for message in messages[:MOST_WARNINGS]:
        line(out, f"warning: {message}", "yellow")
    if len(messages) > MOST_WARNINGS:
        line(out, f"warning: and {len(messages) - MOST_WARNINGS:,} more; --json lists them.", "yellow")


def inputs(out: Console, checked: "Inputs") -> None:
    """What ``check`` found."""
    contracts = checked.contracts
    text = (
        f"The settings are valid. {checked.settings.contracts.name} has {plural(len(contracts), 'contract')}"
    )
    if contracts:
        first, last = min(c.start_date for c in contracts), max(c.end_date for c in contracts)
        text += f" of {plural(len(checked.contracts_of), 'publisher')}, with flights from {first} " + (
            "on" if last == date.max else f"to {last}"
        )
    line(out, f"{text}.", "green")


def run(out: Console, result: "RunResult") -> None:
    """Each contract's day, with those at risk first."""
    at_risk = result.at_risk
    order = [*at_risk.index, *result.plans.index.difference(at_risk.index)]
    rest = f", from {result.as_of:%H:%M} UTC" if result.as_of else ""
    _table(out, f"The plan for {result.plan_date}{rest}", result.plans.loc[order], _PLAN)
    for row in at_risk.head(MOST_ROWS).itertuples():
        line(out, f"{row.publisher} / {row.contract_id}: {row.reason}")
    _notes(out, result)
    line(
        out,
        f"Published {result.plan_date} for {plural(result.publishers, 'publisher')}"
        f"{f' ({len(result.failures):,} failed)' if result.failures else ''}: "
        f"{plural(len(result.plans), 'contract')}, {len(at_risk):,} at risk. Run {result.run_id}.",
        "yellow" if result.failures else "green",
    )


def days(out: Console, results: Sequence["RunResult"]) -> None:
    """A line for each day of a backfill."""
    for result in results:
        _notes(out, result, f"{result.plan_date}: ")
    for result in results:
        if result.outcome == "skipped":
            line(out, f"{result.plan_date} skipped: run {result.run_id} planned it from the same inputs")
        else:
            contracts = f"{plural(len(result.plans), 'contract')}, {len(result.at_risk):,} at risk"
            line(out, f"{result.plan_date} {result.outcome}: {contracts}")


def backtest(out: Console, result: "Backtest") -> None:
    """repbid's flights, then every method's totals."""
    _table(out, "Each contract under repbid", result.contracts.query("method == 'repbid'"), _FLIGHTS)
    _table(out, "Each publisher", result.publishers, _REVENUE)
    _table(out, "Each method, on the same auctions", result.summary().reset_index(), _METHODS)
    warnings(out, result.warnings)


def demo(out: Console, result: "Demo") -> None:
    """The plan, what its bids won, and what to try next."""
    run(out, result.run)
    _table(
        out,
        f"The auctions of {result.run.plan_date}, replayed through the stored bids",
        result.replay,
        _REPLAY,
    )
    line(out, f"Report:   {result.report}")
    line(out, f"Tables:   {result.config.parent / 'warehouse'}")
    line(out, f"Settings: {result.config}")
    config, day = shlex.quote(str(result.config)), result.run.plan_date
    line(out, f"Try next: repbid backtest --config {config} --start {day.replace(day=8)} --end {day}")


def _notes(out: Console, result: "RunResult", prefix: str = "") -> None:
    rejects = [f"Rejected {plural(rows, 'log row')}: {reason}" for reason, rows in result.rejects.items()]
    warnings(out, [prefix + text for text in (*rejects, *result.warnings)])
    problems(
        out, [f"{prefix}Publisher {name} was not planned: {why}" for name, why in result.failures.items()]
    )


def _table(out: Console, title: str, frame: "pd.DataFrame", columns: Columns) -> None:
    if frame.empty:
        return
    table = Table(title=title, title_justify="left", title_style="bold", box=box.SIMPLE_HEAD, pad_edge=False)
    for heading, (_, form) in columns.items():
        table.add_column(heading, justify="left" if form is str else "right", overflow="fold")
    cells = [(name, form if form is str else or_dash(form)) for name, form in columns.values()]
    for row in frame.head(MOST_ROWS).to_dict("records"):
        table.add_row(*(Text(printable(form(row[name]))) for name, form in cells))
    out.print()
    out.print(table)
    if len(frame) > MOST_ROWS:
        line(out, f"And {len(frame) - MOST_ROWS:,} more rows; --json lists them.")

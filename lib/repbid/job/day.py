"""Turns one day's histograms into the rows of its tables, for every publisher that is fit to plan."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date

import pyarrow as pa

from repbid.errors import InputError, PlanError
from repbid.forecast.supply import collapse
from repbid.job import guards
from repbid.job.inputs import Inputs
from repbid.job.parallel import plan_books
from repbid.logs import Logs
from repbid.planning import PublisherInputs, PublisherPlan, history_start, idle_rows
from repbid.store import history
from repbid.store.batches import Batches
from repbid.store.delta import Warehouse
from repbid.store.publish import DAY_TABLES
from repbid.tables.bids import BID_TABLES
from repbid.words import some


@dataclass(frozen=True)
class PlannedDay:
    """A day that is ready to publish."""

    rows: dict[str, pa.Table]  #: By table name.
    publishers: int
    failures: dict[str, str]
    warnings: list[str]
    optimality: float


def day_books(inputs: Inputs, logs: Logs, day: date) -> Iterator[PublisherInputs]:
    """The books that a read of the logs for this day alone would give."""
    first = history_start(inputs.settings, inputs.contracts, day)
    for book in inputs.books(logs, sorted({*logs.publishers, *inputs.contracts_of})):
        cells = book.cells.between(first, day)
        if cells.segments or book.contracts:
            yield replace(book, cells=cells)


def plan_day(warehouse: Warehouse, inputs: Inputs, logs: Logs, day: date) -> PlannedDay:
    """Plan each publisher. Raises an error if none that has a contract in flight can be planned."""
    settings = inputs.settings
    bidding, earlier_supply = history.standing_plans(warehouse, day)
    in_flight = {c.publisher for c in inputs.contracts if c.start_date <= day <= c.end_date}
    protected = in_flight & bidding  # These have a good plan to fall back on.
    refused, warnings, count = _screen(inputs, logs, day, in_flight, protected)

    gathered, failed = _Gathered(), {}
    books = (book for book in day_books(inputs, logs, day) if book.publisher not in refused)
    for name, plan, failure in plan_books(warehouse.spark, books, count - len(refused), day, settings):
        if plan is None:
            failed[name] = failure or ""
        elif name in protected and (drop := guards.shrunken(plan, earlier_supply.get(name, 0.0), settings)):
            refused[name] = drop
        else:
            gathered.add(name, plan)
    failures = dict(sorted((refused | failed).items()))
    if failures and not (in_flight or gathered.planned) - failures.keys():
        problems = [f"Publisher {name}: {why}" for name, why in failures.items()]
        raise PlanError("\n".join(problems)) if failed else InputError(problems)

    # With no row at all, serving would go on bidding from an older plan for contracts that were withdrawn.
    for name in sorted((bidding | inputs.contracts_of.keys()) - gathered.served - failures.keys()):
        gathered.rows[BID_TABLES.name].add(idle_rows(name, day, settings))
    warnings += [
        f"Publisher{'s' * (len(who) > 1)} {some(who)}: {text}" for text, who in gathered.warned.items()
    ]
    rows = {name: batches.table() for name, batches in gathered.rows.items()}
    return PlannedDay(rows, len(gathered.planned), failures, warnings, gathered.optimality)


class _Gathered:
    """The publishers' plans so far."""

    def __init__(self) -> None:
        self.rows = {table.name: Batches(table.body) for table in DAY_TABLES}
        self.planned: set[str] = set()
        self.served: set[str] = set()  #: Those with rows in ``bid_tables``.
        self.warned: dict[str, list[str]] = defaultdict(list)  #: The publishers that each warning is for.
        self.optimality = 0.0

    def add(self, publisher: str, plan: PublisherPlan) -> None:
        for name, batches in self.rows.items():
            batches.add(getattr(plan, name))
        self.planned.add(publisher)
        if plan.bid_tables.num_rows:
            self.served.add(publisher)
        for text in plan.warnings:
            self.warned[text].append(publisher)
        self.optimality = max(self.optimality, plan.optimality)


def _screen(
    inputs: Inputs, logs: Logs, day: date, in_flight: set[str], protected: set[str]
) -> tuple[dict[str, str], list[str], int]:
    """The publishers whose logs look too wrong to plan from, warnings on others, and the number of books."""
    settings = inputs.settings
    refused: dict[str, str] = {}
    warnings: list[str] = []
    all_ratios: list[float] = []
    count, traffic = 0, False
    for book in day_books(inputs, logs, day):
        count, traffic = count + 1, traffic or bool(book.cells.segments)
        if book.publisher not in in_flight:
            continue
        ratios = guards.price_ratios(book, day, day)
        all_ratios += ratios
        wrong_unit = guards.wrong_unit(ratios, settings)
        problem = wrong_unit or collapse(book.cells, day, settings.supply)
        if problem and (wrong_unit or book.publisher in protected):
            refused[book.publisher] = problem
        elif problem:
            warnings.append(
                f"Publisher {book.publisher} has no earlier plan, so it is planned anyway: {problem}"
            )
    if not traffic:
        first = history_start(settings, inputs.contracts, day)
        raise InputError(
            f"{settings.logs.name} has no auctions from {first} up to {day}, so there is nothing to plan "
            "from. Check the date, logs.path and the time column."
        )
    guards.require_same_unit(all_ratios, settings)
    return refused, warnings, count

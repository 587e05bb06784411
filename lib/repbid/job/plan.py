"""Turns one day's histograms into the rows of its tables, for every publisher that is fit to plan."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

import pyarrow as pa
from pyspark.sql import SparkSession

from repbid.errors import InputError, PlanError
from repbid.job.parallel import plan_publishers
from repbid.job.screen import Screen
from repbid.planning import PublisherInputs, PublisherPlan, idle_rows
from repbid.store.batches import Batches
from repbid.store.publish import DAY_TABLES
from repbid.tables.bids import BID_TABLES
from repbid.words import some


@dataclass(frozen=True)
class PlannedDay:
    """A day that is ready to publish."""

    rows: dict[str, pa.Table]  #: By table name.
    publishers: int  #: How many were planned.
    failures: dict[str, str]  #: The reason, by publisher.
    warnings: list[str]
    optimality: float  #: The solver's largest residual.
    latest_log_time: datetime | None


def plan_day(
    spark: SparkSession, screen: Screen, publishers: Iterable[PublisherInputs], count: int
) -> PlannedDay:
    """Plan about ``count`` publishers. Raises an error if none with a contract in flight can be planned."""
    inputs, day, settings = screen.inputs, screen.day, screen.inputs.settings
    gathered, failed = _Gathered(), {}
    for name, plan, failure in plan_publishers(spark, screen.fit_to_plan(publishers), count, day, settings):
        if plan is None:
            failed[name] = failure or ""
        elif screen.fit_to_publish(name, plan):
            gathered.add(name, plan)
    screen.check_whole_run()
    failures = dict(sorted((screen.refused | failed).items()))
    worth_publishing = (screen.in_flight or gathered.planned) - failures.keys()
    if failures and not worth_publishing:
        problems = [f"Publisher {name}: {why}" for name, why in failures.items()]
        raise PlanError("\n".join(problems)) if failed else InputError(problems)

    # With no row at all, serving would go on bidding from an older plan for contracts that were withdrawn.
    need_rows = screen.standing.bidding | inputs.contracts_of.keys()
    for name in sorted(need_rows - gathered.served - failures.keys()):
        gathered.rows[BID_TABLES.name].add(idle_rows(name, day, settings))
    warnings = screen.warnings + [
        f"Publisher{'s' * (len(who) > 1)} {some(who)}: {text}" for text, who in gathered.warned.items()
    ]
    rows = {name: batches.table() for name, batches in gathered.rows.items()}
    return PlannedDay(
        rows, len(gathered.planned), failures, warnings, gathered.optimality, screen.latest_log_time
    )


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

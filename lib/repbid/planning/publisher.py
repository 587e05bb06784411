"""One publisher's day, from its book to its rows."""

from dataclasses import dataclass
from datetime import date

import pyarrow as pa

from repbid.forecast.publisher import Forecast, fit_forecast, update_forecast
from repbid.model.inputs import PublisherInputs, just_ended
from repbid.planning.bids import bid_rows
from repbid.planning.day import daily_caps, plan_day
from repbid.planning.delivery import delivery_source
from repbid.planning.notices import book_warnings
from repbid.planning.records import asked_columns
from repbid.planning.rows import allocation_rows, closing_rows, landscape_rows, plan_rows
from repbid.planning.rules import with_rules
from repbid.planning.to_date import read_ledger
from repbid.planning.verify import verify
from repbid.settings import Settings


@dataclass(frozen=True)
class PublisherPlan:
    """One publisher's rows of the day's four tables, without ``plan_date`` and ``run_id``."""

    landscapes: pa.Table
    allocations: pa.Table
    plans: pa.Table
    bid_tables: pa.Table
    warnings: list[str]
    optimality: float


def plan_publisher(
    book: PublisherInputs, day: date, settings: Settings, *, market: Forecast | None = None
) -> PublisherPlan:
    """Plan ``day`` from what ``book`` holds of the days before it.

    Pass ``market`` to reuse the fits made for the same book and day.
    Raises ``PlanError`` if the solver does not converge or the stored bids would miss the plan.
    """
    forecast = update_forecast(market or fit_forecast(book, day, settings), book, settings)
    solved = plan_day(book, day, settings, forecast)
    caps = daily_caps(solved.problem.demand, solved.pace, settings.plan)
    wins = solved.plan.delivered / (1 - settings.plan.margin * solved.cushion_kept)
    asked = asked_columns(book, forecast, solved.pace.contracts, wins, caps)
    landscapes, plans, bid_tables = (
        landscape_rows(solved),
        plan_rows(solved, asked),
        bid_rows(solved, settings),
    )
    verify(bid_tables, landscapes, plans)
    bid_tables = with_rules(bid_tables, book.contracts, book.cells.labeling, book.cells.segments)
    if (ended := just_ended(book.contracts, day)) and delivery_source(book, settings) != "assumed":
        closing = closing_rows(book.publisher, ended, read_ledger(book, ended, day, settings, solved.market))
        plans = pa.concat_tables([plans, closing]).sort_by("contract_id")
    return PublisherPlan(
        landscapes, allocation_rows(solved), plans, bid_tables, book_warnings(solved), solved.plan.optimality
    )

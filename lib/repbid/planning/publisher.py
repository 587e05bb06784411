"""One publisher's day, from its inputs to its rows."""

from dataclasses import dataclass
from datetime import date

import pyarrow as pa

from repbid.forecast import Forecast
from repbid.model.inputs import PublisherInputs, just_ended
from repbid.planning.bids import bid_rows
from repbid.planning.day import plan_day
from repbid.planning.delivery import delivery_source
from repbid.planning.notices import book_warnings
from repbid.planning.rows import allocation_rows, closing_rows, landscape_rows, period_landscapes, plan_rows
from repbid.planning.to_date import delivery_to_date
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
    inputs: PublisherInputs, day: date, settings: Settings, *, fitted: Forecast | None = None
) -> PublisherPlan:
    """Plan ``day`` from what ``inputs`` holds of the time before it, or the rest of it from ``inputs.as_of``.

    Pass ``fitted`` to reuse the result of ``fit_forecast`` for the same inputs and day.
    Raises ``PlanError`` if the solver does not converge or the stored bids would miss the plan.
    """
    solved = plan_day(inputs, day, settings, fitted)
    landscapes, plans, bid_tables = landscape_rows(solved), plan_rows(solved), bid_rows(solved)
    verify(bid_tables, period_landscapes(solved) if any(solved.problem.minutes) else landscapes, plans)
    if (ended := just_ended(inputs.contracts, day)) and delivery_source(inputs, settings) != "assumed":
        closing = closing_rows(inputs, ended, delivery_to_date(inputs, ended, solved.forecast, settings))
        plans = pa.concat_tables([plans, closing]).sort_by("contract_id")
    return PublisherPlan(
        landscapes, allocation_rows(solved), plans, bid_tables, book_warnings(solved), solved.plan.optimality
    )

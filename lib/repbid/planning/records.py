"""What earlier plans asked for: written into ``plans``, and read back as ``PlanRecord``s.

A replan replaces the day's rows, so each row lists what all of the day's plans have asked for so far.
"""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta

import numpy as np
import pyarrow as pa

from repbid.arrays import Floats, Ints, ratio
from repbid.forecast import Forecast
from repbid.model.contract import Contract
from repbid.model.inputs import RECORD_DAYS, Ask, PlanRecord, PublisherInputs
from repbid.planning.open_traffic import OpenTraffic

#: The columns of ``plans`` that hold the fields of ``Ask``.
ASK_COLUMNS = ("asked_from_hour", "asked_share", "asked_cap")
#: All the columns that a record is made from.
RECORD_COLUMNS = (
    "contract_id",
    "status",
    "end_date",
    "goal_impressions",
    "delivered_impressions",
    "today_impressions",
    "expected_impressions",
    *ASK_COLUMNS,
)
#: A contract that delivered this part of its daily cap is taken to have been stopped by the cap.
AT_CAP = 0.99


class Records:
    """The records that bear on a plan: those of earlier days, and of its own day before ``as_of``."""

    def __init__(self, inputs: PublisherInputs, contracts: Sequence[Contract], forecast: Forecast) -> None:
        self.day, now = forecast.day, forecast.hours_past
        self.planned_days = {record.day for record in inputs.earlier_plans if record.day < self.day}
        places = {contract.contract_id: j for j, contract in enumerate(contracts)}
        #: For each contract, its records by day, oldest first.
        self.of: list[dict[date, PlanRecord]] = [{} for _ in contracts]
        for record in sorted(inputs.earlier_plans, key=lambda record: record.day):
            j = places.get(record.contract_id)
            if j is None or not contracts[j].start_date <= record.day <= self.day:
                continue
            if record.day < self.day:
                self.of[j][record.day] = record
            elif asks := tuple(ask for ask in record.asks if ask.from_hour < now):
                self.of[j][record.day] = record._replace(asks=asks)

    def standing(self, j: int, day: date) -> PlanRecord | None:
        """Contract ``j``'s latest record up to ``day``. A plan is served until another replaces it."""
        return next((record for record in reversed(self.of[j].values()) if record.day <= day), None)

    def had_ended(self, j: int, day: date) -> bool:
        """Whether servers took contract ``j``'s flight to be over on ``day``. It was extended later."""
        record = self.standing(j, day)
        return record is not None and record.end_date < day

    def reached_cap(self, j: int, day: date, delivered: float) -> bool:
        """Whether the cap of any of the day's plans may have stopped contract ``j``."""
        asks = self.of[j][day].asks if day in self.of[j] else self.asks(j, day)
        return any(ask.share > 0 and delivered >= AT_CAP * ask.cap for ask in asks)

    def asks(self, j: int, day: date) -> tuple[Ask, ...]:
        """What the plans in force on ``day`` asked for contract ``j``, an earlier day's plan included."""
        own = self.of[j][day].asks if day in self.of[j] else ()
        if own and own[0].from_hour == 0:
            return own
        earlier = self.standing(j, day - timedelta(1))
        if earlier is None or not earlier.asks or earlier.end_date < day:
            return own
        return (earlier.asks[-1]._replace(from_hour=0.0), *own)


def asked_columns(
    inputs: PublisherInputs,
    forecast: Forecast,
    contracts: Sequence[Contract],
    wins: Floats,
    caps: Floats | Ints,
) -> dict[str, pa.Array]:
    """The ``ASK_COLUMNS`` of a plan whose bids would bring ``wins`` in the rest of the day if not capped."""
    left = OpenTraffic(contracts, forecast).within(forecast.day, forecast.hourly_supply()).sum(axis=1)
    records, days = Records(inputs, contracts, forecast), []
    for earlier, share, cap in zip(records.of, ratio(wins, left).tolist(), np.asarray(caps), strict=True):
        asks = earlier[forecast.day].asks if forecast.day in earlier else ()
        days.append((*asks, Ask(forecast.hours_past, share, float(cap))))
    return {
        name: pa.array([[ask[field] for ask in asks] for asks in days], pa.list_(pa.float64()))
        for field, name in enumerate(ASK_COLUMNS)
    }


def plan_records(plans: pa.Table, days: Sequence[date]) -> Iterator[PlanRecord]:
    """A record for each row of ``plans``, whose plan dates are ``days``. Older releases lack some columns."""
    names = plans.column_names
    columns = (plans[name].to_pylist() if name in names else [None] * len(days) for name in RECORD_COLUMNS)
    for day, name, status, end, goal, delivered, today, expected, *asked in zip(days, *columns, strict=True):
        asks = tuple(map(Ask, *asked)) if asked[0] else ()
        active = status not in ("paused", "draft", "canceled")
        yield PlanRecord(name, day, end, goal, delivered, (today or 0.0) + (expected or 0.0), asks, active)


def with_plan(records: Sequence[PlanRecord], plans: pa.Table, day: date) -> tuple[PlanRecord, ...]:
    """``records`` once one publisher's ``plans`` for ``day`` are published, as the job would read them."""
    kept = (record for record in records if 0 < (day - record.day).days <= RECORD_DAYS)
    return (*kept, *(record for record in plan_records(plans, [day] * len(plans)) if record.end_date >= day))

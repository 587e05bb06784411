"""The inputs of one publisher's plan, and the days of logs that it needs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np

from repbid.arrays import Ints
from repbid.model.contract import Contract, Delivery, SupplyOverride, bind_contracts, relabel_forecast
from repbid.model.histogram import Cells
from repbid.settings import Settings

#: A plan looks back on the plans of this many days.
RECORD_DAYS = 10


class Ask(NamedTuple):
    """What one of a day's plans asked for one contract."""

    from_hour: float  #: The hours from the start of the day to the plan's ``as_of``.
    share: float  #: The part of the auctions that match it, in its open hours, that its bids would win.
    cap: float  #: Its ``daily_cap``.


class PlanRecord(NamedTuple):
    """What the published plans of one day held for one contract."""

    contract_id: str
    day: date
    end_date: date  #: As it stood then, like ``goal``.
    goal: float
    delivered: float  #: Before ``day``.
    expected: float  #: The impressions that the day's last plan expected of the whole day.
    asks: tuple[Ask, ...] = ()  #: In order of time. Plans of earlier releases have none.
    active: bool = True  #: False if it was paused, a draft or canceled.


@dataclass(frozen=True)
class PublisherInputs:
    """One publisher's inputs. They may cover more days than a plan needs, later ones included."""

    publisher: str
    cells: Cells
    contracts: tuple[Contract, ...] = ()
    delivery: tuple[Delivery, ...] | None = None  #: None where there is no delivery table.
    forecast: tuple[SupplyOverride, ...] | None = None
    #: In a replan, the instant within the planned day before which logs and delivery count.
    as_of: datetime | None = None
    #: The plans of the last ``RECORD_DAYS`` days and of the planned day, or a contract's latest if older.
    earlier_plans: tuple[PlanRecord, ...] = ()

    def __post_init__(self) -> None:
        """Spell the contracts and the forecast as the cells' labels are spelt."""
        if (labeling := self.cells.labeling).rules:
            object.__setattr__(self, "contracts", bind_contracts(self.contracts, labeling))
            object.__setattr__(self, "forecast", self.forecast and relabel_forecast(self.forecast, labeling))


def in_flight(contracts: Iterable[Contract], day: date) -> tuple[Contract, ...]:
    """The contracts whose flight holds ``day``, sorted by id."""
    live = (contract for contract in contracts if contract.start_date <= day <= contract.end_date)
    return tuple(sorted(live, key=lambda contract: contract.contract_id))


def just_ended(contracts: Iterable[Contract], day: date) -> tuple[Contract, ...]:
    """The contracts whose last day was the one before ``day``, sorted by id."""
    return tuple(contract for contract in in_flight(contracts, day - timedelta(1)) if contract.end_date < day)


def flight_days(contracts: Sequence[Contract], day: date) -> tuple[Ints, Ints]:
    """Each flight's first day and the day after its last, counted from ``day``."""
    first = np.array([(contract.start_date - day).days for contract in contracts], np.int64)
    return first, np.array([(contract.end_date - day).days + 1 for contract in contracts], np.int64)


def model_start(settings: Settings, day: date) -> date:
    """The first day of logs that the landscapes and the supply forecast read."""
    return day - timedelta(max(settings.landscape.lookback_days, settings.supply.history_days))


def history_start(settings: Settings, contracts: Iterable[Contract], day: date) -> date:
    """The first day of logs that planning ``day`` needs."""
    first = model_start(settings, day)
    if settings.logs.records_wins and settings.delivery is None and not settings.serve.delivery:
        # A share of voice owes nothing, so it needs no count from its start, which may be years ago.
        goals = (c for c in contracts if c.share is None and (day - c.end_date).days <= 1)
        return min([first, *(contract.start_date for contract in goals)])
    return first

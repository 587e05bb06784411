"""What is known of one publisher, and which days of it a plan reads."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta

from repbid.cells import Cells
from repbid.contracts import Contract, Delivery, SupplyOverride
from repbid.settings import Settings


@dataclass(frozen=True)
class Book:
    """One publisher's inputs. They may cover more days than a plan needs, later ones included."""

    publisher: str
    cells: Cells
    contracts: tuple[Contract, ...] = ()
    delivery: tuple[Delivery, ...] | None = None  #: None where there is no delivery table.
    forecast: tuple[SupplyOverride, ...] | None = None


def in_flight(contracts: Iterable[Contract], day: date) -> tuple[Contract, ...]:
    """The contracts whose flight holds ``day``, sorted by id."""
    live = (contract for contract in contracts if contract.start_date <= day <= contract.end_date)
    return tuple(sorted(live, key=lambda contract: contract.contract_id))


def model_start(settings: Settings, day: date) -> date:
    """The first day of logs that the landscapes and the supply forecast read."""
    return day - timedelta(max(settings.landscape.lookback_days, settings.supply.history_days))


def history_start(settings: Settings, contracts: Iterable[Contract], day: date) -> date:
    """The first day of logs that planning ``day`` needs."""
    first = model_start(settings, day)
    if settings.logs.records_wins and settings.delivery is None:
        return min([first, *(contract.start_date for contract in in_flight(contracts, day))])
    return first

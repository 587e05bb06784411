"""The rows of the three tables that people supply."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from typing import Literal

from repbid.model.dayparts import DayParts
from repbid.model.labeling import Labeling
from repbid.model.targeting import Targeting

Status = Literal["active", "paused", "draft", "canceled"]
Pacing = Literal["even", "front_loaded", "asap"]

#: The ``end_date`` of a flight with no end. No later date exists, so never add days to it.
OPEN_END = date.max


@dataclass(frozen=True)
class Contract:
    """A promise of impressions. Its id is unique within its publisher."""

    contract_id: str
    publisher: str
    start_date: date  #: The first local day that the flight touches.
    end_date: date  #: The last local day that it touches, or ``OPEN_END``.
    impressions: int  #: The goal of the whole flight; 0 for a share of voice.
    target_cpm: float | None = None  #: The limit on the mean outside price of its wins; None for no limit.
    targeting: Targeting = field(default_factory=Targeting)
    priority: int | None = None  #: A lower number is served first; None is served last.
    status: Status = "active"
    start_time: datetime | None = None  #: The aware instant at which it starts; None for the day's start.
    end_time: datetime | None = None  #: The first aware instant after the flight; None for the day's end.
    dayparts: DayParts = field(default_factory=DayParts)  #: When in the week it may bid.
    share: float | None = None  #: For a share of voice, the part of its eligible traffic: above 0, up to 1.
    pacing: Pacing = "even"
    rate_cpm: float | None = None  #: What the advertiser pays for a thousand impressions.

    @property
    def active(self) -> bool:
        """Whether its status lets it bid."""
        return self.status == "active"

    @property
    def timed(self) -> bool:
        """Whether it may bid in only a part of some day of its flight, or skips some days."""
        return bool(self.start_time or self.end_time or self.dayparts)


@dataclass(frozen=True)
class Delivery:
    """What a contract won on one local day, or in a part of it."""

    publisher: str
    contract_id: str
    day: date
    impressions: float
    spend: float | None = None  #: In currency: the sum of the wins' outside CPM, over 1000.
    time: datetime | None = None  #: The aware instant on the row; None where it gives only a date.


@dataclass(frozen=True)
class SupplyOverride:
    """The user's own forecast of one segment's auctions on one day."""

    publisher: str
    segment: str  #: A segment key.
    day: date
    auctions: float


def bind_contracts(contracts: Iterable[Contract], labeling: Labeling) -> tuple[Contract, ...]:
    """The contracts, each with its targeting as it applies to these labels."""
    return tuple(replace(contract, targeting=labeling.bind(contract.targeting)) for contract in contracts)


def relabel_forecast(rows: Iterable[SupplyOverride], labeling: Labeling) -> tuple[SupplyOverride, ...]:
    """The rows under the segments' labels. Those that fall in one segment and day add up."""
    totals: dict[tuple[str, str, date], float] = {}
    for row in rows:
        key = row.publisher, labeling.relabel(row.segment), row.day
        totals[key] = totals.get(key, 0.0) + row.auctions
    return tuple(SupplyOverride(*key, auctions) for key, auctions in totals.items())

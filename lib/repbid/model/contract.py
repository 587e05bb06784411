"""The rows of the three tables that people supply."""

from dataclasses import dataclass, field
from datetime import date

from repbid.model.targeting import Targeting


@dataclass(frozen=True)
class Contract:
    """A promise of impressions. Its id is unique within its publisher."""

    contract_id: str
    publisher: str
    start_date: date  #: The flight's first day.
    end_date: date  #: The flight's last day.
    impressions: int
    target_cpm: float | None = None  #: The limit on the mean outside price of its wins; None for no limit.
    targeting: Targeting = field(default_factory=Targeting)
    priority: int | None = None  #: A lower number is served first; None is served last.


@dataclass(frozen=True)
class Delivery:
    """What a contract won on one day."""

    publisher: str
    contract_id: str
    day: date
    impressions: float
    spend: float | None = None  #: In currency: the sum of the wins' outside CPM, over 1000.


@dataclass(frozen=True)
class SupplyOverride:
    """The user's own forecast of one segment's auctions on one day."""

    publisher: str
    segment: str  #: A segment key.
    day: date
    auctions: float

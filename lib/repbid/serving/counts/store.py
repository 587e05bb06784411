"""What every store of win counts does."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple, Protocol

#: Wins by publisher, contract and day.
Wins = Mapping[tuple[str, str, date], int]

#: For how many days a store knows the minute of each win. It keeps each day's totals for good.
MINUTES_KEPT_DAYS = 8

#: How long a store may take to answer, in seconds.
TIMEOUT = 2.0


class Win(NamedTuple):
    """Impressions to be counted."""

    publisher: str
    contract_id: str
    day: date
    minute: int  #: Since the epoch.
    impressions: int = 1
    notice: str | None = None  #: Of the wins with the same id, only the first counts.
    forget_at: int = 0  #: The epoch second from which no win with this id can arrive.

    @property
    def key(self) -> tuple[str, str, date]:
        """Its key in ``Wins``."""
        return self.publisher, self.contract_id, self.day


class Limits(NamedTuple):
    """The most wins that a contract may have. None is no limit."""

    since: date
    in_all: int | None  #: From the start of ``since`` on.
    in_a_day: int | None


class Counted(NamedTuple):
    """What became of a win."""

    impressions: int  #: How many were counted.
    total: int  #: The contract's wins on that day, these included.


class CountStore(Protocol):
    """Each call is atomic and safe from any thread or process. One that fails raises ``StoreError``."""

    def add(self, wins: Sequence[Win]) -> list[Counted]:
        """Count wins, but for those whose notice was counted before."""

    def claim(self, win: Win, limits: Limits) -> Counted:
        """Count as many of the impressions as fit the limits."""

    def totals(self, since: date = date.min) -> Wins:
        """The wins of each contract on each day from ``since`` on."""

    def minutes(self, day: date) -> Mapping[tuple[str, str, int], int]:
        """A recent day's wins by publisher, contract and minute since the epoch."""

    def secret(self) -> bytes:
        """A random key, which is the same for all users of the store."""

    def close(self) -> None:
        """Give up the connection."""

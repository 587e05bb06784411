"""What the report is drawn from."""

from dataclasses import dataclass
from datetime import date
from typing import Any

Row = dict[str, Any]


@dataclass(frozen=True)
class DayRows:
    """A published day, as ``repbid.store.digest`` reads it."""

    day: date
    #: Rows of ``plans``, with ``progress`` and the allocation and bids of the contract's largest segment.
    contracts: list[Row]
    #: The ``*`` rows of ``landscapes``, with ``segments``, ``auctions`` and the ``largest`` segments.
    publishers: list[Row]
    attempts: list[Row]  #: The day's rows of ``runs``, oldest first.
    served: list[Row]  #: The ``run_id`` of each ``publisher`` in ``bid_tables``.

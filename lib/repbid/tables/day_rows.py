"""What the report is drawn from."""

from dataclasses import dataclass
from datetime import date
from typing import Any

Row = dict[str, Any]


@dataclass(frozen=True)
class DayRows:
    """A published day, as ``store.day_rows`` reads it. Columns that an older release lacked are None."""

    day: date
    #: Rows of ``plans``, with ``progress``, the schedule, and the curve and bids of the largest segment.
    contracts: list[Row]
    #: The ``*`` rows of ``landscapes``, with ``segments``, ``auctions`` and the ``largest`` segments.
    publishers: list[Row]
    attempts: list[Row]  #: The day's rows of ``runs``, oldest first.
    served: list[Row]  #: The ``run_id`` of each ``publisher`` in ``bid_tables``.
    #: The rows of ``plans`` that this plan replaced, or else those of the last day before.
    earlier: list[Row]

"""Which day is being served."""

import time
from datetime import date, datetime, timedelta
from math import inf
from typing import NamedTuple
from zoneinfo import ZoneInfo

from repbid.errors import InputError


class Day(NamedTuple):
    """A day, and the epoch second at which the clock ends it: never, if the caller chose the day."""

    date: date
    ends: float = inf
    timezone: str = "UTC"

    @classmethod
    def now(cls, timezone: str) -> "Day":
        """Today in an IANA zone."""
        zone = ZoneInfo(timezone)
        today = datetime.fromtimestamp(time.time(), zone).date()
        midnight = datetime.combine(today + timedelta(1), datetime.min.time(), zone)
        return cls(today, midnight.timestamp(), timezone)


def as_date(value: date | str) -> date:
    """Read a day that a caller gave."""
    if isinstance(value, datetime):
        return value.date()
    if isinstance(value, date):
        return value
    try:
        return date.fromisoformat(value)
    except (TypeError, ValueError):
        raise InputError(f"date is {value!r}. Give a datetime.date or YYYY-MM-DD.") from None

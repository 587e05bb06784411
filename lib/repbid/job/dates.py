"""The days that a job is asked for."""

from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

from repbid.errors import InputError
from repbid.settings import Settings


def parse_day(value: date | str, settings: Settings, name: str = "date") -> date:
    """Read a date, ``YYYY-MM-DD``, or ``today`` or ``tomorrow`` in the run's zone."""
    if isinstance(value, datetime):
        return (value.astimezone(ZoneInfo(settings.timezone)) if value.tzinfo else value).date()
    if isinstance(value, date):
        return value
    if value in ("today", "tomorrow"):
        return datetime.now(ZoneInfo(settings.timezone)).date() + timedelta(value == "tomorrow")
    try:
        day = date.fromisoformat(value)
    except (TypeError, ValueError):
        day = date.min
    if not 1970 < day.year < 9000:
        raise InputError(f"{name} is {value!r}. Write it as YYYY-MM-DD, today or tomorrow.")
    return day


def parse_span(start: date | str, end: date | str, settings: Settings) -> tuple[date, date]:
    """Read the two ends of a range of days."""
    first, last = parse_day(start, settings, "start"), parse_day(end, settings, "end")
    if last < first:
        raise InputError(f"end ({last}) is before start ({first}). Swap them.")
    return first, last


def days(start: date, end: date) -> list[date]:
    """Every day from ``start`` to ``end``, both included."""
    return [start + timedelta(offset) for offset in range((end - start).days + 1)]

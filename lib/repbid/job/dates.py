"""The days that a job is asked for."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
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


def parse_as_of(value: datetime | str, day: date, settings: Settings) -> datetime:
    """Read the instant of a replan, in UTC: ``now``, or a time within ``day``. No zone means the run's."""
    zone = ZoneInfo(settings.timezone)
    instant = datetime.now(UTC) if value == "now" else value
    if isinstance(instant, str) and re.match(r"\d{4}-\d\d-\d\d[T ]\d", instant):
        with suppress(ValueError):
            instant = datetime.fromisoformat(instant)
    if not isinstance(instant, datetime) or not 1970 < instant.year < 9000:
        raise InputError(
            f"as_of is {value!r}. Write it as YYYY-MM-DDTHH:MM, with an optional offset, or now."
        )
    if instant.tzinfo is None:
        earlier, later = (instant.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
        if earlier.utcoffset() != later.utcoffset():
            raise InputError(
                f"as_of is {value}, which the clocks of {zone} skip or repeat. Add its offset, as in "
                f"{earlier.isoformat(timespec='minutes')}."
            )
        instant = earlier
    local = instant.astimezone(zone)
    if local.date() != day:
        raise InputError(
            f"as_of is {local:%Y-%m-%d %H:%M} in {zone}, which is not within the date {day}. "
            "Correct one of them, or leave out as_of to plan the whole day."
        )
    return instant.astimezone(UTC)


def parse_span(start: date | str, end: date | str, settings: Settings) -> tuple[date, date]:
    """Read the two ends of a range of days."""
    first, last = parse_day(start, settings, "start"), parse_day(end, settings, "end")
    if last < first:
        raise InputError(f"end ({last}) is before start ({first}). Swap them.")
    return first, last


def days(start: date, end: date) -> list[date]:
    """Every day from ``start`` to ``end``, both included."""
    return [start + timedelta(offset) for offset in range((end - start).days + 1)]

"""The time of day and the zone that may follow a date, as in ``6/30/26 11:59 PM EDT``."""

import re
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import cache
from typing import Any, NamedTuple
from unicodedata import normalize
from zoneinfo import ZoneInfo, available_timezones

from repbid.sheets.cells import BadCell

_CLOCK = r"(\d{1,2})(?::(\d\d)(?::(\d\d)(?:[.,]\d+)?)?|(?=\s*[ap]\.?m\b))\s*(?:([ap])\.?m\b\.?)?"
_ZONE = r"[(\[]?([a-z][a-z_/-]*[a-z]|z|(?:utc|gmt)?\s*[+-]\d\d?(?::?\d\d)?)[)\]]?"
_TIME = re.compile(rf"(?:(?<=\d)t|^|,?\s+(?:at\s+)?){_CLOCK}\s*(?:{_ZONE})?$", re.IGNORECASE)
#: A spreadsheet's number for a day, whose fraction is the time.
_SERIAL = re.compile(r"([3-7]\d{4})[.,](\d*[1-9]\d*)")
_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])(\d\d??)(?::?(\d\d))?")

#: Hours ahead of UTC. A name that several countries use, such as IST, is read only from the run's own zone.
_OFFSETS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2},
    **{"EET": 2, "EEST": 3, "MSK": 3, "SAST": 2, "SGT": 8, "HKT": 8, "JST": 9, "KST": 9, "BRT": -3},
    **{"AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"AKST": -9, "AKDT": -8, "HST": -10, "ADT": -3},
}
#: What these mean to a run whose own zone is in America.
_AMERICAN_OFFSETS = {"CST": -6, "AST": -4}
_REGIONS = {"ET": "New_York", "CT": "Chicago", "MT": "Denver", "PT": "Los_Angeles"}


class Clock(NamedTuple):
    """A time of day as it is written."""

    elapsed: timedelta  #: Since 00:00 on the clock; a whole day for 24:00.
    zone: str | None = None


def split_clock(cell: Any) -> tuple[Any, Clock | None]:
    """A cell's date part, and the time of day that is written after it, if any.

    >>> split_clock("6/30/26 1:30 PM EDT")
    ('6/30/26', Clock(elapsed=datetime.timedelta(seconds=48600), zone='EDT'))
    """
    if not isinstance(cell, date) and (serial := _SERIAL.fullmatch(str(cell))):
        return serial[1], Clock(timedelta(seconds=round(float(f"0.{serial[2]}") * 1440 * 60)))
    text = normalize("NFKC", cell) if isinstance(cell, str) and len(cell) < 100 else ""
    found = _TIME.search(text)
    if found is None:
        return cell, None
    hour, minute, second = (int(part or 0) for part in found.groups()[:3])
    if half := found[4]:
        hour = hour % 12 + 12 * (half.lower() == "p") if hour <= 12 or half.lower() == "p" else 25
    elapsed = timedelta(hours=hour, minutes=minute, seconds=second)
    if int(found[1]) > 24 or max(minute, second) > 59 or elapsed > timedelta(1):
        return cell, None
    return text[: found.start()], Clock(elapsed, found[5])


def on_day(day: date, clock: Clock, home: tzinfo) -> datetime:
    """Join a day and a time. The result is aware if the time names a zone. ``home`` is the run's zone."""
    if day == date.max:  # A stand-in for "never", on which no arithmetic is safe.
        return datetime.combine(day, datetime.min.time())
    reading = datetime.combine(day, datetime.min.time()) + clock.elapsed
    if clock.zone:
        return reading.replace(tzinfo=_zone(clock.zone, reading, home))
    # Left naive, 24:00 would be the next day's 00:00, which stands for the whole of that day.
    return reading.replace(tzinfo=home) if reading.date() > day else reading


def out_of_season(moment: datetime, home: tzinfo) -> bool:
    """Whether a time names the run's zone by the other season's name, as EST in June does in New York."""
    name = moment.tzname()
    in_use = moment.replace(tzinfo=home).tzname(), moment.astimezone(home).tzname()
    return name not in (*in_use, "GMT") and name in _seasons(moment.year, home)


def _zone(written: str, reading: datetime, home: tzinfo) -> tzinfo:
    name = written.upper()
    if (offset := _OFFSET.fullmatch(name)) and int(offset[2]) <= 14 and int(offset[3] or 0) < 60:
        ahead = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-ahead if offset[1] == "-" else ahead)
    if own := _seasons(reading.year, home).get(name):
        return timezone(own, name)
    offsets = _OFFSETS | (_AMERICAN_OFFSETS if str(home).startswith(("America/", "US/", "Canada/")) else {})
    if name in offsets:
        return timezone(timedelta(hours=offsets[name]), name) if offsets[name] else UTC
    if name in _REGIONS:
        return ZoneInfo(f"America/{_REGIONS[name]}")
    if "/" in name and name in _iana_names():
        return ZoneInfo(_iana_names()[name])
    raise BadCell(
        f"has the zone {written!r}, which is unknown or has several meanings. Write an offset such as "
        "-05:00, or a name such as America/Chicago.",
        kind=f"zone {name}",
    )


def _seasons(year: int, home: tzinfo) -> dict[str | None, timedelta | None]:
    """The zone's names in winter and in summer, with their offsets."""
    samples = (datetime(year, month, 15, tzinfo=home) for month in (1, 7))
    return {sample.tzname(): sample.utcoffset() for sample in samples}


@cache
def _iana_names() -> dict[str, str]:
    return {name.upper(): name for name in available_timezones()}

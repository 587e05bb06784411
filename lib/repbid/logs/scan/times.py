"""Reads times, and puts them on the local clock. Spark's own time zone plays no part in the result."""

import re
from bisect import bisect_left
from datetime import date, datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from pyspark.sql import Column
from pyspark.sql import functions as F

from repbid.logs.raw import Field, first_of
from repbid.logs.scan.numbers import NUMERIC
from repbid.spark.compat import try_double

DAY = 86_400
EPOCH = date(1970, 1, 1)
TIME_TYPES = ("timestamp", "timestamp_ntz", "date")

#: Times outside these years are placeholders, or come from a pattern that missed the date.
_EARLIEST, _LATEST = date(1971, 1, 1), date(2200, 1, 1)

_YEAR_FIRST = r"^(\d{4})[/.](\d\d?)[/.](\d\d?)"
_SCIENTIFIC = r"^\+?\d(\.\d*)?[eE]\+?[01]?\d$"
_ENDS_IN_ZONE = r":\d\d?(\.\d*)?\s*[^\d\s:.]"


def _div(dividend: Column, divisor: int) -> Column:
    """Division of whole numbers that may be too large for a double, without the remainder."""
    return F.call_function("div", dividend, F.lit(divisor))


class Clock(NamedTuple):
    """The publisher's time zone."""

    zone: str
    is_sessions: bool  #: Whether Spark has it as its own zone too, which is faster.

    def unix_seconds(self, field: Field, pattern: str | None) -> Column:
        """Whole seconds since 1970, or null. A time without a zone is a reading of this clock."""
        value = field.column
        if field.type == "timestamp":
            return _seconds(value)
        if field.type in TIME_TYPES:
            return self._of_reading(value)
        if field.type == "nanoseconds":
            return _div(value, 10**9)
        if field.type == "local nanoseconds":
            since = F.make_dt_interval(_div(value, DAY * 10**9), secs=_div(value, 10**9) % DAY)
            return self._of_reading(F.lit(str(EPOCH)).cast("timestamp_ntz") + since)
        if field.type in NUMERIC:
            whole = (value if field.type == "long" else F.when(value.between(0, 9e18), value)).cast("long")
            if pattern in (None, "epoch"):
                return _epoch(whole, declared=pattern is not None)
            value = whole
        text = F.trim(value.cast("string"))
        if pattern is not None:
            return _epoch_text(text, "[1-8]") if pattern == "epoch" else self._of_pattern(text, pattern)
        # Spark alone would read 10:00 as today, and 2026 as its first of January.
        is_iso = (text.substr(5, 1) == "-") & (F.octet_length(text) > 7)
        dashed = F.when(text.rlike(_YEAR_FIRST), F.regexp_replace(text, _YEAR_FIRST, "$1-$2-$3"))
        return F.coalesce(self._of_iso(F.when(is_iso, text).otherwise(dashed)), _epoch_text(text, "1"))

    def local_seconds(self, seconds: Column, first: date, stop: date) -> Column:
        """The clock's reading, as seconds since 1970; null for a time that no auction has.

        Around the days from ``first`` to ``stop`` this adds a known offset, which costs far less than
        Spark's conversion.
        """
        zone = ZoneInfo(self.zone)

        def offset(moment: int) -> int:
            return int((datetime.fromtimestamp(moment, zone).utcoffset() or timedelta()).total_seconds())

        start, end = _midnight(max(first - timedelta(2), _EARLIEST)), _midnight(stop + timedelta(2))
        offsets = []
        for day in range(start, end, DAY):
            if (before := offset(day)) != offset(day + DAY):
                change = bisect_left(range(DAY), True, key=lambda second: offset(day + second) != before)
                offsets.append((seconds < day + change, before))
        converted = _seconds(F.from_utc_timestamp(F.timestamp_seconds(seconds), self.zone))
        is_plausible = seconds.between(_midnight(_EARLIEST), _midnight(_LATEST) - 1)
        is_near = seconds.between(start, end - 1)
        return F.when(is_near, seconds + first_of(offsets, offset(end))).when(is_plausible, converted)

    def _of_reading(self, reading: Column) -> Column:
        """A date, or a date and time without a zone."""
        if not self.is_sessions:
            reading = F.concat(reading.cast("timestamp_ntz").cast("string"), F.lit(f" {self.zone}"))
        return _seconds(reading.cast("timestamp"))

    def _of_iso(self, text: Column) -> Column:
        parsed = _seconds(F.try_to_timestamp(text))
        if self.is_sessions:
            return parsed
        return F.when(parsed.isNull() | text.rlike(_ENDS_IN_ZONE), parsed).otherwise(self._of_reading(text))

    def _of_pattern(self, text: Column, pattern: str) -> Column:
        if run_on := re.fullmatch("([yMdHms]+)S+", pattern):  # Java cannot parse a fraction with no point.
            pattern = run_on[1]
            text = F.when(F.length(text) == run_on.end(), text.substr(1, len(pattern)))
        if not self.is_sessions and not re.search("[OVXZxz]", re.sub("'[^']*'", "", pattern)):
            text, pattern = F.concat(text, F.lit(f" {self.zone}")), f"{pattern} VV"
        return _seconds(F.try_to_timestamp(text, F.lit(pattern)))


def near(field: Field, first: date, stop: date) -> Column:
    """A filter by which Spark can pass over files. It keeps the days asked for, and unreadable times."""
    time, slack = field.column, timedelta(2)
    days = (_EARLIEST + slack, first - slack, stop + slack, _LATEST - slack)
    earliest, start, end, latest = (F.lit(str(day)).cast(field.type) for day in days)
    return ((time >= start) & (time < end)) | time.isNull() | (time < earliest) | (time > latest)


def _midnight(day: date) -> int:
    return (day - EPOCH).days * DAY


def _seconds(timestamp: Column) -> Column:
    """Comet runs this cast natively, but calls back into the JVM for ``unix_seconds``."""
    return timestamp.cast("long")


def _epoch(whole: Column, *, declared: bool) -> Column:
    """The size of a Unix time shows its unit. Undeclared, it must start with 1, which no yyyyMMdd does."""
    top = 9 if declared else 2
    units = (1, 10**3, 10**6, 10**9)
    return first_of(
        (whole.between(10**9 * unit, top * 10**9 * unit - 1), _div(whole, unit)) for unit in units
    )


def _epoch_text(text: Column, first_digit: str) -> Column:
    """The same as ``_epoch``: the first 10 of 10, 13, 16 or 19 digits."""
    plain = F.when(text.rlike(_SCIENTIFIC), text.cast("decimal(26, 6)").cast("string")).otherwise(text)
    digits = F.regexp_extract(plain, rf"^\+?0*({first_digit}\d{{9}})(\d{{3}}){{0,3}}(\.\d*)?$", 1)
    return try_double(digits).cast("long")

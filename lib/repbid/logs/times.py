"""Reads times, and turns them into the local clock by arithmetic alone."""

import re
from bisect import bisect_left
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

from repbid.logs.source import Field
from repbid.logs.sql import case
from repbid.spark.quoting import literal

DAY = 86_400
EPOCH = date(1970, 1, 1)

#: Unix times outside 1971 to 2199 are placeholders, or a pattern that missed the date.
_EARLIEST, _LATEST = 365 * DAY, 84_006 * DAY


def epoch_day(day: date) -> int:
    """Days since 1970."""
    return (day - EPOCH).days


def unix_seconds(field: Field, pattern: str | None) -> str:
    """Whole seconds since 1970, or null. A time without a zone is taken to be in the session's."""
    if field.type in ("timestamp", "timestamp_ntz", "date"):
        return _seconds(f"CAST({field.sql} AS TIMESTAMP)")
    if field.type == "nanoseconds":
        return f"({field.sql} DIV 1000000000)"
    if field.type == "local nanoseconds":
        return _seconds(f"to_utc_timestamp(timestamp_micros({field.sql} DIV 1000), current_timezone())")
    is_float = field.type in ("float", "double", "decimal")
    whole = f"try_cast({field.sql} AS BIGINT)"
    if field.type in ("integer", "long") or is_float:
        text = f"CAST({whole} AS STRING)"
        if pattern in (None, "epoch"):
            return _epoch(whole, pattern)
    else:
        text = f"trim(CAST({field.sql} AS STRING))"
        whole = f"try_cast(try_cast({text} AS DECIMAL(25, 6)) AS BIGINT)"
    if pattern == "epoch":
        return _epoch(whole, pattern)
    if pattern is not None:
        if run_on := re.fullmatch("([yMdHms]+)S+", pattern):  # Java cannot parse a fraction with no point.
            pattern = run_on[1]
            text = f"IF(length({text}) = {run_on.end()}, left({text}, {len(pattern)}), NULL)"
        return _seconds(f"try_to_timestamp({text}, {literal(pattern)})")
    # The cast alone would read 10:00 as today, and 2026 as its first of January.
    return case(
        [
            (f"substr({text}, 5, 1) = '-' AND octet_length({text}) > 7", _cast(text)),
            (
                f"{text} RLIKE {literal(_YEAR_FIRST)}",
                _cast(f"regexp_replace({text}, {literal(_YEAR_FIRST)}, '$1-$2-$3')"),
            ),
        ],
        _epoch(whole, None),
    )


_YEAR_FIRST = r"^(\d{4})[/.](\d\d?)[/.](\d\d?)"


def _cast(text: str) -> str:
    return _seconds(f"try_cast({text} AS TIMESTAMP)")


def _seconds(timestamp: str) -> str:
    return f"(unix_micros({timestamp}) DIV 1000000)"


def _epoch(whole: str, pattern: str | None) -> str:
    """The size of a Unix time shows its unit. Unasked, it must start with 1, which no yyyyMMdd does."""
    top = 9 if pattern else 2
    units = (1, 10**3, 10**6, 10**9)
    return case(
        (f"{whole} >= {10**9 * unit} AND {whole} < {top * 10**9 * unit}", f"{whole} DIV {unit}")
        for unit in units
    )


def near(field: Field, first: date, stop: date) -> str:
    """A condition by which Spark can pass over files. It keeps the days asked for, and unreadable times."""
    days = (
        EPOCH + timedelta(_EARLIEST // DAY + 2),
        first - timedelta(2),
        stop + timedelta(2),
        EPOCH + timedelta(_LATEST // DAY - 2),
    )
    earliest, start, end, latest = (f"{field.type.upper()} '{day}'" for day in days)
    time = field.sql
    return (
        f"{time} >= {start} AND {time} < {end} OR {time} IS NULL OR {time} < {earliest} OR {time} > {latest}"
    )


def local_seconds(seconds: str, timezone: str, first: date, stop: date) -> str:
    """The local clock's reading, as seconds since 1970; null for a time that no auction has.

    Near the days that are wanted this adds an offset, which is many times cheaper than Spark's way.
    """
    zone = ZoneInfo(timezone)

    def offset(moment: int) -> int:
        return int((datetime.fromtimestamp(moment, zone).utcoffset() or timedelta()).total_seconds())

    start, end = max(epoch_day(first) - 2, 365) * DAY, (epoch_day(stop) + 2) * DAY
    spells = []
    for midnight in range(start, end, DAY):
        if (before := offset(midnight)) != offset(midnight + DAY):
            change = bisect_left(range(DAY), True, key=lambda second: offset(midnight + second) != before)
            spells.append((f"{seconds} < {midnight + change}", before))
    shifted = f"from_utc_timestamp(timestamp_seconds({seconds}), {literal(timezone)})"
    return case(
        [
            (f"{seconds} >= {start} AND {seconds} < {end}", f"{seconds} + {case(spells, offset(end))}"),
            (f"{seconds} >= {_EARLIEST} AND {seconds} < {_LATEST}", _seconds(shifted)),
        ]
    )

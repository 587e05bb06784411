"""The times of the week at which a contract may bid: ``Mon-Fri 06:00-10:00; Sat 22:00-02:00``.

They are readings of the local clock. A part that passes midnight belongs to the day on which it starts.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby, product

from repbid.errors import InputError

DAY_MINUTES = 24 * 60
WEEK_MINUTES = 7 * DAY_MINUTES

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAY_GROUPS = {
    "weekday": "mon-fri",
    "weekend": "sat-sun",
    "daily": "mon-sun",
    "every day": "mon-sun",
    "all day": "00:00-24:00",
}
_TO = re.compile(r"\s*(?:[-–—]|\bto\b)\s*")
_CLOCK = r"(\d{1,2})(?::(\d\d)(?::(00|59))?)?\s*(?:([ap])\.?m\b\.?)?"
_TOKEN = re.compile(rf"(?:{_CLOCK}-{_CLOCK}|(?P<first>[a-z]+)\.?(?:-(?P<last>[a-z]+)\.?)?:?)[\s,&/]*")
_EXAMPLE = "Write them as in Mon-Fri 06:00-10:00; Sat 22:00-02:00."

#: From a minute up to but not including another.
Span = tuple[int, int]


@dataclass(frozen=True)
class DayParts:
    """Spans of the week. ``DayParts()``, which is false, allows the whole week.

    >>> parts = DayParts.parse("Sun 22:00-02:00")
    >>> parts.spans
    ((0, 120), (9960, 10080))
    >>> parts.text
    'Mon 00:00-02:00; Sun 22:00-24:00'
    """

    #: In minutes of the local clock since Monday 00:00. They are sorted, and do not touch.
    spans: tuple[Span, ...] = ()

    @classmethod
    def parse(cls, text: str) -> "DayParts":
        """Read day parts. Raises ``InputError`` for any word that it does not understand."""
        spans: list[Span] = []
        parts = [_read_part(part.strip()) for part in re.split(r"[;\n|]", text) if part.strip()]
        if any(not days for days, _ in parts) and any(not times for _, times in parts):
            raise InputError(f"{text!r} gives days and times apart, which would add them up. {_EXAMPLE}")
        for days, times in parts:
            for day, span in product(days or range(7), times or [(0, DAY_MINUTES)]):
                start, end = (day * DAY_MINUTES + minute for minute in span)
                spans.append((start, min(end, WEEK_MINUTES)))
                if end > WEEK_MINUTES:
                    spans.append((0, end - WEEK_MINUTES))
        merged = _merge(spans)
        return cls(() if merged == ((0, WEEK_MINUTES),) else merged)

    def on(self, weekday: int) -> tuple[Span, ...]:
        """The spans within one day (Monday is 0), in minutes since its 00:00."""
        midnight = weekday * DAY_MINUTES
        clipped = (
            (max(start - midnight, 0), min(end - midnight, DAY_MINUTES))
            for start, end in self.spans or [(0, WEEK_MINUTES)]
        )
        return tuple((start, end) for start, end in clipped if start < end)

    @property
    def text(self) -> str:
        """The canonical spelling, which ``parse`` reads back. It is empty for the whole week."""
        parts = []
        for spans, group in groupby(range(7) if self else (), self.on):
            days = [_DAYS[day][:3].title() for day in group]
            times = ", ".join("-".join(f"{m // 60:02}:{m % 60:02}" for m in span) for span in spans)
            if spans:
                parts.append(f"{days[0]}-{days[-1]} {times}" if days[1:] else f"{days[0]} {times}")
        return "; ".join(parts)

    def __bool__(self) -> bool:
        return bool(self.spans)

    def __str__(self) -> str:
        return self.text


def _read_part(part: str) -> tuple[list[int], list[Span]]:
    """Its days and then its times. No days means every day, and no times the whole day."""
    text = re.sub(r"\band\b", ",", part.lower())
    for group, meaning in _DAY_GROUPS.items():
        text = re.sub(rf"\b{group}s?\b", meaning, text)
    text, position = _TO.sub("-", text), 0
    days: list[int] = []
    times: list[Span] = []
    while position < len(text):
        token = _TOKEN.match(text, position)
        if token is None:
            raise InputError(f"{part!r} is not days and then times. {_EXAMPLE}")
        position = token.end()
        if token["first"]:
            if times:
                raise InputError(f"{part!r} has a word after its times. {_EXAMPLE}")
            first, last = (_weekday(word, part) for word in (token["first"], token["last"] or token["first"]))
            days += [(first + step) % 7 for step in range((last - first) % 7 + 1)]
        else:
            times.append(_times(token.groups()[:4], token.groups()[4:8], part))
    return days, times


def _weekday(word: str, part: str) -> int:
    for number, name in enumerate(_DAYS):
        if len(word) > 1 and f"{name}s".startswith(word):
            return number
    raise InputError(f"{word!r} in {part!r} is not a day of the week. {_EXAMPLE}")


def _times(opens: tuple[str, ...], closes: tuple[str, ...], part: str) -> Span:
    """The span between two clock readings, each as its hour, minute, second and "a" or "p"."""
    # 9-5 may or may not pass midnight, 6-10 may or may not hold 10:30, and 6:00-10:00pm may start at 18:00.
    if bool(opens[3]) != bool(closes[3]) or not (opens[3] or (opens[1] and closes[1])):
        raise InputError(f"{part!r} needs minutes, or am or pm, on both of its times. {_EXAMPLE}")
    start, end = _minute(opens, part), _minute(closes, part)
    end += end % 60 == 59  # 06:00-09:59 is how ad servers write "until 10:00".
    if start == DAY_MINUTES or start == end != 0:
        raise InputError(f"{part!r} has a span of no length. For a whole day, write 00:00-24:00.")
    return start, end if end > start else end + DAY_MINUTES


def _minute(reading: tuple[str, ...], part: str) -> int:
    hour, minute, half = int(reading[0]), int(reading[1] or 0), reading[3]
    if minute > 59 or hour * 60 + minute > DAY_MINUTES or (half and not 1 <= hour <= 12):
        raise InputError(f"{part!r} has a time that is not on the clock. {_EXAMPLE}")
    return (hour % 12 + 12 * (half == "p") if half else hour) * 60 + minute


def _merge(spans: Iterable[Span]) -> tuple[Span, ...]:
    merged: list[Span] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(end, merged[-1][1])
        else:
            merged.append((start, end))
    return tuple(merged)

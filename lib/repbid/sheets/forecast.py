"""Reads the user's own forecast of auctions."""

from collections.abc import Sequence
from datetime import date, datetime, time, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

from repbid.model.contract import SupplyOverride
from repbid.model.segment import segment_key, segment_values
from repbid.model.values import plain_id
from repbid.settings.sheets import SheetSettings
from repbid.sheets.cells import BadCell, as_text
from repbid.sheets.dates import Dates
from repbid.sheets.header import Field
from repbid.sheets.numbers import Numbers
from repbid.sheets.sheet import Sheet
from repbid.sheets.sources import Fetch

_FIELDS = (Field("publisher"), Field("date", aliases=("day",)), Field("auctions", aliases=("supply",)))


def read_forecast(
    section: SheetSettings,
    segment_by: Sequence[str],
    *,
    fetch: Fetch | None = None,
    timezone: str | None = None,
) -> list[SupplyOverride]:
    """The user's forecast. A segment is given by a column for each of ``segment_by``, or by its key.

    Lists and case are left as written. They take the labels of the logs when a publisher is planned.
    """
    taken = {field.name for field in _FIELDS}
    named = (
        Field(name, "unchecked") for name in dict.fromkeys((*segment_by, "segment")) if name not in taken
    )
    sheet = Sheet.open(section, "forecast", [*_FIELDS, *named], fetch)
    zone = ZoneInfo(timezone) if timezone else None
    publishers, dates = sheet.texts("publisher"), Dates(sheet, zone, "date")
    days = sheet.column("date", lambda cell: _whole_day(dates.read(cell), zone))
    lacking = [name for name in segment_by if not sheet.has(name)]
    problems = []
    segments: list[str | None] = [None] * len(sheet)
    if not lacking:
        values = {name: sheet.texts(name, required=False) for name in segment_by}
        segments = [segment_key({name: values[name][i] or "" for name in values}) for i in range(len(sheet))]
    elif sheet.has("segment") and "segment" not in segment_by:
        segments = sheet.column("segment", lambda cell: _key(as_text(cell), segment_by))
    else:
        problems.append(
            f"{sheet.place}: there is no column {' or '.join(map(repr, lacking))}. Give one for each of "
            "logs.segment_by, or a column 'segment' of keys."
        )
    auctions: list[Any] = Numbers(sheet, "auctions").column("auctions", "count")
    keys: list[tuple[Any, Any, Any]] = list(zip(publishers, segments, days, strict=True))
    sheet.refuse_repeats(dict(enumerate(keys)), "publisher, segment and date", "Sum them in one row")
    sheet.finish(*problems)
    return [SupplyOverride(*key, float(count)) for key, count in zip(keys, auctions, strict=True)]


def _whole_day(moment: date, zone: tzinfo | None) -> date:
    """A date's day. A time must be a day's start or last minute, as written or in the run's zone."""
    if not isinstance(moment, datetime):
        return moment
    for reading in (moment, moment.astimezone(zone) if zone and moment.tzinfo else moment):
        if not time(0, 0, 1) <= reading.time() < time(23, 59):
            return reading.date()
    raise BadCell(
        f"is {moment}, but a forecast is for a whole day. Give the date alone, in the run's time zone."
    )


def _key(text: str, segment_by: Sequence[str]) -> str:
    """The canonical form of a segment key that a person wrote."""
    names = {name.casefold(): name for name in segment_by}
    pairs = [pair for pair in text.split(";") if pair.strip()]
    written = segment_values(";".join("=".join(map(str.strip, pair.split("="))) for pair in pairs))
    values = {
        name if name in segment_by else names.get(name.casefold(), name): v for name, v in written.items()
    }
    if set(values) != set(segment_by) or len(pairs) != len(values) or any(p.count("=") != 1 for p in pairs):
        example = segment_key(dict.fromkeys(segment_by, "value"))
        raise BadCell(f"is {text!r}. Name each of logs.segment_by once, as in {example}.")
    return segment_key({name: plain_id(value) for name, value in values.items()})

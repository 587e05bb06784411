"""Dates as people write them. What ``03/04/2026`` means is taken from the rest of the file, or asked for."""

import re
import unicodedata
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import Any

from repbid.sheets.cells import BadCell
from repbid.sheets.sheet import Sheet
from repbid.sheets.times import on_day, out_of_season, split_clock

ORDERS = ("dmy", "mdy", "ymd")
FIRST_YEAR = 1990

#: In English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_FILLERS = re.compile(
    r"(?<=\d)(st|nd|rd|th|er)\b|\b(of|de|del|(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?)\b"
)
#: A spreadsheet's number for a day, counted from ``_SERIAL_ZERO``.
_SERIAL = re.compile(r"([3-7]\d{4})(?:[.,]0+)?")
_SERIAL_ZERO = date(1899, 12, 30)

#: Two-digit years that lie further apart than this in one file were read from the wrong end.
_LIKELY_SPAN = timedelta(4 * 365)


def readings(cell: Any) -> dict[str, date]:
    """The cell's date under each order of day, month and year that gives a valid one.

    >>> readings("30/06/2026")
    {'dmy': datetime.date(2026, 6, 30)}
    """
    if isinstance(cell, datetime):
        cell = cell.date()
    if isinstance(cell, date):
        return dict.fromkeys(ORDERS, cell)
    written = unicodedata.normalize("NFKD", str(split_clock(cell)[0]))
    text = "".join(c for c in written if not unicodedata.combining(c)).lower()
    if len(text) > 64:
        return {}
    if serial := _SERIAL.fullmatch(text):
        return dict.fromkeys(ORDERS, _SERIAL_ZERO + timedelta(int(serial[1])))
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)(?:\.0)?", text):
        text = "-".join(compact.groups())
    parts = re.findall(r"\d+|[a-z]+", _FILLERS.sub(" ", text))
    if len(parts) != 3:
        return {}
    found = {order: day for order in ORDERS if (day := _date(**dict(zip(order, parts, strict=True))))}
    if not all(map(str.isdigit, parts)):
        # With the month in words, the year is last unless it is written in full.
        found = {order: day for order, day in found.items() if order != "ymd" or len(parts[0]) == 4}
    elif len(parts[0]) != 4:
        return found
    return dict.fromkeys(ORDERS, *found.values()) if found else {}


class Dates:
    """Reads a sheet's dates and times. The columns ``names`` share one order of day, month and year."""

    def __init__(self, sheet: Sheet, zone: tzinfo | None, *names: str) -> None:
        self._sheet, self._zone = sheet, zone
        cells = {cell for name in names for cell in sheet.cells(name)} - {None}
        found = {cell: readings(cell) for cell in cells}
        telling = {cell: days for cell, days in found.items() if days and not _settled(days)}
        self._orders = [order for order in ORDERS if all(order in days for days in telling.values())]
        if telling and "ymd" in self._orders:
            spans = {order: [days[order] for days in telling.values()] for order in self._orders}
            likely = [order for order, days in spans.items() if max(days) - min(days) <= _LIKELY_SPAN]
            self._orders = likely or self._orders
        # A spreadsheet in the other order turns 03/04 into the wrong date, and leaves 30/06 as text.
        self._half_converted = (
            bool(telling)
            and all(max(day.day for day in days.values()) > 12 for days in telling.values())
            and all(cell.day <= 12 for cell in cells if isinstance(cell, date))
        )

    def read(self, cell: Any) -> date:
        """A cell's date or, if it has a time, a ``datetime`` that is aware where the cell names a zone."""
        day, clock, zone = self._day(cell), split_clock(cell)[1], self._zone
        if clock is None:
            return cell if isinstance(cell, datetime) else day
        moment = on_day(day, clock, zone or UTC)
        if zone and moment.tzinfo and out_of_season(moment, zone):
            self._sheet.warn(
                f"{moment.tzname()} is read as UTC{moment:%z}, even on dates when the clocks of "
                f"{zone} differ from that. To mean their time, leave the zone out."
            )
        return moment

    def _day(self, cell: Any) -> date:
        setting, section = self._sheet.settings.date_order, self._sheet.section
        if self._sheet.table.from_1904 and _SERIAL.fullmatch(str(split_clock(cell)[0])):
            raise BadCell(
                f"is {cell}, a day's number in a workbook that counts from 1904. Format it as a date."
            )
        found = readings(cell)
        if not found or min(found.values()).year < FIRST_YEAR:
            raise BadCell(
                f"is {str(cell)!r}, which is not a date from {FIRST_YEAR} on. Write it as 2026-06-30."
            )
        if setting is not None:
            if setting not in found:
                raise BadCell(f'is {cell!r}, but {section}.date_order is "{setting}". Correct one of them.')
            return found[setting]
        if self._half_converted and isinstance(cell, date) and cell.day != cell.month:
            raise BadCell(
                f"is {found['ymd']}, but the spreadsheet may have swapped its day and month: it left "
                "the dates after the 12th as text. Check the dates, then make all of them dates or set "
                f"{section}.date_order.",
                kind="swapped",
            )
        fitting = {order: found[order] for order in self._orders or found}
        if len(set(fitting.values())) == 1:
            return next(iter(fitting.values()))
        choices = " or ".join(f'{day.day} {day:%B %Y} ("{order}")' for order, day in fitting.items())
        fix = f"Set {section}.date_order, or write" if self._orders else "The file mixes orders, so write"
        raise BadCell(
            f"is {cell!r}, which is ambiguous: {choices}. {fix} dates as 2026-06-30.", kind="date_order"
        )


def _settled(days: dict[str, date]) -> bool:
    """Whether every order gives the same date."""
    return len(days) == len(ORDERS) and len(set(days.values())) == 1


def _date(d: str, m: str, y: str) -> date | None:
    if not (d.isdigit() and len(d) <= 2 and y.isdigit() and len(y) in (2, 4)):
        return None
    named = [n for n, names in enumerate(_MONTHS, 1) if len(m) > 2 and f" {m}" in f" {names}"]
    months = [int(m)] if m.isdigit() and len(m) <= 2 else named
    try:
        return date(int(y) + 2000 * (len(y) == 2), months[0], int(d)) if len(months) == 1 else None
    except ValueError:
        return None

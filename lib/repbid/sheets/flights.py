"""Reads when each contract starts and ends, as local days and as instants."""

from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import NamedTuple

from repbid.model.contract import OPEN_END
from repbid.sheets.cells import BLANKS
from repbid.sheets.dates import Dates
from repbid.sheets.sheet import Sheet

#: What people and ad servers write for a flight with no end.
NO_END = BLANKS | {"unlimited", "open", "open-ended", "open ended", "no end", "never", "ongoing", "-"}

_MINUTE = timedelta(minutes=1)


class Edge(NamedTuple):
    """One end of a flight."""

    day: date  #: The first, or the last, local day that the flight touches.
    instant: datetime | None = None  #: None if the flight starts, or ends, with that day.


class Flight(NamedTuple):
    """A row's start and end. An end that is left empty is open."""

    start: Edge
    end: Edge


def read_flights(sheet: Sheet, zone: tzinfo | None, *, stored: bool) -> list[Flight | None]:
    """Each row's flight, or None where the sheet has noted a problem.

    Days are counted in the run's ``zone`` or, without one, in each value's own. ``stored`` says that the
    cells come from a file or a table, where a plain date may have been saved as a timestamp in UTC.
    """
    names = "start_date", "end_date"
    dates = Dates(sheet, zone, *names)
    stamps = [cell for name in names for cell in sheet.cells(name) if isinstance(cell, datetime)]
    as_days = (
        stored and bool(stamps) and all(s.utcoffset() == timedelta() and s.time() == time() for s in stamps)
    )
    if as_days:
        sheet.warn(
            "start_date and end_date are timestamps, all at 00:00 UTC, so they are read as whole days with "
            "the end included. Store them as dates, or as text to mean those instants."
        )

    def moment(cell: object) -> date:
        return cell.date() if as_days and isinstance(cell, datetime) else dates.read(cell)

    starts = sheet.column("start_date", lambda cell: _start(moment(cell), zone))
    ends = sheet.column(
        "end_date",
        lambda cell: Edge(OPEN_END) if str(cell).casefold() in NO_END else _end(moment(cell), zone),
        required=False,
    )
    flights: list[Flight | None] = []
    for index, (start, end, written) in enumerate(zip(starts, ends, sheet.cells("end_date"), strict=True)):
        end = Edge(OPEN_END) if written is None and sheet.has("end_date") else end
        flights.append(Flight(start, end) if start and end else None)
        if start and end and (end.day < start.day or (start.instant and end.instant and end <= start)):
            shown = [
                edge.instant.astimezone(zone or UTC) if edge.instant else edge.day for edge in (end, start)
            ]
            sheet.complain(
                index, "end_date ({}) is before start_date ({}). Correct one of them.".format(*shown)
            )
    return flights


def _start(moment: date, zone: tzinfo | None) -> Edge:
    if not isinstance(moment, datetime) or moment.date() == OPEN_END:
        return Edge(date(moment.year, moment.month, moment.day))
    instant, zone = _instant(moment, zone)
    day = instant.astimezone(zone).date()
    return Edge(day, instant if (instant - _MINUTE).astimezone(zone).date() == day else None)


def _end(moment: date, zone: tzinfo | None) -> Edge:
    """00:00 with no zone means that whole day. An end in an hour's last minute includes that minute."""
    whole_day = not isinstance(moment, datetime) or (moment.tzinfo is None and moment.time() == time())
    if whole_day or moment.year == OPEN_END.year:
        return Edge(date(moment.year, moment.month, moment.day))
    assert isinstance(moment, datetime)
    instant, zone = _instant(moment, zone)
    if 59 in (moment.minute, moment.second, instant.astimezone(zone).minute):
        instant += _MINUTE
    day = (instant - _MINUTE).astimezone(zone).date()
    return Edge(day, instant if instant.astimezone(zone).date() == day else None)


def _instant(moment: datetime, zone: tzinfo | None) -> tuple[datetime, tzinfo]:
    """The UTC minute that holds a moment, and the zone in which days are counted."""
    zone = zone or moment.tzinfo or UTC
    aware = moment if moment.tzinfo else moment.replace(tzinfo=zone)
    return aware.astimezone(UTC).replace(second=0, microsecond=0), zone

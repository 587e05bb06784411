"""Reads the delivery table."""

from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

from repbid.model.contract import Delivery
from repbid.progress import log
from repbid.settings.sheets import SheetSettings
from repbid.sheets import ad_manager
from repbid.sheets.cells import BLANKS, BadCell
from repbid.sheets.dates import Dates
from repbid.sheets.header import Field
from repbid.sheets.numbers import Numbers, warn_of_foreign_money
from repbid.sheets.sheet import Sheet
from repbid.sheets.sources import Fetch
from repbid.sheets.times import Clock, on_day, split_clock

_FIELDS = (
    Field("publisher"),
    Field("contract_id", aliases=("contract", *ad_manager.ID_HEADERS)),
    Field("date", aliases=("day", "timestamp", "date time", "time", "hour")),
    Field("time", "unchecked", ("hour", "timestamp")),
    Field("impressions", aliases=ad_manager.DELIVERED_HEADERS),
    Field("spend", "optional"),
)


def read_delivery(
    section: SheetSettings,
    *,
    fetch: Fetch | None = None,
    timezone: str | None = None,
    currency: str | None = None,
    warn: Callable[[str], None] = log.warning,
) -> list[Delivery]:
    """What each contract won, by day or by time. Rows for the same contract and day add up.

    ``timezone`` is the run's. Without it, days are counted in each time's own zone, or else in UTC.
    ``currency`` is the run's too, as an ISO code.
    """
    zone = ZoneInfo(timezone) if timezone else None
    sheet = Sheet.open(section, "delivery", _FIELDS, fetch)
    numbers = Numbers(sheet, "impressions", "spend")
    columns: list[Sequence[Any]] = [
        sheet.texts("publisher"),
        sheet.texts("contract_id"),
        _moments(sheet, zone),
        numbers.column("impressions", "count"),
        numbers.column("spend", "money", blanks=BLANKS),
    ]
    sheet.finish()
    warn_of_foreign_money(sheet, currency, "spend")
    sheet.report(warn)
    rows = []
    for publisher, contract_id, moment, impressions, spend in zip(*columns, strict=True):
        day, instant = _placed(moment, zone)
        cost = None if spend is None else float(spend)
        rows.append(Delivery(publisher, contract_id, day, float(impressions), cost, instant))
    return rows


def _moments(sheet: Sheet, zone: tzinfo | None) -> list[date | None]:
    """Each row's date, joined with its time if the date column or a column of times gives one."""
    read = Dates(sheet, zone, "date", "time").read
    moments = sheet.column("date", read)
    if any(isinstance(moment, datetime) and moment.time() != time() for moment in moments):
        return moments
    # Where every row is stamped 00:00, the stamp names a day, whatever zone the export gave it.
    days = [moment.date() if isinstance(moment, datetime) else moment for moment in moments]
    if sheet.title("time") in ("", sheet.title("date")):
        return days
    with sheet.forgiving():
        times = sheet.column("time", lambda cell: _clock(cell) or _stamp(read(cell)), required=False)
    for index, (day, at) in enumerate(zip(days, times, strict=True)):
        if day and at:
            days[index] = on_day(day, at, zone or UTC) if isinstance(at, Clock) else at
    return days


def _clock(cell: Any) -> Clock | None:
    """A time of day alone, such as ``14:30``, or the number of an hour."""
    hour = str(cell).removesuffix(".0")
    if hour.isdecimal() and len(hour) <= 2 and int(hour) < 24:
        return Clock(timedelta(hours=int(hour)))
    rest, clock = split_clock(str(cell))
    return None if rest else clock


def _stamp(moment: date) -> datetime:
    if not isinstance(moment, datetime):
        raise BadCell(f"is {moment}, which has no time of day. Write it as 14:30.", kind="no time")
    return moment


def _placed(moment: date, zone: tzinfo | None) -> tuple[date, datetime | None]:
    """The local day, and the UTC instant if there is one."""
    if not isinstance(moment, datetime):
        return moment, None
    aware = moment if moment.tzinfo else moment.replace(tzinfo=zone or UTC)
    return aware.astimezone(zone or aware.tzinfo).date(), aware.astimezone(UTC)

"""Reported delivery, from the logs or from the delivery table, in one form."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np

from repbid.arrays import Bools, Floats, Ints
from repbid.forecast import Forecast
from repbid.forecast.hours.clock import HOURS, elapsed
from repbid.model.contract import Delivery
from repbid.model.histogram import NO_CONTRACT
from repbid.model.inputs import PublisherInputs
from repbid.settings import Settings

Source = Literal["logs", "table", "assumed"]

#: If a table's latest time is older than this at ``as_of``, nothing was served since. If not, it is late.
USUAL_DELAY = timedelta(hours=2)
#: An hour is expected to have rows if it has had them on this part of the other days.
HABITUAL = 0.9


@dataclass(frozen=True)
class Reports:
    """Rows of delivery before the planned day and, in a replan, before ``as_of``."""

    names: tuple[str, ...]
    name: Ints  #: An index into ``names``.
    day: Ints  #: Ordinals.
    impressions: Floats
    spend: Floats  #: The sum of CPM, or NaN.
    days: frozenset[int]  #: The days of which the source says anything at all.
    hours: dict[int, int]  #: For each day whose rows have times, a mask of the hours that have any.
    covered: Floats  #: (24,) the part of each hour of the planned day that the source has reported on.

    def late_hours(self, day: int) -> Bools:
        """(24,): the hours after a day's last row, if the source usually has rows then."""
        others = np.array([mask for other, mask in self.hours.items() if other < day], np.int64)
        if day not in self.hours or len(others) == 0:
            return np.zeros(HOURS, bool)
        hour = np.arange(HOURS)
        habitual = ((others[:, None] >> hour) & 1).mean(axis=0) >= HABITUAL
        after = hour >= self.hours[day].bit_length()
        return after & (after & habitual).any()


def delivery_source(inputs: PublisherInputs, settings: Settings) -> Source:
    """Where delivery comes from. A table comes before the logs, and the two are never added."""
    if inputs.delivery is not None:
        return "table"
    return "logs" if settings.logs.records_wins else "assumed"


def read_reports(inputs: PublisherInputs, first: date, forecast: Forecast, lag_days: int) -> Reports:
    """What was reported before the forecast's time. The logs are read from ``first`` on."""
    if inputs.delivery is None:
        return _from_logs(inputs, first, forecast)
    day, as_of = forecast.day, forecast.as_of
    # Sorted, so that the sums do not depend on the order of the file.
    rows = sorted(
        (row for row in inputs.delivery if row.day < day or (row.day == day and _is_before(row, as_of))),
        key=lambda row: (row.contract_id, row.day, row.impressions, row.spend or 0),
    )
    names = {name: k for k, name in enumerate(dict.fromkeys(row.contract_id for row in rows))}
    days = [row.day.toordinal() for row in rows]
    untimed, zone = {row.day for row in rows if row.time is None}, ZoneInfo(forecast.zone)
    hours: dict[int, int] = {}
    for row_day, time in {(row.day, row.time) for row in rows if row.time and row.day not in untimed}:
        hours[row_day.toordinal()] = hours.get(row_day.toordinal(), 0) | 1 << time.astimezone(zone).hour
    return Reports(
        names=tuple(names),
        name=np.array([names[row.contract_id] for row in rows], np.intp),
        day=np.array(days, np.int64),
        impressions=np.array([row.impressions for row in rows], float),
        spend=np.array([np.nan if row.spend is None else 1000 * row.spend for row in rows], float),
        days=frozenset(days),
        hours=hours,
        covered=_covered_by_table(rows, forecast, lag_days),
    )


def _is_before(row: Delivery, as_of: datetime | None) -> bool:
    """Whether a row of the planned day counts. One without a time is the count so far."""
    return as_of is not None and (row.time is None or row.time < as_of)


def _covered_by_table(rows: list[Delivery], forecast: Forecast, lag_days: int) -> Floats:
    """(24,): the part of each hour of the planned day that the table has reported on."""
    if forecast.today is None:
        return np.zeros(HOURS)
    day, as_of = forecast.day, forecast.today.as_of
    times = [row.time for row in rows if row.time]
    if any(row.day == day and row.time is None for row in rows):
        return forecast.today.elapsed
    if not times:
        return np.zeros(HOURS)
    latest = max(times)
    # A row on the hour reports the hour that starts then.
    if latest.astimezone(ZoneInfo(forecast.zone)).minute == 0:
        latest += timedelta(hours=1)
    is_late = lag_days > 0 or as_of - latest <= USUAL_DELAY
    return elapsed(day, min(latest, as_of) if is_late else as_of, forecast.zone)


def _from_logs(inputs: PublisherInputs, first: date, forecast: Forecast) -> Reports:
    cells, stop = inputs.cells, forecast.day.toordinal() + (forecast.today is not None)
    in_range = (cells.day >= first.toordinal()) & (cells.day < stop)
    won = np.flatnonzero(in_range & (cells.contract != NO_CONTRACT))
    rows = forecast.rows_of(cells.segments)[cells.segment[won]]
    price = forecast.mean_price(rows, cells.low[won], cells.high[won])
    used, name = np.unique(cells.contract[won], return_inverse=True)
    return Reports(
        names=tuple(cells.contracts[k] for k in used),
        name=name,
        day=cells.day[won],
        impressions=cells.auctions[won],
        spend=price * cells.auctions[won],
        days=frozenset(np.unique(cells.day[in_range]).tolist()),
        hours={day: mask for day, mask in cells.hours.items() if mask},
        covered=forecast.today.logged if forecast.today else np.zeros(HOURS),
    )

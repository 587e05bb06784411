"""Fits one publisher's forecast on the days before the planned one."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from repbid.arrays import Floats
from repbid.forecast.errors import Risk
from repbid.forecast.hours import HourlyPrices, HourlyTraffic, fit_hourly_prices, fit_hourly_traffic
from repbid.forecast.hours.clock import WEEK, lengths
from repbid.forecast.landscape import fit_landscapes
from repbid.forecast.landscape.levels import PriceLevels, fit_levels
from repbid.forecast.overrides import own_forecast
from repbid.forecast.result import Forecast
from repbid.forecast.supply import Gap, forecast_supply
from repbid.model.contract import OPEN_END
from repbid.model.histogram import Cells
from repbid.model.inputs import PublisherInputs, in_flight, model_start
from repbid.model.segment import UNSEEN
from repbid.settings import Settings
from repbid.words import some

LONGEST_HORIZON = 53 * WEEK


def fit_forecast(
    inputs: PublisherInputs, day: date, settings: Settings, *, until: date | None = None
) -> Forecast:
    """Fit prices and traffic on the logs before ``day``, then apply the user's own forecast.

    The forecast covers the flights that bear on ``day``, and any day up to ``until``. It ignores
    ``inputs.as_of``: ``update_forecast`` applies that, so one fit serves all of a day's replans.
    """
    cells = inputs.cells.between(model_start(settings, day), day)
    days, zone = _horizon(inputs, day, until or day), settings.timezone
    first = day - timedelta(settings.landscape.lookback_days)
    if not cells.auctions[cells.day >= first.toordinal()].any():
        return _without_traffic(day, days, zone)

    fitted = fit_landscapes(cells, day, settings.landscape)
    model = forecast_supply(cells, day, days, settings.supply)
    given, notes, excess = own_forecast(inputs.forecast, cells, model.gaps, day, days, settings.plan)
    strangers = sorted({row.segment for row in given} - set(cells.segments))
    segments = (*cells.segments, *strangers, UNSEEN)
    added = len(strangers) + 1
    traffic, hourly_prices = _fit_hours(cells, model.gaps, len(segments), day, settings)

    supply = np.vstack([model.mean, np.zeros((added, days))])
    extra = np.outer(np.append(_stand_ins(cells), np.zeros(added)), model.unseen)
    week = supply[:, :WEEK].copy()
    for offset in range(days):
        ordinal = day.toordinal() + offset
        if (lengths(ordinal, zone) != 1).any():
            day_length = traffic.shares(ordinal) @ lengths(ordinal, zone)
            supply[:, offset] *= day_length
            extra[:, offset] *= day_length

    rows = {key: row for row, key in enumerate(segments)}
    place = np.array([(rows[row.segment], (row.day - day).days) for row in given], np.intp).reshape(-1, 2).T
    supply[*place] = extra[*place] = 0
    np.add.at(supply, tuple(place), [row.auctions for row in given])

    warnings = [*(gap.message for gap in model.gaps), *notes]
    if strangers:
        warnings.append(
            f"The forecast names segments that the logs lack: {some(strangers)}. "
            "They are planned at the publisher's overall prices. Check their spelling."
        )
    landscapes = np.vstack([fitted.probability, np.tile(fitted.pooled, (added, 1))])
    risk = model.risk(len(segments))
    return Forecast(
        day=day,
        zone=zone,
        segments=segments,
        fitted=fitted,
        fitted_row=np.append(np.arange(len(cells.segments)), np.full(added, -1)),
        prices=fitted.prices,
        landscapes=landscapes,
        levels=fit_levels(cells, first, day, fitted.prices, landscapes, fitted.half_life_days),
        whole_day=np.append(supply[:-1, 0], extra[:, 0].sum()),
        supply=supply + extra,
        week=week,
        volume_risk=replace(risk, shared=risk.shared + excess**2),
        hourly_traffic=traffic,
        hourly_prices=hourly_prices,
        partial_days=tuple(gap.day.toordinal() for gap in model.gaps if gap.kind == "partial"),
        warnings=tuple(warnings),
    )


def _without_traffic(day: date, days: int, zone: str) -> Forecast:
    zero, no_hours = np.zeros(1), Cells.empty().hourly
    return Forecast(
        day=day,
        zone=zone,
        segments=(UNSEEN,),
        fitted=None,
        fitted_row=np.array([-1]),
        prices=zero,
        landscapes=np.ones((1, 1)),
        levels=PriceLevels(zero, zero, Risk(0.0, zero)),
        whole_day=zero,
        supply=np.zeros((1, days)),
        week=np.zeros((1, WEEK)),
        volume_risk=Risk(0.0, zero),
        hourly_traffic=fit_hourly_traffic(no_hours, 1),
        hourly_prices=fit_hourly_prices(no_hours, 1, censored=False),
    )


def _fit_hours(
    cells: Cells, gaps: tuple[Gap, ...], segments: int, day: date, settings: Settings
) -> tuple[HourlyTraffic, HourlyPrices]:
    """Fit the hours on the days that are whole and have 24 hours, or on all if there is none."""
    skipped = {gap.day.toordinal() for gap in gaps}
    days = np.unique(cells.hourly.day).tolist()
    whole = [d for d in days if d not in skipped and (lengths(d, settings.timezone) == 1).all()]
    hourly = cells.hourly.take(np.isin(cells.hourly.day, whole)) if whole else cells.hourly
    traffic = fit_hourly_traffic(hourly.take(hourly.auctions > 0), segments)
    first = day.toordinal() - settings.landscape.lookback_days
    censored = not cells.exact[cells.day >= first].all()
    priced = hourly.take((hourly.day >= first) & traffic.known)
    return traffic, fit_hourly_prices(priced, segments, censored=censored)


def _horizon(inputs: PublisherInputs, day: date, until: date) -> int:
    """Days to the end of the flights in progress and of those that start during them.

    A share of voice or an open end needs no forecast of its end, nor does a contract that is not active.
    But one that bids only on the weekday of ``day`` would seem to end then, unless that weekday came again.
    """
    goals = [c for c in inputs.contracts if c.active and c.share is None and c.end_date != OPEN_END]
    last = max([until, *(contract.end_date for contract in in_flight(goals, day))])
    last = max([last, *(contract.end_date for contract in goals if contract.start_date <= last)])
    going_on = (c for c in in_flight(inputs.contracts, day) if c.active and (c.end_date - day).days >= WEEK)
    weekly = any([k for k in range(WEEK) if c.dayparts.on(k)] == [day.weekday()] for c in going_on)
    return min(max((last - day).days + 1, WEEK + weekly), LONGEST_HORIZON)


def _stand_ins(cells: Cells) -> Floats:
    """Each segment's part of the traffic to come from new segments.

    Nobody knows which targeting tomorrow's new segments will meet. The best guess is that they
    resemble the latest week's newcomers on their first day, so those stand in for them.
    """
    first_seen = np.full(len(cells.segments), cells.day.max())
    np.minimum.at(first_seen, cells.segment, cells.day)
    recent = cells.day > max(cells.day.min(), cells.day.max() - WEEK)
    newcomer = recent & (cells.day == first_seen[cells.segment])
    # Daily totals are rounded because their last bits depend on how the day's cells were merged.
    size = np.bincount(cells.segment[newcomer], cells.auctions[newcomer], len(cells.segments)).round(6)
    return size / size.sum() if size.any() else np.zeros(len(size))

"""Updates a day's forecast with the logs of its first hours.

The publisher's traffic and price level in each hour to come follow from its misses in the hours seen (see
``hours.swings``). A segment then departs from the publisher by its own miss in the latest hours, times
v / (v + e), where e is the variance of measuring that miss. v is the variance of its usual misses or that
of a rare shock, each weighted by its posterior chance, so a miss that a usual day cannot explain is
believed almost whole.

Logs arrive late, so a quiet hour may only be incomplete. The latest hour with any rows is used
only if it is about as busy as the hours before it suggest. An hour under ``supply.collapse_share`` of its
forecast is never used.
"""

from dataclasses import replace
from datetime import timedelta
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from repbid.arrays import Bools, Floats, Ints, ratio, sum_by
from repbid.forecast.errors import Risk
from repbid.forecast.hours.clock import HOURS, by_hour, elapsed
from repbid.forecast.hours.swings import SHOCK, WILD_CHANCE, Prediction, spikes
from repbid.forecast.landscape.levels import cell_log_prices
from repbid.forecast.landscape.moves import log_prices, slide, tilt
from repbid.forecast.overrides import OTHER_UNITS
from repbid.forecast.result import Forecast, Today
from repbid.model.histogram import Cells
from repbid.model.inputs import PublisherInputs
from repbid.settings import Settings

#: The latest hour counts as whole if it has this part of the auctions that the hours before it suggest.
WHOLE = 0.9
#: An hour that should have fewer rows than this may be empty by chance.
FEWEST_ROWS = 8
#: A segment's own miss is measured on hours whose weight halves with each so many hours of age.
HALF_LIFE = 3
#: The deviation of a segment's own miss over a few hours, beyond the error of counting, in logs.
OWN_SWING = 0.04
#: A smaller move of the price level, in logs, is always made by a tilt; see ``landscape.moves``.
LEAST_SLIDE = 0.05
#: Logs that lack more of today's hours than this draw a warning.
LATE_HOURS = 3


class _Seen(NamedTuple):
    """Today's logs, on the forecast's rows."""

    cells: Cells
    row: Ints  #: For each cell.
    auctions: Floats  #: (n, 24), like the next two.
    priced: Floats
    log_price: Floats


def update_forecast(forecast: Forecast, inputs: PublisherInputs, settings: Settings) -> Forecast:
    """The forecast from ``inputs.as_of`` on. Given an earlier update, it starts again from the fit."""
    fit = forecast.today.fit if forecast.today else forecast
    if inputs.as_of is None:
        return fit
    past = elapsed(fit.day, inputs.as_of, fit.zone)
    seen = _todays_logs(fit, inputs, past)
    traffic, shares = fit.hourly_supply(), fit.hour_shares(0)
    in_logs = _in_logged_units(fit)
    expected = in_logs[:, None] * shares * past
    ahead = traffic.sum(axis=0) * (1 - past)

    if fit.hours_known and seen.auctions.any():
        usable, logged = _usable_hours(fit, seen.auctions.sum(axis=0), expected.sum(axis=0), past, settings)
    else:
        usable, logged = np.zeros(HOURS, bool), _hours_with_rows(seen.cells, fit, past)
    volume, own_volume, volume_risk = _volume(fit, seen, expected, usable, ahead)
    # A part of an hour tells its prices as well as the whole would.
    price, own_price, price_risk = _price(fit, seen, shares, usable | (logged > 0) & fit.hours_known, ahead)

    factor = np.exp(volume.hours + own_volume[:, None])
    counted = seen.auctions * ratio(fit.whole_day.sum(), in_logs.sum())
    traffic = np.where(usable & (past == 1), counted, traffic * factor)
    # The part of today's miss that is an error in the level, not the day's own, holds for later days too.
    supply = fit.supply * np.exp(volume_risk.lasting * volume.day)
    supply[:, 0] = traffic @ (1 - past)
    levels = replace(fit.levels, latest=fit.levels.latest + price_risk.lasting * price.day, risk=price_risk)
    price_shift = price.hours + own_price[:, None] - price_risk.lasting * price.day

    prices, landscapes = fit.prices, fit.landscapes
    todays_landscapes, move = landscapes, float(ratio(ahead @ price.hours, ahead.sum()))
    if abs(move) > LEAST_SLIDE and _slide_fits_better(fit, seen):
        prices, landscapes, todays_landscapes = slide(prices, landscapes, move)
        price_shift -= move
    return replace(
        fit,
        prices=prices,
        landscapes=landscapes,
        levels=levels,
        whole_day=fit.whole_day * (shares * factor).sum(axis=1),
        supply=supply,
        volume_risk=volume_risk,
        today=Today(fit, inputs.as_of, past, logged, traffic, todays_landscapes, price_shift),
        warnings=(*fit.warnings, *_warnings(fit, past, logged)),
    )


def _todays_logs(fit: Forecast, inputs: PublisherInputs, past: Floats) -> _Seen:
    cells = inputs.cells.between(fit.day, fit.day + timedelta(1))
    rows, hourly = fit.rows_of(cells.segments), cells.hourly
    auctions, priced, log_price = (
        by_hour(rows[hourly.segment], hourly.hour, values, len(fit.segments)) * (past > 0)
        for values in (hourly.auctions, hourly.priced, hourly.log_price)
    )
    return _Seen(cells, rows[cells.segment], auctions, priced, log_price)


def _in_logged_units(fit: Forecast) -> Floats:
    """(n,): what the logs should hold of the day. They may be a sample of what the user forecasts."""
    given, logged = fit.whole_day.sum(), fit.week[:, 0].sum()
    return fit.whole_day if logged / OTHER_UNITS <= given <= logged * OTHER_UNITS else fit.week[:, 0]


def _usable_hours(
    fit: Forecast, seen: Floats, expected: Floats, past: Floats, settings: Settings
) -> tuple[Bools, Floats]:
    """Which hours tell today's traffic, and the part of each hour that the logs cover."""
    hour, row_weight = np.arange(HOURS), fit.hourly_traffic.row_weight
    latest = int(np.flatnonzero(seen)[-1])
    thin = (seen <= settings.supply.collapse_share * expected) & (expected >= FEWEST_ROWS * row_weight)
    usable = (hour < latest) & (expected > 0) & ~thin
    recent = usable & (hour >= latest - 2)
    level = float(ratio(seen @ recent + row_weight, expected @ recent + row_weight))
    arrived = ratio(seen, level * expected, 1.0).clip(max=1)
    usable[latest] = arrived[latest] >= WHOLE and expected[latest] > 0 and not thin[latest]
    return usable, past * np.where(usable, 1, arrived) * (hour <= latest)


def _hours_with_rows(cells: Cells, fit: Forecast, past: Floats) -> Floats:
    """What the logs cover, without hourly counts. Rows that have only a date are taken to be up to date."""
    mask = cells.hours.get(fit.day.toordinal(), 0)
    return past * (bool(len(cells.day)) if mask <= 1 else np.arange(HOURS) < mask.bit_length())


def _volume(
    fit: Forecast, seen: _Seen, expected: Floats, usable: Bools, ahead: Floats
) -> tuple[Prediction, Floats, Risk]:
    """The publisher's miss in traffic, each segment's own beside it, and the error that remains."""
    row_weight, risk = fit.hourly_traffic.row_weight, fit.volume_risk
    # Half a row on each side keeps the logarithm of an empty hour finite.
    total, expected_total = (part.sum(axis=0) + row_weight / 2 for part in (seen.auctions, expected))
    miss = total / expected_total
    swings = fit.hourly_traffic.swings
    prediction = swings.predict(np.log(miss), row_weight / expected_total, usable, risk.shared, ahead)

    weight = _recency(usable)
    own_seen = seen.auctions @ weight + row_weight / 2
    own_expected = expected @ (weight * miss) + row_weight / 2
    own, own_variance = _own_miss(np.log(own_seen / own_expected), row_weight / own_expected, risk.own)
    counting = 1 / np.maximum(fit.supply[:, 0] * ratio(ahead.sum(), fit.supply[:, 0].sum()), 1)
    return prediction, own, replace(risk, today=(prediction.variance, own_variance + counting))


def _price(
    fit: Forecast, seen: _Seen, shares: Floats, usable: Bools, ahead: Floats
) -> tuple[Prediction, Floats, Risk]:
    """The publisher's miss in mean log price, each segment's own beside it, and the error that remains."""
    row_weight, risk = fit.hourly_traffic.row_weight, fit.price_risk
    moments = log_prices(fit.prices, fit.landscapes)
    log_price = seen.log_price
    if not seen.cells.exact.all():
        # The hourly counts lack the hidden prices, so they are brought to the level of the cells.
        bids, logs = cell_log_prices(seen.cells, seen.row, fit.prices, fit.landscapes)
        whole = ratio(sum_by(seen.row, logs, len(shares)), sum_by(seen.row, bids, len(shares)))
        hidden_shift = whole - ratio(log_price.sum(axis=1), seen.priced.sum(axis=1))
        log_price = log_price + seen.priced * hidden_shift[:, None]
    usual = (moments.mean + fit.levels.today)[:, None]
    excess = log_price - seen.priced * (usual + fit.hourly_prices.log_price.on(fit.day.toordinal(), shares))
    # Nothing was forecast of the prices of new segments, or of those that never had a bid.
    judged = np.append(moments.bid_share[:-1] > 0, False)[:, None]
    excess, priced = excess * judged, seen.priced * judged

    total = priced.sum(axis=0)
    usable, miss = usable & (total > 0), ratio(excess.sum(axis=0), total)
    noise = ratio(row_weight * moments.variance @ priced, total**2) + spikes(miss, usable)
    prediction = fit.hourly_prices.swings.predict(miss, noise, usable, risk.shared, ahead)

    weight = _recency(usable)
    own_priced = priced @ weight
    own_miss = ratio((excess - priced * miss) @ weight, own_priced)
    own, own_variance = _own_miss(own_miss, ratio(row_weight * moments.variance, own_priced, 1e6), risk.own)
    return prediction, own, replace(risk, today=(prediction.variance, own_variance))


def _recency(usable: Bools) -> Floats:
    latest = np.flatnonzero(usable).max(initial=0)
    return usable * 0.5 ** ((latest - np.arange(HOURS)) / HALF_LIFE)


def _own_miss(miss: Floats, counting: Floats, usual: Floats) -> tuple[Floats, Floats]:
    """The posterior mean of each segment's own miss, and the variance that remains."""
    noise = counting + OWN_SWING**2
    calm, shocked = usual + noise, usual + noise + SHOCK**2
    evidence = (miss**2 * (1 / calm - 1 / shocked) + np.log(calm / shocked)) / 2
    shock = expit(logit(WILD_CHANCE) + evidence)
    trust = 1 - noise * (shock / shocked + (1 - shock) / calm)
    return trust * miss, usual * noise / (usual + noise) + OWN_SWING**2


def _slide_fits_better(fit: Forecast, seen: _Seen) -> bool:
    """Whether today's known prices look more like the usual ones times a factor than like a tilt of them."""
    cells = seen.cells
    known = cells.exact & (cells.low > 0)
    if not cells.exact.all() or not known.any():
        return False
    price, weight = cells.low[known], cells.auctions[known]
    usual = sum_by(seen.row[known], weight, len(fit.segments)) @ fit.landscapes * (fit.prices > 0)
    if not usual.any():
        return False
    usual = usual[None] / usual.sum()
    shift = np.average(np.log(price), weights=weight) - log_prices(fit.prices, usual).mean
    order = np.argsort(price, kind="stable")
    points = np.exp(np.linspace(np.log(price.min()) - 1, np.log(price.max()) + 1, 200))

    def cdf(prices: Floats, chances: Floats) -> Floats:
        return np.append(0, np.cumsum(chances) / chances.sum())[np.searchsorted(prices, points, "right")]

    actual = cdf(price[order], weight[order])
    slid = cdf(fit.prices * np.exp(shift), usual[0])
    tilted = cdf(fit.prices, tilt(fit.prices, usual, shift, 0 * shift)[0])
    return bool(np.abs(slid - actual).sum() < np.abs(tilted - actual).sum())


def _warnings(fit: Forecast, past: Floats, logged: Floats) -> list[str]:
    busy = fit.hourly_supply().any(axis=0)
    if fit.fitted is None:
        return []
    if not fit.hours_known:
        return [
            "The logs give no times of day, so the rest of the day is planned as if every hour had the same "
            "traffic, and nothing is learnt from today's logs. Give the logs' time column a time."
        ]
    if (lacking := (past - logged) @ busy) > LATE_HOURS and logged.any():
        return [
            f"About {lacking:.0f} hours of today's logs are missing or nearly empty. They are taken to be "
            "late, not to be a drop in traffic."
        ]
    return []

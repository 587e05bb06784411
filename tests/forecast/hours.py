"""Logs by the hour, with known traffic and prices."""

from dataclasses import replace
from datetime import UTC, datetime, time, timedelta

import numpy as np
from scipy.special import ndtri

from repbid.forecast import fit_forecast, update_forecast
from repbid.model.histogram import NO_CONTRACT, Cells, HourlyCounts
from repbid.planning import PublisherInputs
from tests.planning.books import DAY, settings

HOUR = np.arange(24)
#: Quiet at night and busy in the evening, with a mean of 1.
WAVE = 1 + 0.7 * np.cos((HOUR - 19) * np.pi / 12)
#: Twenty equally likely quantiles of a log-normal price.
SPREAD = 0.5 * ndtri((np.arange(20) + 0.5) / 20)


def at(hour):
    return datetime.combine(DAY, time(), UTC) + timedelta(hours=hour)


def logs(auctions, level=0.0, *, first=-28, spread=SPREAD, day=DAY):
    """Cells from (days, segments, 24) auctions and mean log prices. The days start ``first`` from ``day``."""
    auctions = np.asarray(auctions, float)
    offset, segment, hour = np.nonzero(auctions)
    count, level = (
        auctions[offset, segment, hour],
        np.broadcast_to(level, auctions.shape)[offset, segment, hour],
    )
    ordinal = day.toordinal() + first + offset
    price = np.exp(level[:, None] + spread).round(2)
    columns = np.broadcast_arrays(ordinal[:, None], segment[:, None], price)
    keys, cell = np.unique(np.stack(columns, axis=2).reshape(-1, 3), axis=0, return_inverse=True)
    return Cells(
        segments=tuple(f"region={name}" for name in "abcdefghijklmnopqrstuvwxyz"[: auctions.shape[1]]),
        contracts=(),
        day=keys[:, 0].astype(int),
        segment=keys[:, 1].astype(int),
        contract=np.full(len(keys), NO_CONTRACT),
        low=keys[:, 2],
        high=keys[:, 2],
        auctions=np.bincount(cell, np.repeat(count / len(spread), len(spread))),
        hours={int(d): int((1 << np.unique(hour[ordinal == d])).sum()) for d in np.unique(ordinal)},
        hourly=HourlyCounts(ordinal, segment, hour, count, count, count * np.log(price).mean(axis=1)),
    )


def month(*segments, days=28):
    """(days, segments, 24): the same hours each day."""
    return np.tile(np.array(segments, float), (days, 1, 1))


def forecast(cells, hour=None, *contracts, day=DAY, **changes):
    chosen = settings().model_copy(update=changes)
    inputs = PublisherInputs("news", cells, contracts)
    fit = fit_forecast(inputs, day, chosen)
    return fit if hour is None else update_forecast(fit, replace(inputs, as_of=at(hour)), chosen)


def mean_log(prices, probability):
    return probability @ np.log(prices)

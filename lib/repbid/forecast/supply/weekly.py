"""Fits a level, a weekday shape and a drift to each of many daily series.

A series' count on day t is expected to be

    exposure[t] * level * shape[weekday of t] * exp(drift * (t - last day)).

- The **shape** starts as each weekday's counts over the weeks around them. It is shrunk toward 1 by
  s r / (s r + e), where r is how often the weekday was seen, e the variance of a day, and s the variance
  between weekdays: the credibility weight of Bühlmann, "Experience Rating and Credibility" (1967).
- The **drift** is that of ``forecast.drift``, on the logarithms of the latest days without their shape.
- The **level** is a blend of exponentially weighted averages with long and short memories. Each has the
  weight (its sum of squared one-day-ahead errors)^(-days / 2), which is its likelihood under normal errors.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from repbid.arrays import Floats, Ints, ratio
from repbid.forecast.drift import drift

HALF_LIVES = (0.5, 1.0, 2.0, 4.0, 8.0, 16.0)
#: A belief is worth this many days of data.
BELIEF_DAYS = 2
ROUNDS = 8
#: A drift is measured on this many latest days, and is at most this much a day, in logs.
DRIFT_DAYS, FASTEST_DRIFT = 21, 0.3


@dataclass(frozen=True)
class Belief:
    """The prior of a series: what is assumed before it has a history."""

    noise: float  #: The relative deviation of a day from its expectation.
    shape: float  #: The relative deviation between weekdays.
    shape_days: int  #: The weight of a shape that has been seen only once.
    drift_days: int  #: With fewer days than this, a drift cannot be told from the shape.


class Rates(NamedTuple):
    """Counts per unit of exposure."""

    week: Floats  #: (rows, 7) by ordinal modulo 7, at the level of the last day.
    drift: Floats  #: (rows,) the change per day, in logs.
    error: Floats  #: (rows,) the relative standard error of a day's forecast.


def weekly_rates(days: Ints, counts: Floats, exposure: Floats, belief: Belief) -> Rates:
    """Fit each row of ``counts`` and ``exposure``, which are (rows, days). ``days`` are ordinals."""
    usual_noise = belief.noise**2 + np.minimum(ratio((exposure > 0).sum(1), counts.sum(1), 1), 1)
    shape, freedom = _shape(days, counts, exposure, usual_noise, belief)
    shaped = exposure * shape[:, days % 7]
    slope = _drift(days, counts, shaped) if len(days) >= belief.drift_days else np.zeros(len(counts))
    drifted = np.exp(slope[:, None] * np.maximum(days - days[-1], -DRIFT_DAYS))
    level, noise, forecasts = _level(days, counts, shaped * drifted)
    spare = np.maximum(forecasts - freedom, 0)
    variance = (forecasts * noise + BELIEF_DAYS * usual_noise) / (spare + BELIEF_DAYS)
    # The shape's own error adds to a day's noise.
    variance *= 1 + freedom / (forecasts + 1)
    return Rates(level[:, None] * shape, slope, np.sqrt(np.minimum(variance, 1)))


def _drift(days: Ints, counts: Floats, exposure: Floats) -> Floats:
    recent = days > days[-1] - DRIFT_DAYS
    counts, exposure = counts[:, recent], exposure[:, recent]
    # An empty day has no logarithm, and a series that has any is too sparse to show a drift.
    live = (exposure > 0) & ((counts > 0) | (exposure == 0)).all(axis=1, keepdims=True)
    logs = np.log(np.where(live, ratio(counts, exposure), 1))
    counting = ratio(live.sum(axis=1), counts.sum(axis=1))
    return drift(days[recent], logs, live.astype(float), counting).clip(-FASTEST_DRIFT, FASTEST_DRIFT)


def _shape(
    days: Ints, counts: Floats, exposure: Floats, usual_noise: Floats, belief: Belief
) -> tuple[Floats, Floats]:
    """(rows, 7) factors around 1, and the degrees of freedom that they took from each row."""
    # Comparing each day with the week around it keeps growth out of the shape.
    centre = np.minimum(np.maximum(days, days[0] + 3), days[-1] - 3)
    week = (np.abs(days[:, None] - centre) <= 3).astype(float)
    weekday = (days[:, None] % 7 == np.arange(7)).astype(float)
    raw = np.ones((len(counts), 7))
    # A week with days left out is not a fair average until their shape is allowed for.
    for _ in range(1 if days[-1] - days[0] < len(days) else ROUNDS):
        expected = exposure * ratio(counts @ week, (exposure * raw[:, days % 7]) @ week, 0)
        total = expected @ weekday
        raw = ratio(counts @ weekday, total, 1)
    squares = expected**2 @ weekday
    repeats = ratio(total**2, squares, 0)

    spare = np.maximum(repeats - 1, 0).sum(1)
    misfit = ratio(((counts - expected * raw[:, days % 7]) ** 2).sum(1), squares.sum(1), 0) * repeats.sum(1)
    noise = (misfit + BELIEF_DAYS * usual_noise) / (spare * 6 / 7 + BELIEF_DAYS)
    seen = (repeats > 0).sum(1)
    between = ratio(((raw - 1) ** 2 * repeats).sum(1) - (seen - 1) * noise, repeats.sum(1) * 6 / 7, 0)
    weight = spare + belief.shape_days
    spread = (weight * np.maximum(between, 0) + BELIEF_DAYS * belief.shape**2) / (weight + BELIEF_DAYS)
    signal = spread[:, None] * repeats
    trust = signal / (signal + noise[:, None])
    return 1 + trust * (raw - 1), trust.sum(1) * 6 / 7


def _level(days: Ints, counts: Floats, exposure: Floats) -> tuple[Floats, Floats, Floats]:
    """Each row's level, the mean square of its relative errors so far, and how many errors that is."""
    # Column t weighs the days up to and including day t.
    lag = days - days[:, None]
    tried = (np.cumsum(exposure, 1)[:, :-1] > 0) & (exposure[:, 1:] > 0)
    levels, errors = np.empty((2, len(HALF_LIVES), len(counts)))
    for index, half_life in enumerate(HALF_LIVES):
        memory = np.where(lag >= 0, 0.5 ** np.minimum(np.abs(lag) / half_life, 200), 0)
        level = ratio(counts @ memory, exposure @ memory, 0)
        miss = (counts[:, 1:] - level[:, :-1] * exposure[:, 1:]) * tried
        levels[index], errors[index] = level[:, -1], (miss**2).sum(1)
    errors = ratio(errors, (counts[:, 1:] ** 2).sum(1), 0) + 1e-12
    forecasts = tried.sum(1)
    likelihood = (errors.min(0) / errors) ** (forecasts / 2)
    likelihood /= likelihood.sum(0)
    return (likelihood * levels).sum(0), (likelihood * errors).sum(0), forecasts

"""Fits a level times a weekday shape to each of many daily series.

A shape is trusted as far as it repeats from week to week. A level is a blend of averages with long and
short memories, each weighted by how well it forecast the series one day ahead.
"""

from dataclasses import dataclass

import numpy as np

from repbid.arrays import Floats, Ints, ratio

HALF_LIVES = (0.5, 1.0, 2.0, 4.0, 8.0, 16.0)
#: A belief is worth this many days of data.
BELIEF_DAYS = 2
ROUNDS = 8


@dataclass(frozen=True)
class Belief:
    """What is assumed of a series before it has a history."""

    noise: float  #: The relative deviation of a day from its expectation.
    shape: float  #: The relative deviation between weekdays.
    shape_days: int  #: The weight of a shape that has been seen only once.


def weekly_rates(days: Ints, counts: Floats, exposure: Floats, belief: Belief) -> tuple[Floats, Floats]:
    """Each row's count per unit of exposure for each weekday, and the relative error of a day's forecast.

    ``counts`` and ``exposure`` are (rows, days). The rates are (rows, 7), by ordinal modulo 7.
    """
    usual_noise = belief.noise**2 + np.minimum(ratio((exposure > 0).sum(1), counts.sum(1), 1), 1)
    shape, freedom = _shape(days, counts, exposure, usual_noise, belief)
    level, noise, forecasts = _level(days, counts, exposure * shape[:, days % 7])
    variance = (forecasts * noise + BELIEF_DAYS * usual_noise) / (
        np.maximum(forecasts - freedom, 0) + BELIEF_DAYS
    )
    # The shape's own error adds to a day's noise.
    variance *= 1 + freedom / (forecasts + 1)
    return level[:, None] * shape, np.sqrt(np.minimum(variance, 1))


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

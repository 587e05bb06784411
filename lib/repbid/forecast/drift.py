"""Finds a steady drift in each of many daily series, and ignores what chance could explain.

A line is fitted to each series by weighted least squares. Its slope g has a standard error e, which is
widened by sqrt((1 + r) / (1 - r)) where r is the lag-1 correlation of the residuals: a series that wanders
or steps has fewer independent days than it seems. The drift is

    g * max(0, 1 - (t * e / g)^2),

where t is the value that Student's t statistic passes, in either direction, with the chance FALSE_ALARM.
So almost every steady series gets exactly 0, and a clear drift is kept almost whole. A drift is carried
into the future with damping (Gardner and McKenzie, "Forecasting Trends in Time Series", 1985).
"""

import numpy as np
from scipy.special import stdtrit

from repbid.arrays import Floats, Ints, ratio

FALSE_ALARM = 0.005
FEWEST_DAYS = 4
#: Each day ahead keeps this part of the drift of the day before.
DAMPING = 0.85


def drift(days: Ints, values: Floats, weight: Floats, least_noise: Floats) -> Floats:
    """(rows,): the change per day of (rows, days) ``values``. A day of ``weight`` 0 is left out.

    ``least_noise`` is each row's floor under the variance of a value of weight 1: the error of counting.
    """
    seen, total = (weight > 0).sum(axis=1), weight.sum(axis=1, keepdims=True)
    time = days - days[-1]
    x, y = (part - ratio((weight * part).sum(axis=1, keepdims=True), total) for part in (time, values))
    spread = (weight * x**2).sum(axis=1)
    slope = ratio((weight * x * y).sum(axis=1), spread)
    residual = np.sqrt(weight) * (y - slope[:, None] * x)
    squares, freedom = (residual**2).sum(axis=1), np.maximum(seen - 2, 1)
    memory = ratio((residual[:, 1:] * residual[:, :-1]).sum(axis=1), squares).clip(0, 0.9)
    variance = ratio(np.maximum(squares / freedom * (1 + memory) / (1 - memory), least_noise), spread)
    critical = stdtrit(np.arange(1, len(days) + 1), 1 - FALSE_ALARM / 2)[freedom - 1]
    return slope * (1 - ratio(critical**2 * variance, slope**2, 1.0)).clip(0) * (seen >= FEWEST_DAYS)


def damped_days(ahead: Floats | Ints) -> Floats:
    """How many days' worth of drift have built up ``ahead`` days after the last day seen."""
    return DAMPING * (1 - DAMPING**ahead) / (1 - DAMPING)

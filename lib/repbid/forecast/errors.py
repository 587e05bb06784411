"""The forecast's error over any stretch of days, for any mix of segments.

The logarithm of real over forecast, in traffic or in price level, is a part that all segments share plus a
part that is each segment's own. Each part has a variance v on the first day, which is split three ways:

- the part D is new each day, and averages out over a flight;
- the part L is the error in the present level, which every day shares;
- the part W is one step of a random walk, so that far days are less sure than near ones.

For a contract with the part w[d] of its wins on day d, and T[d] = w[d] + w[d + 1] + ..., the variance is

    v * (D * sum(w^2) + L + W * sum(T^2)),

and with the part u[i] of its wins in segment i, v = shared + sum(u[i]^2 * own[i]). This is the local level
model of Harvey, "Forecasting, Structural Time Series Models and the Kalman Filter" (1989), with a fixed
split, because a month of days is too few to estimate one.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, sparray

from repbid.arrays import Floats, ratio

#: L + W for traffic and for prices, and W's share of that. They were set on real series.
LASTING_TRAFFIC, LASTING_PRICES, WALK = 0.55, 0.75, 0.2
#: The walk stops widening after this many days: traffic and prices return to their level in the long run.
LONGEST_WALK = 28


@dataclass(frozen=True)
class Risk:
    """The variances of a forecast's error one day ahead, in logs."""

    shared: float
    own: Floats  #: (n,)
    lasting: float = LASTING_TRAFFIC  #: L + W
    #: In a replan, the same two for what is left of today.
    today: tuple[float, Floats] | None = None

    def error(self, mix: Floats | sparray, by_day: Floats) -> Floats:
        """(m,) standard deviations, for weights by segment (n, m) and by day (m, days) in any scale."""
        by_segment = csr_array(mix, dtype=float)
        squares, size = by_segment.power(2).T, by_segment.sum(axis=0) ** 2
        variance = self.shared + ratio(squares @ self.own, size)
        weight = ratio(by_day, by_day.sum(axis=1, keepdims=True))
        today = np.zeros(len(weight))
        if self.today is not None:
            today = weight[:, 0] ** 2 * (self.today[0] + ratio(squares @ self.today[1], size))
            weight[:, 0] = 0
        tail = np.cumsum(weight[:, ::-1], axis=1)[:, ::-1][:, :LONGEST_WALK]
        level = (1 - WALK) * tail[:, 0] ** 2 + WALK * (tail**2).sum(axis=1)
        spread = (1 - self.lasting) * (weight**2).sum(axis=1) + self.lasting * level
        return np.sqrt(today + variance * spread)

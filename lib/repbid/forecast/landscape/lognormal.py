"""The paper's model: positive prices are log-normal. Auctions with no bid keep a share of their own.

The maximum-likelihood fit has mu and sigma equal to the mean and the standard deviation of the log price.
Its quality is the Kolmogorov-Smirnov distance: the largest gap between its CDF and the landscape's.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from repbid.arrays import Floats
from repbid.forecast.landscape.censoring import complete, normalized
from repbid.forecast.landscape.counts import DenseCounts
from repbid.forecast.landscape.sample import with_rungs

_LEAST_SIGMA = 1e-6
_EM_STEPS = 12


@dataclass(frozen=True)
class LogNormal:
    """One fit for each row. ``mu`` and ``sigma`` are NaN where no price is positive."""

    no_bid: Floats
    mu: Floats
    sigma: Floats

    @classmethod
    def fit(cls, prices: Floats, probability: Floats) -> "LogNormal":
        """The maximum-likelihood fit to each row of ``probability``."""
        skip = int(prices[0] == 0)
        logs, positive = np.log(prices[skip:]), normalized(probability[:, skip:])
        mu = (positive * logs).sum(1)
        sigma = np.sqrt((positive * (logs - mu[:, None]) ** 2).sum(1))
        defined = np.where(positive.any(1), 1, np.nan)
        return cls(probability[:, 0] * skip, mu * defined, sigma * defined)

    def on(self, prices: Floats, rows: slice = slice(None)) -> Floats:
        """The fits as probabilities: each positive price takes the mass that is nearest to it."""
        skip, no_bid = int(prices[0] == 0), self.no_bid[rows, None]
        if len(prices) == skip:
            return np.ones_like(no_bid)
        logs = np.log(prices[skip:])
        cdf = np.nan_to_num(self._cdf((logs[1:] + logs[:-1]) / 2, rows))
        positive = np.maximum(np.diff(cdf, axis=1, prepend=0, append=1), 0) * np.maximum(1 - no_bid, 0)
        return np.hstack([no_bid, positive]) if skip else positive

    def error(self, prices: Floats, probability: Floats) -> Floats:
        """The Kolmogorov-Smirnov distance from each row's positive prices."""
        skip = int(prices[0] == 0)
        positive = normalized(probability[:, skip:])
        gap = np.cumsum(positive, 1) - self._cdf(np.log(prices[skip:]), slice(None))
        distance = np.maximum(gap, positive - gap).max(1, initial=0)
        return np.where(np.isnan(self.mu), np.nan, np.where(self.sigma < _LEAST_SIGMA, 0, distance))

    def covering(self, prices: Floats) -> Floats:
        """The grid with its gaps filled, and its ends moved out as far as the fits reach."""
        spread = self.sigma >= _LEAST_SIGMA
        if not spread.any():
            return prices
        mu, sigma, seen = self.mu[spread], self.sigma[spread], np.log(prices[prices > 0])
        lowest = max((mu - 3 * sigma).min(), seen[0] - 3)
        highest = min((mu + sigma * (sigma + 3.5)).max(), seen[-1] + 6)
        return with_rungs(prices, np.exp(lowest), np.exp(highest))

    def _cdf(self, logs: Floats, rows: slice) -> Floats:
        return ndtr((logs - self.mu[rows, None]) / np.maximum(self.sigma[rows, None], _LEAST_SIGMA))


def assumed_curve(prices: Floats, pooled: DenseCounts) -> Floats:
    """(1, K): the shape assumed where no segment's data can tell. It is positive at every price.

    It is the log-normal that fits the publisher's prices and bounds, found by EM. The steps are few
    because, with nothing but bounds, the likelihood rises for ever as the curve leaves the data behind.
    """
    flat = np.full((1, len(prices)), 1 / len(prices))
    if not pooled.censored:
        return flat
    curve, seen_without_bid = flat, pooled.exact[:, 0] * (prices[0] == 0) / pooled.size[:, 0]
    for step in range(_EM_STEPS):
        fit = LogNormal.fit(prices, normalized(complete(pooled, curve)))
        no_bid = fit.no_bid if step else seen_without_bid
        curve = normalized(LogNormal(no_bid, fit.mu, np.maximum(fit.sigma, 0.25)).on(prices) + 1e-6 * flat)
    return curve

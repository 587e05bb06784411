"""Simulated auctions for the paper's experiments. Prices are log-normal, with a log-mean of 0."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from repbid.arrays import Floats
from repbid.paper.continuous import spend_range
from repbid.paper.single import single_contract

TRIALS, AUCTIONS = 15, 10_000
SIGMAS = tuple(step / 4 for step in range(1, 11))
FRACTIONS = (0.25, 0.5, 0.75)
SPEND_SHARE = 0.8


@dataclass(frozen=True, eq=False)
class Setting:
    """One setting's trials; none if it is infeasible. Prices are fractions of the landscape's mean."""

    sigma: float
    share: float
    target: float
    least_target: float
    won: Floats  #: Each trial's share of the auctions.
    paid: Floats  #: Each trial's mean price.

    @property
    def feasible(self) -> bool:
        return len(self.won) > 0

    @property
    def delivery_error(self) -> Floats:
        return self.won / self.share - 1

    @property
    def price_error(self) -> Floats:
        return self.paid / self.target - 1


def cheapest_experiment(seed: int) -> list[Setting]:
    """Win a quarter, a half and three quarters of the auctions at the least spend."""
    rng = np.random.default_rng([seed, 1])
    return [_run(sigma, share, None, rng) for share in FRACTIONS for sigma in SIGMAS]


def spend_experiment(seed: int) -> list[Setting]:
    """Win 80% of the auctions at a quarter, a half and three quarters of the mean price."""
    rng = np.random.default_rng([seed, 2])
    return [_run(sigma, SPEND_SHARE, target, rng) for target in FRACTIONS for sigma in SIGMAS]


def _run(sigma: float, share: float, target: float | None, rng: np.random.Generator) -> Setting:
    landscape = stats.lognorm(sigma)
    least, mean = spend_range(landscape, share)
    if target is None:
        target = least / mean
    elif target < least / mean:
        return Setting(sigma, share, target, least / mean, np.empty(0), np.empty(0))
    allocation = single_contract(landscape, share, target * mean)
    prices = rng.lognormal(0.0, sigma, (TRIALS, AUCTIONS))
    wins = allocation.bids(prices.size, rng).reshape(prices.shape) > prices
    paid = (prices * wins).sum(axis=1) / wins.sum(axis=1)
    return Setting(sigma, share, target, least / mean, wins.mean(axis=1), paid / mean)

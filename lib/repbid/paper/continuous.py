"""SciPy distributions as landscapes. A price below 0 counts as 0: nobody bid."""

from collections.abc import Callable
from typing import Any

import numpy as np

from repbid.arrays import Floats
from repbid.errors import InputError

FINE = 20_000
_RAREST = 1e-16
_GAUSS_NODES = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)


def discretize(landscape: Any, points: int = 1000, *, split: float | None = None) -> tuple[Floats, Floats]:
    """About ``points`` prices and their chances, whose moments follow a SciPy distribution's closely.

    The prices are Gauss nodes in cells of probability, which narrow towards both tails. ``split`` is a
    probability at which to end a cell. A discrete distribution keeps its own values.

    >>> from scipy import stats
    >>> prices, chances = discretize(stats.expon(scale=2))
    >>> round(float(prices @ chances), 5)
    2.0
    """
    if points < 100:
        raise InputError(f"points is {points}; it must be 100 or more.")
    below, above = quantile(landscape), _method(landscape, "isf", "iccdf")
    # Each half is measured from its own end, so that the upper tail keeps its digits.
    along = np.linspace(0, 1, points // 4 + 1)[1:]
    tail = 0.5 * along * np.exp(np.log(_RAREST) * (1 - along) ** 10)
    prices, chances = [], []
    for inverse, cut in ((below, split or 0.0), (above, 1 - (split or 1.0))):
        edges = np.union1d(tail, [0.0, min(cut, 0.5)])
        widths = np.diff(edges)
        prices.append(inverse((edges[:-1, None] + widths[:, None] * _GAUSS_NODES).ravel()))
        chances.append(widths.repeat(2) / 2)
    price, chance = np.concatenate(prices), np.concatenate(chances)
    known = np.isfinite(price)
    if chance[~known].sum() > 1e-9:
        raise InputError("landscape has quantiles that are not numbers; check its parameters.")
    grid, index = np.unique(np.maximum(price[known], 0.0), return_inverse=True)
    mass = np.bincount(index, chance[known])
    # Only a distribution with atoms repeats a price. Its own cdf knows their exact weights.
    if len(np.unique(price[known])) < known.sum() / 2:
        mass = np.diff(landscape.cdf(grid), prepend=0.0)
    return grid, mass / mass.sum()


def spend_range(landscape: Any, share: float) -> tuple[float, float]:
    """The least and the greatest useful mean price for a contract that needs ``share`` of the supply.

    The least buys the cheapest auctions with one fixed bid. The greatest is the landscape's mean, which buys
    the same share at every price.

    >>> from scipy import stats
    >>> [round(price, 6) for price in spend_range(stats.uniform(0, 8), 0.25)]
    [1.0, 4.0]
    """
    check_share(share)
    prices, chances = discretize(landscape, FINE, split=share)
    least = np.diff(np.minimum(chances.cumsum(), share), prepend=0.0) @ prices / share
    return float(least), np.inf if landscape.mean() == np.inf else float(prices @ chances)


def quantile(landscape: Any) -> Callable[[Any], Floats]:
    """The inverse of the cdf, under the name that either of SciPy's interfaces gives it."""
    return _method(landscape, "ppf", "icdf")


def check_share(share: float) -> None:
    if not 0 < share <= 1:
        raise InputError(
            f"share is {share:g}; it is demand over supply, so it must be above 0 and at most 1."
        )


def _method(landscape: Any, *names: str) -> Callable[[Any], Floats]:
    for name in names:
        if hasattr(landscape, name):
            return getattr(landscape, name)
    raise InputError(
        f"landscape is {landscape!r}; it must be a SciPy distribution, such as stats.lognorm(1)."
    )

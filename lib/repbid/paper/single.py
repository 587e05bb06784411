"""One contract on a continuous landscape, and the bids that win its allocation.

The share that is nearest to a blind sample, within the spend, falls with the price p: along a straight ramp
under L2, and as an exponential under KL (Ghosh, McAfee, Papineni and Vassilvitskii, 2009, section 2).
"""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from repbid.arrays import Floats
from repbid.errors import InputError
from repbid.paper.continuous import FINE, check_share, discretize, quantile, spend_range
from repbid.solver import solve
from repbid.solver.plan import converged

Form = Literal["flat", "unsaturated", "saturated", "fixed_bid"]
_SAME_PRICE = 1e-9


@dataclass(frozen=True)
class Allocation:
    """A share that is ``top`` up to the price ``p_min`` and then falls, in a line (L2) or exponentially (KL).

    Attributes:
        objective: "l2" or "kl".
        top: The share at price 0, which is also the chance of bidding.
        p_min: The price at which the share starts to fall, and the lowest bid.
        slope: The paper's z for L2 and its lambda for KL. It is 0 if flat, and infinite for a fixed bid.
        distance: From a blind sample's mix of prices, as in ``Plan.distance``.
    """

    objective: str
    top: float
    p_min: float
    slope: float
    distance: float

    @property
    def form(self) -> Form:
        """The paper's first form is "unsaturated" and its second "saturated"; the others are their limits."""
        if self.slope == 0:
            return "flat"
        if self.slope == math.inf:
            return "fixed_bid"
        return "saturated" if self.top == 1 else "unsaturated"

    @property
    def p_max(self) -> float:
        """The price from which the share is 0, and the highest bid."""
        if self.form == "fixed_bid":
            return self.p_min
        return math.inf if self.slope == 0 or self.objective == "kl" else self.p_min + self.top / self.slope

    def share(self, price: ArrayLike) -> Floats:
        """The share of the auctions at ``price`` that the contract wins."""
        beyond = np.asarray(price, dtype=float) - self.p_min
        if self.form == "fixed_bid":
            return np.where(beyond < 0, self.top, 0.0)
        fall = self.slope * np.maximum(beyond, 0.0)
        return self.top * np.exp(-fall) if self.objective == "kl" else np.maximum(self.top - fall, 0.0)

    def bids(self, count: int, rng: np.random.Generator) -> Floats:
        """Toss a coin, then draw a uniform (L2) or exponential (KL) bid. NaN is no bid.

        A flat allocation bids infinity, because no finite bid wins at every price.
        """
        coin = rng.random(count) < self.top
        spread = rng.exponential(size=count) if self.objective == "kl" else self.top * rng.random(count)
        return np.where(coin, self.p_min + spread / self.slope if self.slope else math.inf, np.nan)


def single_contract(landscape: Any, share: float, target: float, objective: str = "l2") -> Allocation:
    """The most representative way to win ``share`` of the auctions at a mean price of at most ``target``.

    ``landscape`` is a SciPy distribution. Raises InputError if the target is below ``spend_range``.

    >>> from scipy import stats
    >>> ramp = single_contract(stats.uniform(0, 8), share=0.25, target=2)
    >>> ramp.form, round(ramp.top, 4), round(ramp.p_max, 4)
    ('unsaturated', 0.6667, 6.0)
    """
    if objective not in ("l2", "kl"):
        raise InputError(f"objective is {objective!r}; it must be 'l2' or 'kl'.")
    least, greatest = spend_range(landscape, share)
    if not target >= least * (1 - _SAME_PRICE):
        raise InputError(
            f"target is {target:g}; {share:g} of the supply costs at least {least:g} on average."
        )
    if target >= greatest * (1 - _SAME_PRICE):
        return Allocation(objective, share, 0.0, 0.0, 0.0)
    if target <= least * (1 + _SAME_PRICE):
        bid = float(quantile(landscape)(share))
        if bid > 0 and landscape.cdf(bid) <= share * (1 + _SAME_PRICE):  # one fixed bid cannot split an atom
            distance = -math.log(share) if objective == "kl" else (1 / share - 1) / 2
            return Allocation(objective, 1.0, bid, math.inf, distance)

    prices, chances = discretize(landscape, FINE, split=share)
    plan = converged(solve(prices, chances[None], [1.0], [[True]], [share], [target], objective))
    alpha, slope, distance = float(plan.alpha[0]), float(plan.slope[0]), float(plan.distance[0])
    excess = alpha if objective == "kl" else alpha - 1
    if excess > 0 and slope > 0:
        return Allocation(objective, 1.0, excess / slope, slope, distance)
    return Allocation(objective, math.exp(alpha) if objective == "kl" else alpha, 0.0, slope, distance)


def exponential_closed_form(rate: float, share: float, target: float) -> Allocation:
    """The KL allocation on the landscape ``rate * exp(-rate * p)``, where it has a closed form.

    That is for targets from ``share / rate`` up. Below it the share saturates: use ``single_contract``.

    >>> exponential_closed_form(rate=1, share=0.25, target=0.5)
    Allocation(objective='kl', top=0.5, p_min=0.0, slope=1.0, distance=0.1931...)
    """
    check_share(share)
    if not 0 < rate < math.inf:
        raise InputError(f"rate is {rate:g}; it must be positive and finite.")
    if not target >= share / rate * (1 - _SAME_PRICE):
        raise InputError(f"target is {target:g}; the closed form holds from {share / rate:g} up.")
    ratio = min(rate * target, 1.0)
    return Allocation("kl", min(share / ratio, 1.0), 0.0, rate / ratio - rate, ratio - 1 - math.log(ratio))

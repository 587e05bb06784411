"""Many contracts on one segment, as section 3 of the paper treats them.

Every function takes a histogram (``prices`` and their ``chances``; see ``discretize``) and each contract's
``share``, which is its demand over the supply.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from repbid.arrays import Floats
from repbid.errors import InputError
from repbid.solver import Plan, solve
from repbid.solver.plan import converged
from repbid.solver.problem_data import ProblemData, checked_data

Case = Literal["decoupled", "coupled", "unreachable"]
_TOLERANCE = 1e-6
_MOST_PRICES = 4000


@dataclass(frozen=True, eq=False)
class SharedAllocation:
    """The contracts' shares of one segment.

    Attributes:
        prices, chances: (K,) The histogram, without its empty bins.
        shares: (m, K) Each contract's share at each price.
        slope: (m,) How fast each share falls where supply is not short; for KL, how fast its logarithm does.
    """

    prices: Floats
    chances: Floats
    shares: Floats
    slope: Floats

    @property
    def mean_price(self) -> Floats:
        """(m,) What each contract pays on average."""
        return self.shares @ (self.chances * self.prices) / (self.shares @ self.chances)

    @property
    def p_star(self) -> float:
        """The highest price at which the contracts take every auction; 0 if there is none."""
        return float(self.prices[self.shares.sum(axis=0) >= 1 - _TOLERANCE].max(initial=0.0))

    @property
    def case(self) -> Case:
        """Whether bidding can reach these shares and, if so, whether they use up the cheapest auctions."""
        if not can_decentralize(self.shares):
            return "unreachable"
        return "coupled" if self.shares[:, 0].sum() >= 1 - _TOLERANCE else "decoupled"


def can_decentralize(shares: ArrayLike, tolerance: float = _TOLERANCE) -> bool:
    """Whether independent bids can win ``shares`` (m, K): none may rise with price, nor their sum pass 1.

    >>> can_decentralize([[0.5, 0.2], [0.5, 0.5]]), can_decentralize([[0.8, 0.2], [0.2, 0.5]])
    (True, False)
    """
    table = np.atleast_2d(np.asarray(shares, dtype=float))
    if table.ndim != 2 or not np.isfinite(table).all():
        raise InputError("shares must be finite, with a row for each contract and a column for each price.")
    rise = table - np.minimum.accumulate(table, axis=1)
    return bool(
        (rise <= tolerance).all() and (table >= -tolerance).all() and (table.sum(0) <= 1 + tolerance).all()
    )


def unrestricted_optimum(
    prices: ArrayLike, chances: ArrayLike, share: ArrayLike, target: ArrayLike, objective: str = "l2"
) -> SharedAllocation:
    """The paper's optimum, in which a share may rise with price. Raises InputError if the targets do not fit.

    >>> unrestricted_optimum([1, 2, 3], [1 / 3] * 3, [0.4, 0.4], [1.5, 2.2]).case
    'unreachable'
    """
    data = _one_segment(prices, chances, share, target)
    width, contracts = len(data.prices), len(data.demand)
    if width > _MOST_PRICES:
        raise InputError(f"prices has {width:,} values; this takes at most {_MOST_PRICES:,}. Merge some.")
    # With each price as a segment of its own, nothing ties a share at one price to the share at the next.
    everywhere = np.ones((width, contracts), dtype=bool)
    plan = solve(
        data.prices, np.eye(width), data.landscapes[0], everywhere, data.demand, data.target, objective
    )
    _require_met(plan, data.target)
    shares = (plan.pair_impressions.reshape(width, contracts) / data.landscapes.T).T
    return SharedAllocation(data.prices, data.landscapes[0], shares, plan.slope)


def decoupled(
    prices: ArrayLike, chances: ArrayLike, share: ArrayLike, target: ArrayLike, objective: str = "l2"
) -> SharedAllocation:
    """Each contract's optimum as if it were alone. If these fit together, they are the joint optimum."""
    data = _one_segment(prices, chances, share, target)
    count = len(data.demand)
    copies = data.landscapes.repeat(count, axis=0)
    plan = solve(data.prices, copies, np.ones(count), np.eye(count), data.demand, data.target, objective)
    _require_met(plan, data.target)
    shares = np.array([plan.shares(j)[j] for j in range(count)])
    return SharedAllocation(data.prices, data.landscapes[0], shares, plan.slope)


def equal_slopes(prices: ArrayLike, chances: ArrayLike, share: ArrayLike, slope: float) -> SharedAllocation:
    """The L2 allocation whose shares stay flat while they sum to 1, and then all fall at ``slope``.

    It is the unrestricted optimum for the targets in its ``mean_price``. These are the targets at which the
    paper's coupled case can be decentralized.
    """
    data = _one_segment(prices, chances, share, np.full(np.size(share), np.inf))
    if not 0 < slope < np.inf:
        raise InputError(f"slope is {slope:g}; it must be positive and finite.")
    grid, mass = data.prices, data.landscapes[0]
    below = mass.cumsum()

    def shares_from(p_min: float) -> Floats:
        """Shares that are flat up to ``p_min``. Each p_max inverts E[(p_max - max(p, p_min))+]."""
        knots = np.append(np.maximum(grid, p_min), grid[-1] + 1 / slope)
        won = slope * np.concatenate([[0.0], (below * np.diff(knots)).cumsum()])
        p_max = np.interp(data.demand, won, knots)
        return slope * np.maximum(p_max[:, None] - knots[:-1], 0.0)

    def excess(p_min: float) -> float:
        return float(shares_from(p_min)[:, 0].sum() - 1)

    if excess(grid[0]) <= 0:
        p_min = grid[0]
    else:
        p_min = grid[-1] if excess(grid[-1]) >= 0 else brentq(excess, grid[0], grid[-1], xtol=1e-13 / slope)
    return SharedAllocation(grid, mass, shares_from(p_min), np.full(len(data.demand), float(slope)))


def least_multiplier(
    prices: ArrayLike, chances: ArrayLike, share: ArrayLike, target: ArrayLike, objective: str = "l2"
) -> float:
    """The least factor on all targets at which the contracts decouple or have equal slopes; inf if none does.

    ``solve(..., method="scale_targets")`` gives the plan at that factor.
    """
    data = _one_segment(prices, chances, share, target)
    everywhere = np.ones((1, len(data.demand)), dtype=bool)
    arrays = data.prices, data.landscapes, data.supply, everywhere, data.demand, data.target
    return converged(solve(*arrays, objective, method="scale_targets")).multiplier


def _one_segment(prices: ArrayLike, chances: ArrayLike, share: ArrayLike, target: ArrayLike) -> ProblemData:
    everywhere = np.ones((1, np.size(share)), dtype=bool)
    data = checked_data(prices, np.asarray(chances)[None], [1.0], everywhere, share, target, None)
    if not (len(data.demand) and data.demand.all() and data.demand.sum() <= 1 + 1e-12):
        raise InputError(f"share is {data.demand}; each must be above 0, and their sum at most 1.")
    seen = data.landscapes[0] > 0
    return checked_data(data.prices[seen], data.landscapes[:, seen], [1.0], everywhere, share, target, None)


def _require_met(plan: Plan, target: Floats) -> None:
    raised = np.flatnonzero(converged(plan).effective_target > target)
    if len(raised):
        raise InputError(
            f"target[{j}] is {target[j]:g}, which cannot be met; raise it to {plan.effective_target[j]:g}."
            for j in raised
        )

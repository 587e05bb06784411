"""The frontier of spot revenue against representativeness."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from repbid.arrays import Bools, Floats
from repbid.errors import InputError
from repbid.solver.finish import make_plan
from repbid.solver.plan import Plan
from repbid.solver.problem import Problem
from repbid.solver.problem_data import checked_data


@dataclass(frozen=True, eq=False, kw_only=True)
class Frontier:
    """One row for each of P plans, from the tightest targets to the loosest.

    Attributes:
        spot_revenue: (P,) The sum of the prices of the auctions left to the spot market.
        total_distance: (P,) The value that each plan minimised.
        converged: (P,) Whether each plan is fit to use.
        target: (P, m) The targets in force, raised or not.
        mean_price: (P, m) NaN for a contract that gets nothing.
        spend, distance: (P, m) As in ``Plan``.
        lifted: (P, m) Which of the contracts that were not varied had their targets raised.
    """

    spot_revenue: Floats
    total_distance: Floats
    converged: Bools
    target: Floats
    mean_price: Floats
    spend: Floats
    distance: Floats
    lifted: Bools


def frontier(
    prices: ArrayLike,
    landscapes: ArrayLike,
    supply: ArrayLike,
    eligible: Any,
    demand: ArrayLike,
    target: ArrayLike,
    objective: str = "l2",
    *,
    priority: ArrayLike | None = None,
    contracts: ArrayLike | None = None,
    points: int = 12,
) -> Frontier:
    """Solve a book as targets go from the least that can be met to the greatest that changes anything.

    The arguments are those of ``solve``. ``contracts`` gives the indices of the contracts whose targets vary,
    all of them by default; the others keep ``target``. The ``points`` lie closer together at the tight end,
    where the frontier bends most.

    >>> curve = frontier([1, 2, 3], [[0.25, 0.5, 0.25]], [1000], [[True]], [500], [float("inf")], points=3)
    >>> curve.target[:, 0].round(3), curve.spot_revenue.round(1)
    (array([1.5  , 1.625, 2.   ]), array([1250. , 1187.5, 1000. ]))
    """
    data = checked_data(prices, landscapes, supply, eligible, demand, target, priority)
    varied = _chosen(contracts, len(data.demand))
    if not isinstance(points, Integral) or points < 2:
        raise InputError(f"points is {points!r}; it must be a whole number, 2 or more.")
    problem = Problem(data, objective)

    def plan_at(limits: Floats | float) -> Plan:
        targets = np.where(varied, limits, data.target)
        return make_plan(problem, targets, problem.optimise(targets))

    tightest, loosest = plan_at(np.nan_to_num(problem.least_target)), plan_at(np.inf)
    delivers = problem.grant.impressions > 0
    low, high = (plan.spend / np.where(delivers, plan.delivered, 1.0) for plan in (tightest, loosest))
    # A blend of two plans is a plan, so prices between the two ends are within reach.
    between = [plan_at(low + (high - low) * part**2) for part in np.linspace(0, 1, points)[1:-1]]
    plans = [tightest, *between, loosest]

    spend, effective = np.array([p.spend for p in plans]), np.array([p.effective_target for p in plans])
    effective[-1, varied] = high[varied]
    return Frontier(
        spot_revenue=data.supply @ (data.landscapes @ data.prices) - spend.sum(axis=1),
        total_distance=np.array([plan.total_distance for plan in plans]),
        converged=np.array([plan.converged for plan in plans]),
        target=effective,
        mean_price=spend / np.where(delivers, [plan.delivered for plan in plans], np.nan),
        spend=spend,
        distance=np.array([plan.distance for plan in plans]),
        lifted=~varied & (effective > data.target),
    )


def _chosen(contracts: ArrayLike | None, count: int) -> Bools:
    if contracts is None:
        return np.ones(count, dtype=bool)
    index = np.atleast_1d(contracts)
    if index.size == 0 or index.dtype.kind not in "iu" or index.min() < -count or index.max() >= count:
        raise InputError(f"contracts is {contracts!r}; it must hold one or more indices below {count}.")
    chosen = np.zeros(count, dtype=bool)
    chosen[index] = True
    return chosen

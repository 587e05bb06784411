"""The solver's entry point."""

from typing import Any

from numpy.typing import ArrayLike

from repbid.errors import InputError
from repbid.solver.finish import make_plan
from repbid.solver.plan import Plan
from repbid.solver.problem import Problem
from repbid.solver.problem_data import checked_data
from repbid.solver.scaling import scale_targets


def solve(
    prices: ArrayLike,
    landscapes: ArrayLike,
    supply: ArrayLike,
    eligible: Any,
    demand: ArrayLike,
    target: ArrayLike,
    objective: str = "l2",
    *,
    priority: ArrayLike | None = None,
    method: str = "reachable",
) -> Plan:
    """Find the most representative allocation that bidding can reach.

    Contract j wins a share x_ij(p) of segment i's auctions at price p. Its ideal share theta_j is its demand
    over its eligible supply. With E_i the mean over segment i's landscape::

        minimise    sum_ij supply_i E_i[u(x_ij, theta_j)]      u = (x - theta)^2 / 2, or x log(x / theta)
        subject to  sum_i supply_i E_i[x_ij]    = demand_j
                    sum_i supply_i E_i[p x_ij] <= target_j demand_j
                    x_ij >= 0 and never rising with p,  sum_j x_ij <= 1

    Every valid book gets a plan. Demand that supply cannot meet is cut, lowest priority first, and then
    targets that cannot be met are raised. The plan says what gave way.

    Args:
        prices: (K,) Increasing prices, from 0 up.
        landscapes: (n, K) Each segment's chance of each price. Rows sum to 1.
        supply: (n,) Each segment's auctions.
        eligible: (n, m) Which contracts may bid in which segments: booleans, dense or ``scipy.sparse``.
        demand: (m,) Each contract's impressions.
        target: (m,) The highest mean price for each contract; ``inf`` for no limit.
        objective: "l2" or "kl".
        priority: (m,) A lower number is served first when supply is short. By default all are equal.
        method: "reachable", or "scale_targets" for the paper's remedy, which raises all targets by one factor
            until its own optimum can be reached by bidding.

    Raises:
        InputError: With every problem in the arguments.

    >>> plan = solve([1, 2, 3], [[0.25, 0.5, 0.25]], [1000], [[True, True]], [400, 200], [1.75, float("inf")])
    >>> plan.status
    'optimal'
    >>> plan.shares(0).round(3)
    array([[0.6, 0.4, 0.2],
           [0.2, 0.2, 0.2]])
    """
    if method not in ("reachable", "scale_targets"):
        raise InputError(f"method is {method!r}; it must be 'reachable' or 'scale_targets'.")
    data = checked_data(prices, landscapes, supply, eligible, demand, target, priority)
    problem = Problem(data, objective)
    if method == "scale_targets":
        return scale_targets(problem)
    return make_plan(problem, data.target, problem.optimise(data.target))

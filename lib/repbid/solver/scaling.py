"""The paper's remedy: raise every target by the least multiplier at which its own optimum can be bid for.

Ghosh et al. (2009, section 3.2) name two such cases. Either no segment is full, so that the contracts
decouple, or those of each full segment fall with equal slopes. In both, their optimum is the best reachable.
"""

from dataclasses import replace

import numpy as np

from repbid.arrays import Floats
from repbid.solver.ascent import Optimum
from repbid.solver.finish import make_plan, overspends
from repbid.solver.plan import Plan
from repbid.solver.problem import Problem

_PRECISION = 1e-6


def scale_targets(problem: Problem) -> Plan:
    """Bisect on the multiplier. If none works, as with a target of 0, return the default method's plan."""
    target = problem.data.target
    given = problem.optimise(target)
    positive = (target > 0) & np.isfinite(target) & (problem.grant.impressions > 0)
    if given is None or _decentralizable(given, target):
        return make_plan(problem, target, given)
    if not positive.any():
        return replace(make_plan(problem, target, given), multiplier=np.inf)

    steps = given.steps

    def attempt(multiplier: float) -> Optimum | None:
        nonlocal steps
        optimum = problem.optimise(multiplier * target)
        assert optimum is not None
        steps += optimum.steps
        return optimum if _decentralizable(optimum, multiplier * target) else None

    low = max(1.0, float((problem.least_target[positive] / target[positive]).max()) * (1 - _PRECISION))
    high, unlimited = 1.25 * low, problem.data.prices[-1] / target[positive].min()
    while (best := attempt(high)) is None:
        if high >= unlimited:
            return replace(make_plan(problem, target, given), multiplier=np.inf)
        low, high = high, 2 * high
    while high > low * (1 + _PRECISION):
        middle = (low + high) / 2
        if optimum := attempt(middle):
            high, best = middle, optimum
        else:
            low = middle
    return replace(make_plan(problem, high * target, best), multiplier=high, iterations=steps)


def _decentralizable(optimum: Optimum, target: Floats) -> bool:
    point, sums = optimum.point, optimum.point.sums
    if not optimum.finished:
        return False
    if overspends(point.spend / sums.demand, target[sums.contracts], sums.small_price).any():
        return False
    slope = point.lines.slope[sums.contract]
    steepest, gentlest = np.maximum.reduceat(slope, sums.starts), np.minimum.reduceat(slope, sums.starts)
    unequal = steepest - gentlest > 1e-6 * steepest
    return not (unequal & ((point.caps.supply_dual > 0) | sums.sold_out)).any()

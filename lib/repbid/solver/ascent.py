"""Maximises the dual by Newton's method, under a penalty on overspend that stiffens stage by stage.

A stiff penalty (see ``target_relaxation``) makes Newton's method slow from a cold start. So each stage starts
from a prediction along the last stage's tangent: a penalty method with continuation (Nocedal and Wright,
*Numerical Optimization*, 2006, chapter 17).
"""

from dataclasses import dataclass

import numpy as np

from repbid.arrays import Floats
from repbid.solver.dual import Point
from repbid.solver.newton import Newton
from repbid.solver.objectives import Objective
from repbid.solver.prefix_sums import Lines, PrefixSums
from repbid.solver.target_relaxation import Penalty

_MAX_STEPS = 2000
_GROWTH = 3.0


@dataclass(frozen=True)
class Precision:
    """When the ascent stops. The errors are relative."""

    aim: float
    stalled: float  #: The error that is accepted once rounding stops further progress.
    converged: float  #: The largest error of a plan that may be used.
    stiffness: dict[str, float]  #: The last penalty's, for each objective.


EXACT = Precision(1e-9, 1e-7, 1e-6, {"l2": 1e5, "kl": 1e5})
#: Takes a fraction of the steps where targets give way, and relaxes them by a little more than it must.
ROUGH = Precision(1e-4, 1e-3, 1e-2, {"l2": 24.0, "kl": 240.0})


@dataclass(frozen=True)
class Optimum:
    """Where the ascent ended. ``finished`` is false if it ran out of steps."""

    point: Point
    steps: int
    error: float
    finished: bool
    precision: Precision


def ascend(sums: PrefixSums, objective: Objective, target: Floats, precision: Precision = EXACT) -> Optimum:
    """Start from each contract's ideal share. A book whose targets are easy to meet needs only one stage."""
    zeros = np.zeros(len(sums.demand))
    flat = Lines(zeros, objective.level(sums.demand / sums.reach), zeros)
    start = Point(sums, objective, flat)
    newton = Newton(start, Penalty.gentle(sums, objective.name, target))
    growth, stage_start, stalled = _GROWTH, 0, 0
    for steps in range(_MAX_STEPS):
        error, penalty = newton.residuals.error, newton.penalty
        stalled = 0 if error < newton.least_error / 2 else stalled + 1
        solved = error <= precision.aim or (stalled >= 5 and error <= precision.stalled)
        # The next stage multiplies this one's error by the stiffness.
        if solved or error <= min(1e-2, 0.1 / penalty.stiffness):
            faster = 3 * growth if steps - stage_start <= 2 else _GROWTH
            if stiffer := penalty.stiffer(newton.point, faster, precision.stiffness[objective.name]):
                newton.predict(stiffer)
                growth, stage_start = faster, steps
                continue
            if solved:
                return Optimum(newton.point, steps, error, finished=True, precision=precision)
        newton.step()
    return Optimum(newton.point, _MAX_STEPS, newton.residuals.error, finished=False, precision=precision)

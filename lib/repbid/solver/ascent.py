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

_TOLERANCE = 1e-9
_STALLED_TOLERANCE = 1e-7  # accepted once rounding stops further progress
_MAX_STEPS = 2000
_GROWTH = 3.0


@dataclass(frozen=True)
class Optimum:
    """Where the ascent ended. ``finished`` is false if it ran out of steps."""

    point: Point
    steps: int
    error: float
    finished: bool


def ascend(sums: PrefixSums, objective: Objective, target: Floats) -> Optimum:
    """Start from each contract's ideal share. A book whose targets are easy to meet needs only one stage."""
    zeros = np.zeros(len(sums.demand))
    flat = Lines(zeros, objective.level(sums.demand / sums.reach), zeros)
    start = Point(sums, objective, flat)
    newton = Newton(start, Penalty.gentle(sums, objective.name, target))
    growth, stage_start, stalled = _GROWTH, 0, 0
    for steps in range(_MAX_STEPS):
        error, penalty = newton.residuals.error, newton.penalty
        stalled = 0 if error < newton.least_error / 2 else stalled + 1
        solved = error <= _TOLERANCE or (stalled >= 5 and error <= _STALLED_TOLERANCE)
        # The next stage multiplies this one's error by the stiffness.
        if solved or error <= min(1e-2, 0.1 / penalty.stiffness):
            faster = 3 * growth if steps - stage_start <= 2 else _GROWTH
            if stiffer := penalty.stiffer(newton.point, faster):
                newton.predict(stiffer)
                growth, stage_start = faster, steps
                continue
            if solved:
                return Optimum(newton.point, steps, error, finished=True)
        newton.step()
    return Optimum(newton.point, _MAX_STEPS, newton.residuals.error, finished=False)

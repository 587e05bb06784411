"""One damped, projected Newton step on the contracts' lines (see ``dual``).

The step s solves (H + D) s = -g, with H and g the Hessian and gradient of the penalised dual and D a
Levenberg-Marquardt damping. Slopes that would turn negative are held at 0 (Bertsekas, "Projected Newton
Methods for Optimization Problems with Simple Constraints", 1982). A line search then shortens the step.

Where supply is tight the dual is almost piecewise linear, and H sees only the kinks that the point lies on.
So a kink that cuts a step short is kept as a *wall*: a rank-one term in H that resists moves across the
kink, leaves moves along it free, and fades once whole steps succeed.
"""

import numpy as np

from repbid.arrays import Bools, Floats
from repbid.solver.dual import Curvature, Point
from repbid.solver.prefix_sums import Lines
from repbid.solver.supply_duals import Guess
from repbid.solver.target_relaxation import Penalty

_LEAST_DAMPING, _PREDICTOR_DAMPING = 1e-10, 1e-4
_LONGEST_STEP = 10  # times the size of a contract's line
_WALLS, _WALL_WEIGHT, _WALL_FADING = 16, 0.3, 0.17
_TRIALS = 30


class Newton:
    """The current point, its residuals under the current penalty, and the walls met on the way."""

    def __init__(self, point: Point, penalty: Penalty) -> None:
        sums = point.sums
        self.point, self.penalty = point, penalty
        self.residuals = penalty.residuals(point)
        self.least_error = np.inf
        self._unit = 1.0 if point.objective.exponential else sums.demand / sums.reach
        self._walls = np.empty((0, 2 * len(sums.demand)))  # in levels at price 0

    def predict(self, penalty: Penalty) -> None:
        """Move to a stiffer penalty along the tangent of the path of optima.

        The lines in a bottleneck grow with the stiffness. Where the Hessian says nothing of a line, the
        damping draws it to the same growth, so that it keeps its place among its rivals.
        """
        lines, centre = self.point.lines, self.point.curvature.centre
        relaxed = lines.slope > self.penalty.threshold
        growth = float((penalty.threshold / self.penalty.threshold)[relaxed].max()) - 1
        self.penalty, self._walls = penalty, self._walls[:0]
        gradient = penalty.gradient(penalty.residuals(self.point), centre)
        damping = _PREDICTOR_DAMPING * penalty.demand / (self._unit + np.abs(lines.alpha))
        width = np.maximum(penalty.scale, centre)
        gradient[0::2] -= growth * damping * lines.at(centre)
        gradient[1::2] -= growth * damping * width**2 * lines.slope
        self.point = _Ray(self.point, self._direction(gradient, damping, width, relaxed)).at(1.0)
        self.residuals, self.least_error = penalty.residuals(self.point), np.inf

    def step(self) -> None:
        """Lower the convex function ``penalty.value``."""
        penalty, lines, centre = self.penalty, self.point.lines, self.point.curvature.centre
        self.least_error = min(self.least_error, self.residuals.error)
        gradient = penalty.gradient(self.residuals, centre)
        width = np.maximum(penalty.scale, centre)
        size = self._unit + np.abs(lines.alpha)
        # Damping in proportion to a contract's own error bounds its step, and vanishes at the optimum.
        pull = gradient[1::2] * ((lines.slope > 0) | (gradient[1::2] < 0))
        force = np.hypot(gradient[0::2], pull / width)
        damping = (force / _LONGEST_STEP + _LEAST_DAMPING * penalty.demand) / size
        step = self._direction(gradient, damping, width, lines.slope > penalty.threshold)
        wall = self._search(step, -float(gradient @ step), noise=1e-14 * float(size @ penalty.demand))
        self._walls = _WALL_FADING * self._walls if wall is None else np.vstack([self._walls, wall])[-_WALLS:]

    def _direction(self, gradient: Floats, damping: Floats, width: Floats, relaxed: Bools) -> Floats:
        """Minimise the quadratic model with slopes at 0 or more, guessing which end up ``relaxed``."""
        penalty, slope, curvature = self.penalty, self.point.lines.slope, self.point.curvature
        beyond = slope - penalty.threshold
        diagonal = damping.repeat(2)
        diagonal[1::2] *= width**2
        walls = self._walls.copy()
        walls[:, 1::2] += curvature.centre * walls[:, 0::2]
        for retry in range(12):
            free = np.ones(len(gradient), dtype=bool)
            free[1::2] = penalty.limited & ((slope > 0) | (gradient[1::2] < 0))
            step = np.zeros(len(gradient))
            for attempt in range(10):
                extra, model = diagonal.copy(), gradient.copy()
                extra[1::2] += penalty.spring * relaxed
                model[1::2] += penalty.spring * (beyond * relaxed - np.maximum(beyond, 0.0))
                step = curvature.solve(extra, model, walls, free, step)
                tilt = step[1::2]
                negative, crossed = slope + tilt < 0, (beyond + tilt > 0) != relaxed
                if attempt >= 3:  # from here on one way only, so that the guesses cannot cycle
                    crossed &= ~relaxed
                np.maximum(tilt, -slope, out=tilt)
                if not (negative | crossed).any():
                    break
                free[1::2] &= ~negative
                relaxed = relaxed ^ crossed
            if gradient @ step < 0:
                break
            relaxed = beyond > 0
            diagonal = 10 * diagonal + 10.0 ** (retry - 10) * curvature.diagonal
        return step

    def _search(self, step: Floats, descent: float, noise: float) -> Floats | None:
        """Move along ``step``. If all of it is too far, return the wall that is in the way."""
        penalty, start, ray = self.penalty, self.point, _Ray(self.point, step)
        centre, tilt, before = start.curvature.centre, step[1::2], self.residuals
        wall = None
        low, low_derivative, high, length = 0.0, -descent, 1.0, 1.0
        for trial in range(_TRIALS):
            point = ray.at(length)
            residuals = penalty.residuals(point)
            derivative = float(penalty.gradient(residuals, centre) @ step)
            fall = 0.0 if derivative <= 0 else penalty.value(start) - penalty.value(point)
            measurable = length * descent > 100 * noise
            if measurable:
                good = derivative <= 0 or (derivative <= descent and fall >= 0.01 * length * descent)
            else:
                closer = residuals.error < self.least_error / 2
                good = derivative <= 0.05 * descent or (closer and fall > -noise)
            if good:
                self.point, self.residuals = point, residuals
                # A cut step must pass the kink that cut it, or the next Hessian would not know of it.
                if trial == 0 or derivative >= -0.7 * descent:
                    break
                low, low_derivative, length = length, derivative, (length + high) / 2
                continue
            if descent <= 0:
                break
            high = length
            wall = penalty.gradient(residuals, 0 * centre) - (1 - high) * penalty.gradient(before, 0 * centre)
            wall *= np.sqrt(_WALL_WEIGHT / (high * (derivative + (1 - high) * descent)))

            # Try Newton's step back from here, then where the two tangents meet, then the secant.
            springs = penalty.spring * (point.lines.slope > penalty.threshold)
            bend = _bend(point.curvature, step, centre) + float(springs @ tilt**2)
            length = high - derivative / max(bend, 1e-100)
            if not low < length < high and measurable and low == 0:
                length = (derivative * high + fall) / (derivative + descent)
            if not low < length < high:
                secant = low_derivative / (low_derivative - derivative)
                length = low + (high - low) * np.clip(secant, 0.1, 0.5)
            if trial % 3 == 2:
                length = min(length, (low + high) / 2)
        return wall


class _Ray:
    """The points along a step, each solved from the supply duals that the Hessian predicts."""

    def __init__(self, start: Point, step: Floats) -> None:
        self.start, self.tilt = start, step[1::2]
        self.rise = step[0::2] + self.tilt * (start.curvature.centre - start.lines.anchor)
        self.pair_rise, self.dual_change = start.curvature.follow(step)

    def at(self, length: float) -> Point:
        sums, lines, caps = self.start.sums, self.start.lines, self.start.caps
        slope = np.maximum(lines.slope + length * self.tilt, 0.0)
        change = np.maximum(length * self.dual_change, -caps.supply_dual)
        height = caps.height + (length * self.pair_rise - change.repeat(sums.degree) / caps.mass)
        moved = Lines(lines.anchor, lines.level + length * self.rise, slope)
        return Point(sums, self.start.objective, moved, Guess(caps.supply_dual + change, caps.knee, height))


def _bend(curvature: Curvature, step: Floats, centre: Floats) -> float:
    """The second derivative along a step that was stated at another point's ``centre``."""
    local = step.copy()
    local[0::2] += step[1::2] * (centre - curvature.centre)
    return curvature.along(local)

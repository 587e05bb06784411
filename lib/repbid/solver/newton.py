"""One damped, projected Newton step on the contracts' lines."""

import numpy as np

from repbid.arrays import Bools, Floats
from repbid.solver.dual import Curvature, Point
from repbid.solver.lifts import Penalty
from repbid.solver.market import Lines

_FIRST_DAMPING, _LEAST_DAMPING, _DAMPING_DECAY = 1e-2, 1e-10, 0.03
_LONGEST_STEP = 10  # times the size of a contract's line
_PREDICTOR_DAMPING = 1e-4
_TRIALS = 30


class Newton:
    """The current point, and each contract's own damping, which rises when that contract overshoots."""

    def __init__(self, point: Point, penalty: Penalty) -> None:
        market = point.market
        self.point, self.penalty = point, penalty
        self.residuals = penalty.residuals(point)
        self.least_error = np.inf
        self._unit = 1.0 if point.objective.exponential else market.demand / market.reach
        self._damping = np.full(len(market.demand), _FIRST_DAMPING)

    def predict(self, penalty: Penalty) -> None:
        """Move to a stiffer penalty along the tangent of the path of optima.

        The lines in a bottleneck grow with the stiffness. Where the Hessian says nothing of a line, the
        damping draws it to the same growth, so that it keeps its place among its rivals.
        """
        lines, curvature = self.point.lines, self.point.curvature
        lifted = lines.slope > self.penalty.threshold
        growth = penalty.stiffness / self.penalty.stiffness - 1
        self.penalty = penalty
        gradient = penalty.gradient(penalty.residuals(self.point), curvature.centre)
        damping = _PREDICTOR_DAMPING * penalty.demand / (self._unit + np.abs(lines.alpha))
        width = np.maximum(penalty.scale, curvature.centre)
        gradient[0::2] -= growth * damping * lines.at(curvature.centre)
        gradient[1::2] -= growth * damping * width**2 * lines.slope
        step = self._direction(gradient, damping, width, lifted)
        self.point = _Ray(self.point, step).at(1.0)
        self.residuals, self.least_error = penalty.residuals(self.point), np.inf

    def step(self) -> None:
        """Lower the convex function ``penalty.value``."""
        penalty, lines, centre = self.penalty, self.point.lines, self.point.curvature.centre
        self.least_error = min(self.least_error, self.residuals.error)
        gradient = penalty.gradient(self.residuals, centre)
        width = np.maximum(penalty.scale, centre)
        size = self._unit + np.abs(lines.alpha)
        pull = gradient[1::2] * ((lines.slope > 0) | (gradient[1::2] < 0))
        force = np.hypot(gradient[0::2], pull / width)
        damping = (self._damping * penalty.demand + force / _LONGEST_STEP) / size
        step = self._direction(gradient, damping, width, lines.slope > penalty.threshold)

        overshoot = self._search(step, -float(gradient @ step), noise=1e-14 * float(size @ penalty.demand))
        if overshoot is None:
            self._damping = np.maximum(self._damping * _DAMPING_DECAY, _LEAST_DAMPING)
        else:
            moved = (step[0::2] ** 2 + (step[1::2] * width) ** 2) * penalty.demand / size
            most = np.maximum(100 * self._damping, _FIRST_DAMPING) * moved
            secant = np.clip(0.3 * overshoot, 0.0, most) / np.maximum(moved, 1e-300)
            self._damping = np.maximum(self._damping, secant)

    def _direction(self, gradient: Floats, damping: Floats, width: Floats, lifted: Bools) -> Floats:
        """Minimise the quadratic model with slopes at 0 or more, guessing which of them end up ``lifted``."""
        penalty, slope, curvature = self.penalty, self.point.lines.slope, self.point.curvature
        beyond = slope - penalty.threshold
        diagonal = damping.repeat(2)
        diagonal[1::2] *= width**2
        for retry in range(12):
            free = np.ones(len(gradient), dtype=bool)
            free[1::2] = penalty.limited & ((slope > 0) | (gradient[1::2] < 0))
            step = np.zeros(len(gradient))
            for attempt in range(10):
                extra, model = diagonal.copy(), gradient.copy()
                extra[1::2] += penalty.spring * lifted
                model[1::2] += penalty.spring * (beyond * lifted - np.maximum(beyond, 0.0))
                step = curvature.solve(extra, model, free, step)
                tilt = step[1::2]
                negative, crossed = slope + tilt < 0, (beyond + tilt > 0) != lifted
                if attempt >= 3:  # from here on one way only, so that the guesses cannot cycle
                    crossed &= ~lifted
                np.maximum(tilt, -slope, out=tilt)
                if not (negative | crossed).any():
                    break
                free[1::2] &= ~negative
                lifted = lifted ^ crossed
            if gradient @ step < 0:
                break
            lifted = beyond > 0
            diagonal = 10 * diagonal + 10.0 ** (retry - 10) * curvature.diagonal
        return step

    def _search(self, step: Floats, descent: float, noise: float) -> Floats | None:
        """Move along ``step``. If all of it is too far, return each contract's part in the overshoot."""
        penalty, start, ray = self.penalty, self.point, _Ray(self.point, step)
        centre, tilt = start.curvature.centre, step[1::2]
        overshoot = None
        low, low_derivative, high, length = 0.0, -descent, 1.0, 1.0
        for trial in range(_TRIALS):
            point = ray.at(length)
            residuals = penalty.residuals(point)
            parts = penalty.gradient(residuals, centre) * step
            derivative = float(parts.sum())
            fall = 0.0 if derivative <= 0 else penalty.value(start) - penalty.value(point)
            measurable = length * descent > 100 * noise
            if measurable:
                good = derivative <= 0 or (derivative <= descent and fall >= 0.01 * length * descent)
            else:
                good = derivative <= 0.05 * descent or (
                    residuals.error < self.least_error / 2 and fall > -noise
                )
            if good:
                self.point, self.residuals = point, residuals
                # A cut step must pass the kink that cut it, or the next Hessian would not know of it.
                if trial == 0 or derivative >= -0.7 * descent:
                    break
                low, low_derivative, length = length, derivative, (length + high) / 2
                continue
            if descent <= 0:
                break
            if trial == 0:
                overshoot = parts[0::2] + parts[1::2]
            high = length
            springs = penalty.spring * (point.lines.slope > penalty.threshold)
            bend = _bend(point.curvature, step, centre) + float(springs @ tilt**2)
            length = high - derivative / max(bend, 1e-100)
            if not low < length < high and measurable and low == 0:
                length = (derivative * high + fall) / (derivative + descent)  # where the two tangents meet
            if not low < length < high:
                length = low + (high - low) * min(
                    max(low_derivative / (low_derivative - derivative), 0.1), 0.5
                )
            if trial % 3 == 2:
                length = min(length, (low + high) / 2)
        return overshoot


class _Ray:
    """The points along a step, each solved from the rents that the Hessian predicts."""

    def __init__(self, start: Point, step: Floats) -> None:
        self.start, self.tilt = start, step[1::2]
        self.rise = step[0::2] + self.tilt * (start.curvature.centre - start.lines.anchor)
        self.pair_rise, self.rent_change = start.curvature.follow(step)

    def at(self, length: float) -> Point:
        market, lines, caps = self.start.market, self.start.lines, self.start.caps
        slope = np.maximum(lines.slope + length * self.tilt, 0.0)
        change = np.maximum(length * self.rent_change, -caps.rent)
        carried = caps.height + (length * self.pair_rise - change.repeat(market.degree) / caps.mass)
        moved = Lines(lines.anchor, lines.level + length * self.rise, slope)
        return Point(market, self.start.objective, moved, caps.rent + change, carried)


def _bend(curvature: Curvature, step: Floats, centre: Floats) -> float:
    """The second derivative along a step that was stated at another point's ``centre``."""
    local = step.copy()
    local[0::2] += step[1::2] * (centre - curvature.centre)
    return curvature.along(local)

"""Newton's method on the dual, inside a method of multipliers that lifts impossible targets."""

import os
from dataclasses import dataclass

import numpy as np

from repbid.arrays import Bools, Floats
from repbid.solver.market import Lines, Market
from repbid.solver.newton import Curvature, Point
from repbid.solver.objectives import Objective

E = lambda k, v: float(os.environ.get(k, v))
TOLERANCE = 1e-9
_MAX_STEPS = int(E("MAXS", 600))
_GROWTH = E("GROW", 10)
_DECAY = E("DECAY", 0.1)
_STAGE = E("STAGE", 0.1)
_K0 = E("K0", 10)
_D0 = E("D0", 1e-2)
_OVER = E("OVER", 0.2)
_LIMIT = E("LIMIT", 1e7)
_LIFT = E("LIFT", 1e-5)
DEBUG = E("DEBUG", 0)
EVALS = [0]


@dataclass(frozen=True)
class Optimum:
    point: Point
    lifted: Bools
    steps: int
    lift_error: float


class Ascent:
    def __init__(self, market: Market, objective: Objective, target: Floats) -> None:
        self.market, self.objective = market, objective
        self.demand = market.demand
        self.limited = target < market.prices[-1]
        self.target = np.where(self.limited, target, 0.0)
        share = self.demand / market.reach
        self.unit = np.ones_like(share) if objective.exponential else share
        zeros = np.zeros_like(share)
        self.point = Point(market, objective, Lines(zeros, objective.level(share), zeros), np.zeros(len(market.supply)))
        positive = market.prices[market.prices > 0]
        self.least_price = 1e-3 * (positive[0] if len(positive) else 1.0)
        mean = market.by_contract(market.pair_supply * market.cost[market.row + len(market.prices) - 1]) / market.reach
        self.reference = np.maximum(np.maximum(self.target, mean / 10), self.least_price)
        self.stiffness = _K0 * float(self.unit @ self.demand / self.demand.sum())
        self.rest = zeros
        self.damping = np.full(len(share), _D0)
        self.steps = 0

    @property
    def spring(self) -> Floats:
        return self.demand * self.reference**2 / self.stiffness

    def gradient(self, point: Point, centre: Floats) -> Floats:
        gradient = np.empty(2 * len(centre))
        gradient[0::2] = surplus = point.impressions - self.demand
        slack = self.target * self.demand - point.spend + self.spring * (point.lines.slope - self.rest)
        gradient[1::2] = (slack + centre * surplus) * self.limited
        return gradient

    def errors(self) -> tuple[Floats, Floats, Floats]:
        point = self.point
        price = point.spend / self.demand
        scale = np.maximum(np.maximum(price, self.target), self.least_price)
        over = (price - self.target) * self.limited / scale
        pull = self.spring * (point.lines.slope - self.rest) / (self.demand * scale)
        sloped = point.lines.slope > 0
        miss = np.abs(point.impressions / self.demand - 1)
        inner = np.where(sloped, np.abs(over - pull), np.maximum(over - pull, 0.0))
        return np.maximum(miss, inner), np.where(sloped, over, np.maximum(over, 0.0)), miss

    def run(self) -> Optimum:
        before = np.full(len(self.demand), np.inf)
        lifted = np.zeros(len(self.demand), dtype=bool)
        drift = 1.0
        stages = 0
        best, stalled = np.inf, 0
        while self.steps < _MAX_STEPS and stages < 60:
            inner, over, miss = self.errors()
            error, gap = float(inner.max()), float(np.abs(over).max())
            if DEBUG:
                print(self.steps, EVALS[0], f"k={self.stiffness:.1e} err={error:.1e} j={inner.argmax()} n={(inner>1e-5).sum()} gap={gap:.1e} drift={drift:.1e} alpha={self.point.lines.alpha.max():.1e} damp={self.damping.max():.1e}")
            if max(gap, miss.max()) <= TOLERANCE:
                return Optimum(self.point, lifted, self.steps, 0.0)
            best, stalled = (error, 0) if error < 0.5 * best else (best, stalled + 1)
            moved = np.abs(over - before)
            drift = float(moved.max())
            exact = error <= TOLERANCE or (stalled >= 4 and error <= 1e-7) or (stalled >= 12 and error <= self.noise()) 
            if exact or error <= _STAGE * min(gap, drift, 0.1) and drift > _LIFT:
                raised = over > max(10 * TOLERANCE, 10 * min(error, 1e-7))
                stable = moved <= np.minimum(_LIFT, 1e-2 * over)
                steep = (self.point.lines.slope * self.reference)[raised].max(initial=0.0)
                if exact and ((stable | ~raised) & (over >= -1e-7)).all() and (steep >= 1e3 or not raised.any()):
                    return Optimum(self.point, lifted | raised, self.steps, drift)
                price = self.point.spend / self.demand
                if exact and self.point.lines.alpha.max() > _LIMIT:
                    settle = raised & (stable | (self.point.lines.alpha > _LIMIT))
                    lifted |= settle
                    self.target = np.where(settle, price, self.target)
                    over = np.where(settle, 0.0, over)
                before = over
                self.rest = self.point.lines.slope
                self.reference = np.minimum(self.reference, np.maximum(np.maximum(self.target, price / 10), self.least_price))
                self.stiffness *= _GROWTH
                stages += 1
                best, stalled = np.inf, 0
                if self.errors()[0].max() <= TOLERANCE:
                    continue
            self.step()
        return Optimum(self.point, lifted | (self.errors()[1] > 1e-7), self.steps, np.inf)

    def noise(self) -> float:
        return float((1e-15 * np.abs(self.point.lines.alpha) / self.unit).max())

    def direction(self, curvature: Curvature, gradient: Floats, extra: Floats) -> Floats:
        slope = self.point.lines.slope
        free = np.ones(len(gradient), dtype=bool)
        free[1::2] = self.limited & ((slope > 0) | (gradient[1::2] < 0))
        step = np.zeros(len(gradient))
        for _ in range(8):
            step = curvature.solve(extra, gradient, free, step)
            negative = slope + step[1::2] < 0
            if not negative.any():
                break
            free[1::2] &= ~negative
            step[1::2] = np.maximum(step[1::2], -slope)
        if gradient @ step >= 0:
            step = -gradient / (curvature.diagonal + extra)
            step[1::2] = np.maximum(step[1::2], -slope)
        return step

    def step(self) -> None:
        self.steps += 1
        start = self.point
        lines, curvature = start.lines, start.curvature
        centre = curvature.centre
        gradient = self.gradient(start, centre)
        metric = np.empty(len(gradient))
        metric[0::2] = self.demand / (self.unit + np.abs(lines.alpha))
        metric[1::2] = metric[0::2] * np.maximum(self.reference, centre) ** 2
        damping = metric * self.damping.repeat(2)
        extra = damping.copy()
        extra[1::2] += self.spring
        step = self.direction(curvature, gradient, extra)
        rent_change = curvature.rent_change(step)
        rise, tilt = step[0::2], step[1::2]
        lift = rise + tilt * (centre - lines.anchor)
        descent = -float(gradient @ step)
        low, high, length = 0.0, 1.0, 1.0
        low_slope = -descent
        for attempt in range(30):
            moved = Lines(lines.anchor, lines.level + length * lift, np.maximum(lines.slope + length * tilt, 0.0))
            trial = Point(self.market, self.objective, moved, np.maximum(start.caps.rent + length * rent_change, 0.0))
            EVALS[0] += 1
            after = self.gradient(trial, centre)
            derivative = float(after @ step)
            if attempt == 0:
                excess = (after * step).reshape(-1, 2).sum(axis=1)
                size = (metric * step**2).reshape(-1, 2).sum(axis=1)
                secant = excess / np.maximum(size, 1e-300)
                if derivative <= _OVER * descent:
                    self.damping = np.maximum(self.damping * _DECAY, 1e-12)
                    break
                self.damping = np.maximum(self.damping, np.minimum(secant, np.maximum(100 * self.damping, 1e-2)))
            if -0.5 * descent <= derivative <= _OVER * descent or descent <= 0:
                break
            if derivative < 0:
                low, low_slope = length, derivative
                length = (low + high) / 2
            else:
                high = length
                local = step.copy()
                local[0::2] += tilt * (centre - trial.curvature.centre)
                bend = trial.curvature.along(local) + float(self.spring @ tilt**2)
                length = high - derivative / max(bend, 1e-300)
                if not low < length < high:
                    length = low + (high - low) * min(max(low_slope / (low_slope - derivative), 0.1), 0.5)
        if DEBUG:
            print(f"     length={length:.2e} tries={attempt+1}")
        self.point = trial

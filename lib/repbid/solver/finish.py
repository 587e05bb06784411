"""Turns the dual's optimum into a Plan, with its totals and its status measured on the final curves."""

from dataclasses import replace

import numpy as np

from repbid.arrays import Bools, Floats, Ints
from repbid.solver.ascent import Optimum
from repbid.solver.dual import Point
from repbid.solver.flow import components
from repbid.solver.plan import Plan, Status, full_segments
from repbid.solver.prefix_sums import Lines
from repbid.solver.problem import Problem
from repbid.solver.problem_data import ProblemData
from repbid.solver.supply_duals import Caps

_LEAST_RELAXATION = 1e-7
_NEGLIGIBLE_LOG_SHARE = -60.0


def overspends(price: Floats, target: Floats, small_price: float) -> Bools:
    """Which mean prices are above their targets by more than the solver's own error."""
    return price > target + _LEAST_RELAXATION * np.maximum(target, small_price)


def make_plan(problem: Problem, target: Floats, optimum: Optimum | None) -> Plan:
    """Build the plan from ``problem.optimise(target)``."""
    data, objective = problem.data, problem.objective
    alpha, slope, divergence = np.zeros((3, len(target)))
    cap, pair_impressions, pair_spend = np.zeros((3, len(data.pair_contract)))
    binding = np.zeros(len(target), dtype=bool)
    if optimum is not None:
        sums = optimum.point.sums
        lines = _gentle_lines(optimum.point)
        caps = _caps_on(lines, optimum.point)
        share, cost = objective.pair_tail(sums, lines, caps)
        alpha[sums.contracts], slope[sums.contracts] = lines.alpha, lines.slope
        binding[sums.contracts] = optimum.point.lines.slope > 0
        cap[sums.pairs] = caps.cap
        capped = caps.cap * caps.mass
        pair_impressions[sums.pairs] = sums.pair_supply * (capped + share)
        pair_spend[sums.pairs] = sums.pair_supply * (capped * caps.mean + cost)
        # The sum of share * level, which is the sum of x^2 for L2 and of x log x for KL.
        falling = lines.alpha[sums.contract] * share - lines.slope[sums.contract] * cost
        moment = capped * objective.level(caps.cap) + falling
        divergence[sums.contracts] = sums.by_contract(sums.pair_supply * moment)
        _open_empty_segments(data, cap)

    granted = problem.grant.impressions
    served, shortfall = granted > 0, data.demand - granted
    delivered, spend = data.by_contract(pair_impressions), data.by_contract(pair_spend)
    price = spend / np.where(served, granted, 1.0)
    relaxed = overspends(price, target, data.small_price)
    effective_target = np.where(relaxed, price, target)

    limited = served & np.isfinite(target)
    over = (price - effective_target)[limited] / np.maximum(effective_target[limited], data.small_price)
    errors = (
        np.abs(delivered[served] / granted[served] - 1),
        np.where(binding[limited], np.abs(over), over),
        data.by_segment(cap) - 1,
        [optimum.error if optimum else 0.0],
    )
    optimality = float(np.concatenate(errors).max())
    status: Status = "relaxed" if shortfall.any() or (effective_target > data.target).any() else "optimal"
    if optimum and not (optimum.finished and optimality <= optimum.precision.converged):
        status = "not_converged"

    eligible_supply = problem.pooled.sum(axis=1)
    ideal = delivered / np.where(served, eligible_supply, 1.0)
    excess = np.maximum(divergence - delivered * objective.level(ideal), 0.0)
    terms, size = (excess, delivered) if objective.exponential else (excess / 2, delivered * ideal)
    return Plan(
        objective=objective.name,
        status=status,
        optimality=optimality,
        iterations=optimum.steps if optimum else 0,
        total_distance=float(terms.sum()),
        prices=data.prices,
        segments=len(data.supply),
        alpha=alpha,
        slope=slope,
        delivered=delivered,
        spend=spend,
        shortfall=shortfall,
        effective_target=effective_target,
        distance=terms / np.where(size > 0, size, 1.0),
        eligible_supply=eligible_supply,
        market_price=problem.pooled @ data.prices / np.where(eligible_supply > 0, eligible_supply, np.nan),
        least_target=problem.least_target,
        bottleneck=_bottlenecks(data, cap, relaxed | (shortfall > 0)),
        pair_segment=data.pair_segment,
        pair_contract=data.pair_contract,
        cap=cap,
        pair_impressions=pair_impressions,
        pair_spend=pair_spend,
    )


def _gentle_lines(point: Point) -> Lines:
    """Lines that give the same shares at every planned price, and are no steeper than those shares need.

    A contract in a bottleneck has a very steep line, which passes from its cap to nothing around one price.
    """
    sums, objective, lines, prices = point.sums, point.objective, point.lines, point.sums.prices
    top = np.zeros(len(sums.demand))
    np.maximum.at(top, sums.contract, point.caps.cap)
    top = objective.level(top)
    if objective.exponential:
        floor = top + _NEGLIGIBLE_LOG_SHARE
        foot = lines.anchor + (lines.level - floor) / np.maximum(lines.slope, 1e-100)
        last = np.maximum(prices.searchsorted(foot) - 1, 0)
    else:
        floor, last = np.zeros_like(top), prices.searchsorted(lines.anchor)
    level = np.minimum(lines.at(prices[last]), top)
    gaps = np.concatenate([[np.inf], np.diff(prices), [np.inf]])
    needed = 2 * np.maximum((top - level) / gaps[last], (level - floor) / gaps[last + 1])
    flat = (lines.slope == 0) | (sums.by_contract(sums.sold_out[sums.segment]) > 0)
    soften = needed < lines.slope
    gentle = Lines(
        np.where(soften, prices[last], lines.anchor),
        np.where(flat, top, np.where(soften, level, lines.level)),
        np.where(flat, 0.0, np.minimum(needed, lines.slope)),
    )
    return objective.anchor(gentle, prices)


def _caps_on(lines: Lines, point: Point) -> Caps:
    """The caps with their knees found again on ``lines``, so that the totals describe the plan as stated."""
    sums, objective, contract = point.sums, point.objective, point.sums.contract
    cap = np.minimum(point.caps.cap, objective.share(lines.at(sums.prices[0]))[contract])
    cap[cap < 1e-15 * (sums.demand / sums.reach)[contract]] = 0.0
    anchor, drop = lines.anchor[contract], lines.level[contract] - objective.level(cap)
    meeting = anchor + drop / np.maximum(lines.slope, 1e-100)[contract]
    count = sums.prices.searchsorted(meeting, side="right") - ((drop < 0) & (meeting >= anchor))
    count[(lines.slope == 0)[contract]] = len(sums.prices)
    knee = sums.row + np.maximum(count - 1, 0)
    mass = sums.mass.take(knee)
    return replace(
        point.caps, cap=cap, knee=knee, mass=mass, mean=sums.cost.take(knee) / np.maximum(mass, 1e-300)
    )


def _open_empty_segments(data: ProblemData, cap: Floats) -> None:
    """Let contracts bid where no supply is expected, as they do elsewhere, in case some arrives."""
    if not data.supply.all():
        top = np.zeros(len(data.demand))
        np.maximum.at(top, data.pair_contract, cap)
        wanted = top[data.pair_contract] * (data.supply[data.pair_segment] == 0)
        cap += wanted / np.maximum(data.by_segment(wanted), 1.0)[data.pair_segment]


def _bottlenecks(data: ProblemData, cap: Floats, gave_way: Bools) -> Ints:
    labels = np.full(len(gave_way), -1)
    if gave_way.any():
        segment, contract = data.pair_segment, data.pair_contract
        full = full_segments(segment, cap, len(data.supply)) & (data.supply > 0)
        contested = data.by_segment(gave_way[contract]) > 0
        joined = (full & contested)[segment] & (gave_way[contract] | (cap > 1e-9))
        _, group = components(segment[joined], contract[joined], len(data.supply), len(gave_way))
        inside = np.isin(group, group[gave_way])
        labels[inside] = np.unique(group[inside], return_inverse=True)[1]
    return labels

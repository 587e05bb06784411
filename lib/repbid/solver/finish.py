"""From the dual's optimum to a Plan: gentle slopes, totals measured on the final curves, and the verdict."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from repbid.arrays import Bools, Floats, Ints
from repbid.solver.ascent import Optimum
from repbid.solver.book import Book
from repbid.solver.cuts import Grant
from repbid.solver.flow import components
from repbid.solver.market import Caps, Lines, Market
from repbid.solver.newton import Point
from repbid.solver.objectives import Objective
from repbid.solver.plan import Plan, Status, full_segments

CONVERGED = 1e-6
_NEGLIGIBLE_LOG_SHARE = -60.0


def make_plan(book: Book, grant: Grant, objective: Objective, optimum: Optimum | None) -> Plan:
    """Build the plan. ``optimum`` is None where no contract can be given anything."""
    contracts, pairs = len(book.demand), len(book.pair_contract)
    alpha, slope, divergence = np.zeros(contracts), np.zeros(contracts), np.zeros(contracts)
    cap, pair_impressions, pair_spend = np.zeros(pairs), np.zeros(pairs), np.zeros(pairs)
    lifted, binding = np.zeros(contracts, dtype=bool), np.zeros(contracts, dtype=bool)
    pooled = _pooled_supply(book)
    eligible_supply = pooled.sum(axis=1)
    if optimum is not None:
        market = optimum.point.market
        lines, caps = _final_curves(optimum.point)
        share, cost = objective.pair_tail(market, lines, caps)
        alpha[market.contracts], slope[market.contracts] = lines.alpha, lines.slope
        lifted[market.contracts], binding[market.contracts] = optimum.lifted, optimum.point.lines.slope > 0
        cap[market.pairs] = caps.cap
        pair_impressions[market.pairs] = market.pair_supply * (caps.cap * caps.mass + share)
        pair_spend[market.pairs] = market.pair_supply * (caps.cap * caps.mass * caps.mean + cost)
        # The sum of share x level, which is the sum of x^2 for L2 and of x log x for KL.
        falling = lines.alpha[market.contract] * share - lines.slope[market.contract] * cost
        capped = caps.mass * caps.cap * objective.level(caps.cap)
        divergence[market.contracts] = market.by_contract(market.pair_supply * (capped + falling))
        _open_empty_segments(book, cap)

    delivered, spend = book.by_contract(pair_impressions), book.by_contract(pair_spend)
    served = grant.impressions > 0
    granted = np.where(served, grant.impressions, np.nan)
    price = spend / granted
    lifted &= price > book.target
    effective_target = np.where(lifted, price, book.target)
    shortfall = book.demand - grant.impressions
    optimality = _optimality(book, delivered / granted, price, effective_target, binding, cap)

    ideal = delivered / np.where(served, eligible_supply, 1.0)
    excess = np.maximum(divergence - delivered * objective.level(ideal), 0.0)
    terms, size = (excess, delivered) if objective.exponential else (excess / 2, delivered * ideal)
    status: Status = "relaxed" if lifted.any() or shortfall.any() else "optimal"
    if not optimality <= CONVERGED or (optimum is not None and not np.isfinite(optimum.lift_error)):
        status = "not_converged"
    return Plan(
        objective=objective.name,
        status=status,
        optimality=optimality,
        iterations=optimum.steps if optimum else 0,
        total_distance=float(terms.sum()),
        prices=book.prices,
        segments=len(book.supply),
        alpha=alpha,
        slope=slope,
        delivered=delivered,
        spend=spend,
        shortfall=shortfall,
        effective_target=effective_target,
        distance=terms / np.where(size > 0, size, 1.0),
        eligible_supply=eligible_supply,
        market_price=pooled @ book.prices / np.where(eligible_supply > 0, eligible_supply, np.nan),
        least_target=_least_target(pooled, book.prices, granted),
        bottleneck=_bottlenecks(book, cap, lifted | (shortfall > 0)),
        pair_segment=book.pair_segment,
        pair_contract=book.pair_contract,
        cap=cap,
        pair_impressions=pair_impressions,
        pair_spend=pair_spend,
    )


def _final_curves(point: Point) -> tuple[Lines, Caps]:
    """The same shares at every planned price, on lines no steeper than those shares need.

    A contract in a bottleneck has a very steep line, which passes from its cap to nothing around one price.
    """
    market, objective, lines, caps = point.market, point.objective, point.lines, point.caps
    prices = market.prices
    top = np.zeros(len(market.demand))
    np.maximum.at(top, market.contract, caps.cap)
    top = objective.level(top)
    floor = top + _NEGLIGIBLE_LOG_SHARE if objective.exponential else np.zeros_like(top)
    foot = lines.anchor + (lines.level - floor) / np.maximum(lines.slope, 1e-150)
    last = np.maximum(prices.searchsorted(foot) - 1, 0) if objective.exponential else prices.searchsorted(lines.anchor)
    level = np.minimum(lines.at(prices[last]), top)
    gaps = np.diff(prices, prepend=-np.inf, append=np.inf)
    needed = 2 * np.maximum((top - level) / gaps[last], (level - floor) / gaps[last + 1])
    flat = market.by_contract(market.sold_out[market.segment] * 1.0) > 0
    soften = needed < lines.slope
    lines = Lines(
        np.where(soften, prices[last], lines.anchor),
        np.where(flat, top, np.where(soften, level, lines.level)),
        np.where(flat, 0.0, np.where(soften, needed, lines.slope)),
    )
    return lines, caps


def _open_empty_segments(book: Book, cap: Floats) -> None:
    """Let contracts bid where no supply is expected, as they do elsewhere, in case some arrives."""
    empty = book.supply[book.pair_segment] == 0
    if empty.any():
        top = np.zeros(len(book.demand))
        np.maximum.at(top, book.pair_contract, cap)
        wanted = top[book.pair_contract] * empty
        cap += wanted / np.maximum(book.by_segment(wanted), 1.0)[book.pair_segment]


def _optimality(book: Book, filled: Floats, price: Floats, target: Floats, binding: Bools, cap: Floats) -> float:
    """The largest relative error in delivery, spend and supply. The curves' form gives the other conditions."""
    served = ~np.isnan(price) | (book.by_contract(cap) != 0)
    limited = served & np.isfinite(target)
    positive = book.prices[book.prices > 0]
    scale = np.maximum(target[limited], 1e-3 * (positive[0] if len(positive) else 1.0))
    over = (price[limited] - target[limited]) / scale
    errors = (np.abs(filled[served] - 1), np.where(binding[limited], np.abs(over), over), book.by_segment(cap) - 1)
    return float(np.concatenate(errors).max(initial=0.0))


def _pooled_supply(book: Book) -> Floats:
    """(m, K): each contract's eligible auctions at each price."""
    segments = len(book.supply)
    indptr = book.pair_segment.searchsorted(np.arange(segments + 1))
    weights = (book.supply[book.pair_segment], book.pair_contract, indptr)
    return sparse.csc_array(weights, shape=(len(book.demand), segments)) @ book.landscapes


def _least_target(pooled: Floats, prices: Floats, impressions: Floats) -> Floats:
    bought = np.minimum(np.cumsum(pooled, axis=1), impressions[:, None])
    return np.diff(bought, axis=1, prepend=0.0) @ prices / impressions


def _bottlenecks(book: Book, cap: Floats, gave_way: Bools) -> Ints:
    labels = np.full(len(gave_way), -1)
    if gave_way.any():
        segment, contract = book.pair_segment, book.pair_contract
        full = full_segments(segment, cap, len(book.supply)) & (book.supply > 0)
        contested = book.by_segment(gave_way[contract] * 1.0) > 0
        joined = (full & contested)[segment] & (gave_way[contract] | (cap > 1e-9))
        _, group = components(segment[joined], contract[joined], len(book.supply), len(gave_way))
        inside = np.isin(group, group[gave_way])
        labels[inside] = np.unique(group[inside], return_inverse=True)[1]
    return labels

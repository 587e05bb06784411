"""The decentralized strategy: a bid distribution H_j for each contract, drawn independently.

Contract j wins at price p with chance x_j(p): the integral, from p up, of dH_j times the product of the other
H_k. No contract wins with chance G(p) = 1 - sum_j x_j(p), which is the product of all H_k(p). Differentiate
the first and divide by the second: d log H_j = -dx_j / G. This module sums that down from the highest bid,
where H_j = 1 (Ghosh, McAfee, Papineni and Vassilvitskii, "Bidding for Representative Allocations for Display
Advertising", 2009, section 3.1).
"""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from repbid.arrays import Floats, Ints, ratio, sum_by
from repbid.bidding.curves import BidCurves
from repbid.bidding.knots import Allowance, fit_knots
from repbid.bidding.ragged import batches, row_numbers, run_offsets, sums_before, sums_onward
from repbid.bidding.shares import CLOSE, FOLLOW, SLACK, Ramps, Shares, Tabulated, checked_prices, top_of
from repbid.bidding.thinning import thin
from repbid.errors import InputError

if TYPE_CHECKING:
    from repbid.solver import Plan


def bid_curves(plan: "Plan", prices: ArrayLike, supply: ArrayLike | None = None) -> BidCurves:
    """A curve for each of the plan's eligible pairs, in the plan's order.

    The curves win the planned shares within about 0.1% at each of ``prices``, and follow them between
    those prices and up to 1.5 times the highest. Given the ``supply`` that was planned on, the 0.1% applies
    to each contract's delivery and spend instead, which takes fewer knots, above all for KL.
    """
    contract, allowance = plan.pair_contract, None
    if supply is not None:
        reach = sum_by(contract, np.asarray(supply, float)[plan.pair_segment], len(plan.delivered))
        mean_share, mean_price = ratio(plan.delivered, reach), ratio(plan.spend, plan.delivered)
        allowance = Allowance(np.minimum(mean_share[contract], plan.cap), mean_price[contract])
    alpha, slope = plan.alpha[contract], plan.slope[contract]
    return _ramp_curves(plan.pair_segment, alpha, slope, plan.cap, prices, plan.objective, allowance)


def curves_from_parameters(
    alpha: ArrayLike,
    slope: ArrayLike,
    cap: ArrayLike,
    prices: ArrayLike,
    objective: str = "l2",
    *,
    segment: ArrayLike = 0,
) -> BidCurves:
    """``bid_curves`` for shares that are given by their parameters, one entry for each curve.

    Curves with the same ``segment`` number bid against each other; the numbers must not decrease.

    >>> bid_cpm, cdf = curves_from_parameters([0.5], [0.25], [1.0], prices=[0, 1, 4])[0]
    >>> bid_cpm.round(9), cdf
    (array([0., 2.]), array([0.5, 1. ]))
    """
    numbers = (np.atleast_1d(np.asarray(values, float)) for values in (alpha, slope, cap))
    segments, alphas, slopes, caps = np.broadcast_arrays(np.asarray(segment, np.int64), *numbers)
    return _ramp_curves(segments, alphas, slopes, caps, prices, objective, None)


def decentralize(prices: ArrayLike, shares: ArrayLike) -> BidCurves:
    """A curve for each row of ``shares``: any non-increasing shares of one segment at ``prices``.

    Shares are linear between the prices and constant outside them. For a step, give two close prices.
    Raises ``InputError`` if a share rises or the shares sum to more than 1: no bids can win those.

    >>> curves = decentralize([0, 1, 2], [[0.5, 0.0, 0.0], [0.25, 0.25, 0.0]])
    >>> curves[1]
    (array([1., 2.]), array([0.75, 1.  ]))
    """
    table = Tabulated.checked(prices, shares)
    return _curves(table, table.kinks, _no_allowance(len(table.segment)))


def _ramp_curves(
    segment: Ints,
    alpha: Floats,
    slope: Floats,
    cap: Floats,
    prices: ArrayLike,
    objective: str,
    allowance: Allowance | None,
) -> BidCurves:
    checked = checked_prices(prices)
    if objective not in ("l2", "kl"):
        raise InputError(f"objective is {objective!r}. Use 'l2' or 'kl'.")
    if not np.all((alpha < np.inf) & (slope >= 0) & (slope < np.inf) & (cap >= 0) & (cap <= 1 + SLACK)):
        raise InputError("alpha must be below infinity, slope finite and not negative, and cap from 0 to 1.")
    if np.any(segment[1:] < segment[:-1]):
        raise InputError("the curves must be sorted by segment.")
    allowance = allowance or _no_allowance(len(cap))
    offsets = run_offsets(segment)
    numbers, rivals = row_numbers(offsets), np.diff(offsets)
    parts = []
    for pairs in batches(offsets, rivals * (rivals + 30)):
        local = numbers[pairs] - numbers[pairs.start]
        shares = Ramps(local, alpha[pairs], slope[pairs], cap[pairs], checked, objective == "kl")
        totals = np.bincount(local, shares.at(np.arange(len(local)), shares.start))
        if totals.max() > 1 + SLACK:
            worst = segment[pairs][local.searchsorted(totals.argmax())]
            raise InputError(f"the shares of segment {worst} sum to {totals.max():.7g}. Lower its caps.")
        parts.append(_curves(shares, checked, Allowance(allowance.share[pairs], allowance.price[pairs])))
    return BidCurves.concatenate(parts)


def _curves(shares: Shares, prices: Floats, allowance: Allowance) -> BidCurves:
    knots = fit_knots(shares, prices, allowance)
    ends = knots.offsets[1:]

    # What is left of each share at the top falls to zero on a stretch of prices that the pair has to
    # itself. That takes two knots and is exact, and no two contracts ever tie.
    left, rivals = knots.share[ends - 1], run_offsets(shares.segment)
    unwon = knots.unwon[run_offsets(knots.knot_segment)[1:] - 1][shares.segment] + sums_before(left, rivals)
    below_top = np.divide(unwon, unwon + left, out=np.ones(len(left)), where=left > 0)
    top = top_of(prices)
    step = (top * (CLOSE / FOLLOW - 1) / (2 * np.diff(rivals)))[shares.segment]
    stretch = top + step * (2 * (np.arange(len(left)) - rivals[shares.segment]) + 1)

    cdf = np.exp(-sums_onward(knots.log_rises(), knots.offsets)) * below_top[knots.pair]
    cdf[cdf < 1e-17] = 0.0

    pair = row_numbers(knots.offsets + 2 * np.arange(len(left) + 1))
    entries, closing = np.arange(len(cdf)) + 2 * knots.pair, ends + 2 * np.arange(len(left))

    def joined(values: Floats, at_start: Floats, at_end: Floats | float) -> Floats:
        whole = np.empty(len(pair))
        whole[entries], whole[closing], whole[closing + 1] = values, at_start, at_end
        return whole

    bid = joined(knots.knot_price[knots.knot], stretch, stretch + step)
    scale = joined(knots.share, left, 0.0) + allowance.at(pair, np.maximum(bid, top * 1e-300))
    return thin(pair, bid, joined(cdf, below_top, 1.0), scale)


def _no_allowance(count: int) -> Allowance:
    return Allowance(np.zeros(count), np.zeros(count))

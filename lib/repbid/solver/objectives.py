"""The two measures of distance, L2 and KL, and what a share wins under each past its knee (its *tail*).

A share is flat at its cap up to the knee, and then follows the line alpha - slope * p (see ``dual``). Let
M0, M1 and M2 be the sums of f, f p and f p^2 over the prices from the knee to the line's *foot*, where it
reaches 0. An L2 tail wins alpha M0 - slope M1 and spends alpha M1 - slope M2, so ``prefix_sums`` gives it
at once. A KL tail is exp(line), and is summed price by price.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from repbid.arrays import Floats, Ints
from repbid.solver.prefix_sums import Lines, PrefixSums
from repbid.solver.supply_duals import Caps

_CELLS_AT_ONCE = 1 << 21


@dataclass(frozen=True)
class Tail:
    """Each contract's wins beyond its knees, and the weight, mean and scatter of their response by price."""

    impressions: Floats
    spend: Floats
    weight: Floats
    mean: Floats
    scatter: Floats


class Objective(Protocol):
    """A measure of distance, which decides how a share follows from the contract's line."""

    name: str
    exponential: bool

    def level(self, share: Floats) -> Floats:
        """The line's level that gives ``share``."""

    def share(self, level: Floats) -> Floats:
        """The share at a line's ``level``, before the cap."""

    def response(self, cap: Floats) -> Floats:
        """The derivative of ``share`` at each cap."""

    def anchor(self, lines: Lines, prices: Floats) -> Lines:
        """The same lines, held at the price that keeps the most precision."""

    def tail(self, sums: PrefixSums, lines: Lines, caps: Caps) -> Tail:
        """Sum the falling parts by contract."""

    def pair_tail(self, sums: PrefixSums, lines: Lines, caps: Caps) -> tuple[Floats, Floats]:
        """The expected share, and share times price, of each pair's falling part."""


class L2:
    """The squared distance from the ideal share. A share is the line itself."""

    name = "l2"
    exponential = False

    def level(self, share: Floats) -> Floats:
        return share

    def share(self, level: Floats) -> Floats:
        return np.maximum(level, 0.0)

    def response(self, cap: Floats) -> Floats:
        return (cap > 0).astype(np.float64)

    def anchor(self, lines: Lines, prices: Floats) -> Lines:
        foot = lines.anchor + lines.level / np.maximum(lines.slope, 1e-100)
        last = np.maximum(prices.searchsorted(foot, side="right") - 1, 0)
        last -= (lines.at(prices[last]) <= 0) & (last > 0)
        return Lines(prices[last], lines.at(prices[last]), lines.slope)

    def _ramp(self, sums: PrefixSums, lines: Lines, caps: Caps) -> tuple[Floats, Floats, Floats, Floats]:
        """Each pair's mass at the anchor, and its three moments between the knee and the anchor."""
        last = sums.row + sums.prices.searchsorted(lines.anchor).take(sums.contract)
        sloped = (caps.knee < last) & (caps.cap > 0)
        stop = np.where(sloped, last - 1, caps.knee)
        return (
            sums.landscapes.take(last) * sloped,
            sums.mass.take(stop) - caps.mass,
            sums.cost.take(stop) - sums.cost.take(caps.knee),
            sums.square.take(stop) - sums.square.take(caps.knee),
        )

    def _wins(
        self, lines: Lines, foot: Floats, mass: Floats, cost: Floats, square: Floats
    ) -> tuple[Floats, Floats]:
        alpha, at_foot = lines.alpha, foot * lines.level
        return (
            at_foot + alpha * mass - lines.slope * cost,
            at_foot * lines.anchor + alpha * cost - lines.slope * square,
        )

    def tail(self, sums: PrefixSums, lines: Lines, caps: Caps) -> Tail:
        foot, mass, cost, square = (
            sums.by_contract(sums.pair_supply * moment) for moment in self._ramp(sums, lines, caps)
        )
        weight = foot + mass
        mean = (foot * lines.anchor + cost) / np.maximum(weight, 1e-300)
        scatter = np.maximum(square - mean * (2 * cost - mean * mass), 0.0)
        scatter += foot * (lines.anchor - mean) ** 2
        return Tail(*self._wins(lines, foot, mass, cost, square), weight, mean, scatter)

    def pair_tail(self, sums: PrefixSums, lines: Lines, caps: Caps) -> tuple[Floats, Floats]:
        index = sums.contract
        spread = Lines(lines.anchor[index], lines.level[index], lines.slope[index])
        share, cost = self._wins(spread, *self._ramp(sums, lines, caps))
        return np.maximum(share, 0.0), np.maximum(cost, 0.0)


class KL:
    """The Kullback-Leibler divergence from the ideal share. A share is the line's exponential."""

    name = "kl"
    exponential = True

    def level(self, share: Floats) -> Floats:
        return np.log(np.maximum(share, 1e-300))

    def share(self, level: Floats) -> Floats:
        return np.exp(level.clip(-300.0, 0.0))

    def response(self, cap: Floats) -> Floats:
        return cap * (cap > 1e-30)

    def anchor(self, lines: Lines, prices: Floats) -> Lines:
        knee = lines.anchor + (lines.level + 20) / np.maximum(lines.slope, 1e-100)
        anchor = prices[np.maximum(prices.searchsorted(knee) - 1, 0)]
        return Lines(anchor, lines.at(anchor), lines.slope)

    def _curves(self, sums: PrefixSums, lines: Lines) -> Floats:
        return self.share(lines.level[:, None] + lines.slope[:, None] * (lines.anchor[:, None] - sums.prices))

    def tail(self, sums: PrefixSums, lines: Lines, caps: Caps) -> Tail:
        wins = _supply_beyond_knees(sums, caps.knee) * self._curves(sums, lines)
        impressions, spend = wins.sum(axis=1), wins @ sums.prices
        mean = spend / np.maximum(impressions, 1e-300)
        scatter = np.einsum("jk,jk->j", wins, (sums.prices - mean[:, None]) ** 2)
        return Tail(impressions, spend, impressions, mean, scatter)

    def pair_tail(self, sums: PrefixSums, lines: Lines, caps: Caps) -> tuple[Floats, Floats]:
        curves, columns = self._curves(sums, lines), np.arange(len(sums.prices))
        moments = np.stack([np.ones(len(columns)), sums.prices], axis=1)
        totals = np.empty((len(sums.contract), 2))
        stride = max(1, (1 << 16) // len(columns))
        for start in range(0, len(totals), stride):
            part = slice(start, start + stride)
            wins = curves[sums.contract[part]] * sums.landscapes[sums.segment[part]]
            wins *= columns > (caps.knee[part] - sums.row[part])[:, None]
            totals[part] = wins @ moments
        return totals[:, 0], totals[:, 1]


def _supply_beyond_knees(sums: PrefixSums, knee: Ints) -> Floats:
    """For each contract and price, the supply of the segments in which that price is past the knee.

    Exponentials have no running sum. Pairs with the same contract and knee are pooled by one sparse product
    instead, which leaves few rows to mask.
    """
    contracts, width = len(sums.demand), len(sums.prices)
    key = sums.contract * width + (knee - sums.row)
    present = np.zeros(contracts * width, dtype=bool)
    present[key] = True
    groups = np.flatnonzero(present)
    number = np.empty(len(present), dtype=np.int32)
    number[groups] = np.arange(len(groups))
    indptr = np.append(sums.starts, len(key)).astype(np.int32)
    pool = sparse.csc_array((sums.pair_supply, number[key], indptr), shape=(len(groups), len(sums.supply)))
    group_knee = (groups % width)[:, None]
    firsts = groups.searchsorted(np.arange(contracts) * width)
    supply = np.empty((contracts, width))
    stride = max(16, _CELLS_AT_ONCE // len(groups))
    for start in range(0, width, stride):
        columns = slice(start, start + stride)
        pooled = pool @ sums.landscapes[:, columns]
        pooled *= np.arange(width)[columns] > group_knee
        supply[:, columns] = np.add.reduceat(pooled, firsts, axis=0)
    return supply


OBJECTIVES: dict[str, Objective] = {"l2": L2(), "kl": KL()}

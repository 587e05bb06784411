"""Fits one publisher's landscapes."""

from datetime import date

import numpy as np

from repbid.arrays import Floats
from repbid.cells import Cells
from repbid.landscape.borrowing import attribute_codes, borrow
from repbid.landscape.censoring import estimate
from repbid.landscape.counts import Counts, Tally
from repbid.landscape.evidence import weigh_evidence
from repbid.landscape.folds import recency
from repbid.landscape.grid import Grid, heavy_values, make_grid
from repbid.landscape.lognormal import assumed_curve
from repbid.landscape.result import Landscapes, describe
from repbid.landscape.sample import Sample, take_sample
from repbid.landscape.tuning import choose
from repbid.settings.models import LandscapeSettings

#: The bins of the grid on which held-out days are scored.
COARSE_POINTS = 24
#: In logged rows; see ``estimate``.
STEADYING = 20


def fit_landscapes(cells: Cells, day: date, settings: LandscapeSettings) -> Landscapes:
    """Estimate a landscape for each of ``cells.segments``, from the lookback before ``day``.

    The result depends on the arguments alone. With no prices at all, every segment is given the
    price 0 and flagged as assumed.
    """
    sample = take_sample(cells, day, settings.lookback_days)
    codes, steadying = attribute_codes(cells.segments), STEADYING * sample.unit
    segments, days = len(cells.segments), int(sample.age.max(initial=0)) + 1

    coarse = make_grid(sample.values, _seen_mass(sample, sample.auctions), COARSE_POINTS, sample.frontier)
    counts = Counts.of(
        sample, coarse, sample.auctions, sample.age * segments + sample.segment, days * segments
    )
    rough = _pooled(counts.pooled(), coarse.prices, steadying)
    choice = choose(sample, counts, coarse.prices, rough, codes, settings)
    del counts

    weight = sample.auctions * recency(np.arange(days), choice.half_life)[sample.age]
    grid = _fine_grid(sample, weight, coarse, rough[0], settings.price_points)
    counts = Counts.of(sample, grid, weight, sample.segment, segments)
    whole = counts.pooled()
    start = _pooled(whole, grid.prices, steadying)
    band = coarse.bin[np.searchsorted(sample.values, grid.prices)]
    probability = borrow(counts, codes, choice.steps, start, band, steadying)

    strength = choice.steps[-1].strength if choice.steps else 0.0
    evidence, pooled = weigh_evidence(sample, counts, probability, whole, start, strength)
    overall = describe(grid.prices, pooled, pooled[0], evidence.overall(), choice.half_life, None)
    landscapes = describe(grid.prices, probability, pooled[0], evidence, choice.half_life, overall)
    return landscapes.as_lognormal() if settings.model == "lognormal" else landscapes


def _seen_mass(sample: Sample, weight: Floats) -> Floats:
    """The weight at each value, with a trace at the stand-ins."""
    mass = np.bincount(sample.first[: sample.known], weight[: sample.known], len(sample.values))
    return np.where(mass > 0, mass, 1e-6 * sample.unit)


def _pooled(tally: Tally, prices: Floats, steadying: float) -> Floats:
    return estimate(tally, assumed_curve(prices, tally), 0.0, steadying)


def _fine_grid(sample: Sample, weight: Floats, coarse: Grid, rough: Floats, points: int) -> Grid:
    mass = _seen_mass(sample, weight)
    if sample.censored:
        # A floor price under most of the bids is seldom seen, and is heavy all the same.
        mass = mass * np.maximum(rough * weight.sum() / np.bincount(coarse.bin, mass), 1)[coarse.bin]
    heavy = heavy_values(sample, weight, mass, most=points * 3 // 8 - 3)
    return make_grid(sample.values, mass, points, np.append(heavy, sample.frontier))

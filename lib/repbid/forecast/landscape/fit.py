"""Fits one publisher's landscapes: each segment's distribution of the highest outside bid.

1. ``sample`` takes the lookback's cells, and adds stand-in prices for those that only have bounds.
2. ``rough`` fits them on a coarse grid of prices.
3. ``tuning`` uses that grid to choose how fast old days fade and how much segments borrow.
4. ``grid`` lays out the real grid, and ``counts`` puts the weighted cells on it.
5. ``borrowing`` estimates ever finer groups of segments, each by the likelihood in ``censoring``.
6. ``evidence`` and ``lognormal`` add the diagnostics.
"""

from datetime import date

import numpy as np

from repbid.forecast.landscape.borrowing import attribute_codes, borrow
from repbid.forecast.landscape.censoring import estimate
from repbid.forecast.landscape.counts import Counts
from repbid.forecast.landscape.evidence import weigh_evidence
from repbid.forecast.landscape.folds import recency
from repbid.forecast.landscape.lognormal import assumed_curve
from repbid.forecast.landscape.result import Landscapes, describe
from repbid.forecast.landscape.rough import Rough
from repbid.forecast.landscape.sample import take_sample
from repbid.forecast.landscape.tuning import choose
from repbid.model.histogram import Cells
from repbid.settings.models import LandscapeSettings

#: The ``steadying`` of ``censoring.estimate``, in logged rows.
STEADYING = 20


def fit_landscapes(cells: Cells, day: date, settings: LandscapeSettings) -> Landscapes:
    """Estimate a landscape for each of ``cells.segments``, from the lookback before ``day``.

    The result depends on the arguments alone. With no prices at all, every segment is given the
    price 0 and flagged as assumed.
    """
    sample = take_sample(cells, day, settings.lookback_days)
    codes, steadying = attribute_codes(cells.segments), STEADYING * sample.row_weight
    rough = Rough.of(sample, steadying)
    choice = choose(sample, rough, codes, settings)

    weight = sample.auctions * recency(np.arange(settings.lookback_days), choice.half_life)[sample.age]
    grid = rough.refine(sample, weight, settings.price_points)
    band = rough.grid.bin[np.searchsorted(sample.values, grid.prices)]
    del rough
    counts = Counts.of(sample, grid, weight, sample.segment, len(cells.segments))
    whole = counts.pooled()
    start = estimate(whole, assumed_curve(grid.prices, whole), 0.0, steadying)
    probability = borrow(counts, codes, choice.steps, start, band, steadying)

    strength = choice.steps[-1].strength if choice.steps else 0.0
    evidence, pooled = weigh_evidence(sample, counts, probability, whole, start, strength)
    overall = describe(grid.prices, pooled, evidence.overall(), choice.half_life, None)
    landscapes = describe(grid.prices, probability, evidence, choice.half_life, overall)
    return landscapes.as_lognormal() if settings.model == "lognormal" else landscapes

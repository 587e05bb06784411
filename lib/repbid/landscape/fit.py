"""Fits one publisher's landscapes."""

from datetime import date

import numpy as np

from repbid.arrays import Floats
from repbid.cells import Cells
from repbid.landscape.result import Landscapes
from repbid.settings.models import LandscapeSettings


def fit_landscapes(cells: Cells, day: date, settings: LandscapeSettings) -> Landscapes:
    """Estimate a landscape for each of ``cells.segments`` from the lookback before ``day``."""
    age = day.toordinal() - cells.day
    keep = (age >= 1) & (age <= settings.lookback_days) & np.isfinite(cells.high)
    price, weight = ((cells.low + cells.high) / 2)[keep], cells.auctions[keep]
    values, index = np.unique(price, return_inverse=True)
    if len(values) > 256:
        index = np.where(price > 0, 1 + index * 255 // len(values), 0)
        index = np.unique(index, return_inverse=True)[1]
        values = np.bincount(index, weight * price) / np.bincount(index, weight)
    prices = values if len(values) else np.zeros(1)
    counts = np.zeros((len(cells.segments), len(prices)))
    np.add.at(counts, (cells.segment[keep], index), weight)
    pooled = counts.sum(0) / counts.sum() if counts.sum() else np.ones(1)

    def describe(counts: Floats, overall: Landscapes | None) -> Landscapes:
        size = counts.sum(1)
        rows = (counts + 2 * pooled) / (size + 2)[:, None]
        none, no_bid = np.zeros(len(size)), rows @ (prices == 0)
        return Landscapes(
            prices,
            rows,
            pooled,
            size,
            rows @ prices,
            no_bid,
            none,
            none,
            none,
            2 / (size + 2),
            none,
            none > 0,
            overall,
        )

    return describe(counts, describe(counts.sum(0)[None], None))

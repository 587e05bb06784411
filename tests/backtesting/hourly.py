"""Histograms with hourly counts, from single auctions."""

from dataclasses import replace

import numpy as np
import pandas as pd

from repbid.model.histogram import HourlyCounts
from tests.planning.books import DAY, cells


def hourly_cells(rows):
    """Histograms from rows of (offset, hour, region, price, auctions)."""
    rows = pd.DataFrame(rows, columns=["offset", "hour", "region", "price", "auctions"]).query("auctions > 0")
    daily = rows.groupby(["offset", "region", "price"]).auctions.sum()
    priced = rows.auctions * (rows.price > 0)
    sums = rows.assign(priced=priced, log_price=priced * np.log(rows.price.where(rows.price > 0, 1)))
    sums = sums.groupby(["offset", "region", "hour"], as_index=False).sum()
    segment = np.unique(sums.region, return_inverse=True)[1]
    numbers = sums[["auctions", "priced", "log_price"]].to_numpy(float).T
    hourly = HourlyCounts(DAY.toordinal() + sums.offset.to_numpy(), segment, sums.hour.to_numpy(), *numbers)
    masks = {DAY.toordinal() + k: sum(1 << h for h in set(hours)) for k, hours in sums.groupby("offset").hour}
    whole = cells([(k, region, None, price, price, n) for (k, region, price), n in daily.items()])
    return replace(whole, hourly=hourly, hours=masks)


def flat(days=range(-14, 2), volume=lambda offset, hour: 100):
    """Rows in which region a has ``volume`` auctions an hour, spread evenly over the prices 2, 4, 6 and 8."""
    return [(k, h, "a", p, volume(k, h) / 4) for k in days for h in range(24) for p in (2.0, 4.0, 6.0, 8.0)]

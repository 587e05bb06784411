"""The real data as cells, and the scores that the forecasts are judged by."""

from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from repbid.arrays import Floats
from repbid.model.histogram import NO_CONTRACT, Cells
from repbid.model.segment import segment_key

REAL_DATA = Path(__file__).parents[2] / "shared" / "data"
ALL_HOURS = (1 << 24) - 1


def make_cells(
    segments: Sequence[str],
    day: ArrayLike,
    segment: ArrayLike,
    low: ArrayLike,
    high: ArrayLike | None = None,
    auctions: ArrayLike = 1.0,
    hours: Mapping[int, int] | None = None,
) -> Cells:
    """Cells from columns, which are broadcast. Days are ordinals, and have all hours unless told."""
    columns = np.broadcast_arrays(day, segment, low, low if high is None else high, auctions)
    days, rows = (np.array(column, np.int32).ravel() for column in columns[:2])
    lows, highs, weights = (np.array(column, float).ravel() for column in columns[2:])
    masks = dict.fromkeys(np.unique(days).tolist(), ALL_HOURS) | dict(hours or {})
    return Cells(
        tuple(segments), (), days, rows, np.full(len(days), NO_CONTRACT), lows, highs, weights, masks
    )


def count_cells(counts: ArrayLike, stop: date, hours: Sequence[int] = ()) -> Cells:
    """Cells without prices from (segments, days) counts, for the days just before ``stop``."""
    table = np.atleast_2d(counts)
    days = stop.toordinal() + np.arange(-table.shape[1], 0)
    segment, day = np.nonzero(table)
    keys = [f"site={index:06d}" for index in range(len(table))]
    masks = dict(zip(days.tolist(), hours, strict=False))
    return make_cells(keys, days[day], segment, 0, np.inf, table[segment, day], masks)


def read_auctions(folder: Path, segment_by: Sequence[str]) -> dict[str, Cells]:
    """iPinYou's week, with each ad exchange as a publisher and a cell for each auction."""
    log = pd.read_csv(folder / "ipinyou_week.csv", dtype=str, keep_default_na=False)
    log["day"] = log["timestamp"].str[:8].map(lambda text: date.fromisoformat(text).toordinal())
    log["key"] = [segment_key(values) for values in log[list(segment_by)].to_dict("records")]
    publishers = {}
    for name, rows in log.groupby("adexchange"):
        segment, keys = pd.factorize(rows["key"], sort=True)
        publishers[name] = make_cells(keys, rows["day"], segment, rows["payprice"].astype(float))
    return publishers


def read_volumes(folder: Path) -> dict[int, Cells]:
    """The daily impressions, with each site as a publisher and each device class as a segment."""
    volumes = pd.read_csv(folder / "daily_volumes.csv")
    volumes["day"] = volumes["date"].map(lambda text: date.fromisoformat(text).toordinal())
    sites = {}
    for site, rows in volumes.groupby("site_id"):
        segment, devices = pd.factorize(rows["device_category_id"], sort=True)
        keys = [f"device={device}" for device in devices]
        sites[site] = make_cells(keys, rows["day"], segment, 0, np.inf, rows["impressions"])
    return sites


def daily_counts(cells: Cells, day: date) -> Floats:
    """Each segment's auctions on one day."""
    on_day = cells.day == day.toordinal()
    return np.bincount(cells.segment[on_day], cells.auctions[on_day], len(cells.segments))


def cdf_at(prices: Floats, probability: Floats, points: Floats) -> Floats:
    """Each row's chance of a price up to each of ``points``."""
    return probability @ (prices[:, None] <= points)

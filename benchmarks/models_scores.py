"""Scores the landscapes and the supply forecast on real data, beside the usual baselines."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from pathlib import Path

import numpy as np
from scipy.special import ndtr, ndtri

from benchmarks.markdown import print_table
from benchmarks.models_data import REAL_DATA, cdf_at, daily_counts, read_auctions, read_volumes
from repbid.arrays import Floats
from repbid.forecast.landscape import fit_landscapes
from repbid.forecast.supply import forecast_supply
from repbid.model.histogram import Cells
from repbid.settings.models import LandscapeSettings, SupplySettings

DENSE, SPARSE = ("slotwidth", "slotvisibility"), ("domain", "slotwidth", "region")
POINTS = np.arange(301.0)
TEST_PRICES = date(2013, 6, 11), date(2013, 6, 13)
TEST_VOLUMES = date(2019, 6, 15), date(2019, 7, 1)
EARLY_VOLUMES = date(2019, 6, 8), date(2019, 6, 15)
LEVELS = 0.8, 0.9, 0.95


def price_scores(
    folder: Path, segment_by: Sequence[str], days: tuple[date, date] = TEST_PRICES
) -> dict[str, float]:
    """The mean CRPS over the auctions in ``[days[0], days[1])``, of fits to the days before."""
    totals: dict[str, float] = defaultdict(float)
    auctions = 0
    for cells in read_auctions(folder, segment_by).values():
        held = (cells.day >= days[0].toordinal()) & (cells.day < days[1].toordinal())
        outcome = cells.low[held, None] <= POINTS
        auctions += held.sum()
        for name, cdf in _price_forecasts(cells, days[0]):
            totals[name] += ((cdf[cells.segment[held]] - outcome) ** 2).sum()
    return {name: total / auctions for name, total in totals.items()}


def _price_forecasts(cells: Cells, day: date) -> Iterator[tuple[str, Floats]]:
    past = cells.day < day.toordinal()
    counts = np.zeros((len(cells.segments), len(POINTS)))
    np.add.at(counts, (cells.segment[past], cells.low[past].astype(int)), 1)
    size, pooled = counts.sum(1, keepdims=True), counts.sum(0) / counts.sum()
    own = np.where(size > 0, counts / np.maximum(size, 1), pooled)
    yield "pooled", np.broadcast_to(pooled.cumsum(), counts.shape)
    yield "histogram", own.cumsum(1)
    yield "log-normal", _lognormal(np.where(size > 1, own, pooled))
    yield "histogram + 2 pooled", ((counts + 2 * pooled) / (size + 2)).cumsum(1)
    for name, model in (("repbid, lognormal", "lognormal"), ("repbid", "histogram")):
        fit = fit_landscapes(cells, day, LandscapeSettings(model=model))
        yield name, cdf_at(fit.prices, fit.probability, POINTS)


def _lognormal(probability: Floats) -> Floats:
    logs = np.log(np.maximum(POINTS, 1))
    mu = probability @ logs
    sigma = np.sqrt(np.maximum(probability @ logs**2 - mu**2, 1e-12))
    return ndtr((np.log(POINTS + 0.5) - mu[:, None]) / sigma[:, None])


def volume_scores(folder: Path, days: tuple[date, date] = TEST_VOLUMES) -> dict[str, float]:
    """Each method's next-day absolute errors over the actuals, for the days in ``[days[0], days[1])``."""
    errors: dict[str, float] = defaultdict(float)
    total = 0.0
    for cells in read_volumes(folder).values():
        for day in _days(*days):
            actual, *past = (daily_counts(cells, day - timedelta(back)) for back in range(15))
            methods = {
                "yesterday": past[0],
                "mean of 7 days": np.mean(past[:7], 0),
                "same day last week": past[6],
                "mean of two same weekdays": (past[6] + past[13]) / 2 if past[13].any() else past[6],
                "repbid": forecast_supply(cells, day, 1, SupplySettings()).mean[:, 0],
            }
            total += actual.sum()
            for name, mean in methods.items():
                errors[name] += np.abs(mean - actual).sum()
    return {name: error / total for name, error in errors.items()}


def flight_scores(folder: Path, length: int) -> dict[str, float]:
    """The mean relative error in a site's total over a flight, and how often each lower bound held."""
    rows = []
    for cells in read_volumes(folder).values():
        for day in _days(EARLY_VOLUMES[0], TEST_VOLUMES[1] - timedelta(length - 1)):
            forecast = forecast_supply(cells, day, length, SupplySettings())
            mean, actual = forecast.mean.sum(1), cells.between(day, day + timedelta(length)).auctions.sum()
            error = forecast.risk(len(mean)).error(mean[:, None], forecast.mean.sum(0, keepdims=True))[0]
            held = {
                f"{level:.0%} bound held": actual >= mean.sum() * np.exp(-ndtri(level) * error)
                for level in LEVELS
            }
            rows.append({"error": abs(mean.sum() / actual - 1), **held})
    return {name: float(np.mean([row[name] for row in rows])) for name in rows[0]}


def _days(first: date, stop: date) -> list[date]:
    return [first + timedelta(ahead) for ahead in range((stop - first).days)]


def _print_table(title: str, columns: dict[str, dict[str, float]], style: str) -> None:
    names = next(iter(columns.values()))
    rows = ([name, *(format(column[name], style) for column in columns.values())] for name in names)
    print_table(title, ["", *columns], rows)


def main(quick: bool = False) -> None:
    """Print the scores on the usual tasks and, unless ``quick``, on other days and segments."""
    if not REAL_DATA.is_dir():
        print("Skipped: the real data are read from ../shared/data, which is absent.")
        return
    prices = {"Dense": price_scores(REAL_DATA, DENSE), "Sparse": price_scores(REAL_DATA, SPARSE)}
    volumes = {"15-30 June": volume_scores(REAL_DATA)}
    if not quick:
        prices["Sparse, from one day"] = price_scores(REAL_DATA, SPARSE, (date(2013, 6, 7), date(2013, 6, 9)))
        prices["Slot"] = price_scores(REAL_DATA, ["slotid"])
        prices["Format, height, region"] = price_scores(REAL_DATA, ["slotformat", "slotheight", "region"])
        volumes["8-14 June"] = volume_scores(REAL_DATA, EARLY_VOLUMES)
    _print_table("Mean CRPS", prices, ".2f")
    _print_table("Next-day volume error", volumes, ".3f")
    if not quick:
        _print_table(
            "Whole flights", {f"{days}-day": flight_scores(REAL_DATA, days) for days in (1, 7, 14)}, ".0%"
        )


if __name__ == "__main__":
    main()

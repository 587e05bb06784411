"""Scores the landscapes and the supply forecast on real data, beside the usual baselines."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from pathlib import Path

import numpy as np
from scipy.special import ndtr

from benchmarks.models_data import REAL_DATA, cdf_at, daily_counts, read_auctions, read_volumes
from repbid.arrays import Floats
from repbid.cells import Cells
from repbid.landscape import fit_landscapes
from repbid.settings.models import LandscapeSettings, SupplySettings
from repbid.supply import forecast_supply

DENSE, SPARSE = ("slotwidth", "slotvisibility"), ("domain", "slotwidth", "region")
POINTS = np.arange(301.0)
TEST_PRICES = date(2013, 6, 11), date(2013, 6, 13)
TEST_VOLUMES = date(2019, 6, 15), date(2019, 7, 1)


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


def volume_scores(
    folder: Path, days: tuple[date, date] = TEST_VOLUMES
) -> tuple[dict[str, float], dict[float, float]]:
    """Next-day absolute error over actuals for each method, and how often each lower bound held."""
    errors: dict[str, float] = defaultdict(float)
    held: dict[float, list[bool]] = defaultdict(list)
    total = 0.0
    for cells in read_volumes(folder).values():
        for ahead in range((days[1] - days[0]).days):
            day = days[0] + timedelta(ahead)
            actual, *past = (daily_counts(cells, day - timedelta(back)) for back in range(15))
            forecast = forecast_supply(cells, day, 1, SupplySettings())
            methods = {
                "yesterday": past[0],
                "mean of 7 days": np.mean(past[:7], 0),
                "same day last week": past[6],
                "mean of two same weekdays": (past[6] + past[13]) / 2,
                "repbid": forecast.mean[:, 0],
            }
            total += actual.sum()
            for name, mean in methods.items():
                errors[name] += np.abs(mean - actual).sum()
            for confidence in (0.8, 0.9, 0.95):
                held[confidence].append(
                    actual.sum() >= forecast.mean[:, 0] @ forecast.lower_factor(confidence)
                )
    return {name: error / total for name, error in errors.items()}, {
        c: float(np.mean(h)) for c, h in held.items()
    }


def main(quick: bool = False) -> None:
    """Print both tables. They take a few seconds, so ``quick`` changes nothing."""
    if not REAL_DATA.is_dir():
        print("Skipped: the real data are read from ../shared/data, which is absent.")
        return
    dense, sparse = price_scores(REAL_DATA, DENSE), price_scores(REAL_DATA, SPARSE)
    print(f"{'Mean CRPS':28}{'dense':>8}{'sparse':>8}")
    for name in dense:
        print(f"{name:28}{dense[name]:8.2f}{sparse[name]:8.2f}")
    errors, held = volume_scores(REAL_DATA)
    print(f"\n{'Next-day volume':28}{'error':>8}")
    for name, error in errors.items():
        print(f"{name:28}{error:8.3f}")
    print(
        "\n" + "; ".join(f"the {level:.0%} lower bound held on {share:.0%}" for level, share in held.items())
    )


if __name__ == "__main__":
    main()

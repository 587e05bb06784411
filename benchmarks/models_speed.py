"""Times the fits on generated publishers, beside a plain pandas histogram and beside lifelines."""

import time
import tracemalloc
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from functools import partial

import numpy as np
import pandas as pd
from lifelines import KaplanMeierFitter

from benchmarks.delivery_long_books import SETTINGS
from benchmarks.markdown import print_table
from benchmarks.models_data import make_cells
from repbid.forecast import fit_forecast, update_forecast
from repbid.forecast.landscape import fit_landscapes
from repbid.model.histogram import Cells, HourlyCounts
from repbid.model.segment import segment_key
from repbid.planning import PublisherInputs
from repbid.settings.models import LandscapeSettings

DAY = date(2026, 6, 29)
#: Segments, cells in the 14 days of the lookback, and which prices are hidden.
CASES = (
    (10, 5_000, "none"),
    (100, 50_000, "none"),
    (100, 50_000, "wins"),
    (100, 50_000, "both"),
    (20_000, 2_000_000, "none"),
    (20_000, 2_000_000, "wins"),
    (20_000, 2_000_000, "both"),
    (100_000, 5_000_000, "none"),
)
WHOLE_CASES = (10, 5_000), (100, 50_000), (20_000, 2_000_000)
#: lifelines is timed on this many segments, and scaled to all of them.
PEER_SEGMENTS = 10


def publisher(segments: int, cells: int, hidden: str = "none") -> Cells:
    """Log-normal prices that depend on three attributes. Each cell has a mean price of its own."""
    rng = np.random.default_rng(0)
    index = np.arange(segments)
    values = {"device": index % 3, "region": index // 3 % 20, "site": index // 60}
    keys = [segment_key({name: f"{code[i]:05d}" for name, code in values.items()}) for i in index]
    level = sum(rng.normal(0, 0.3, code.max() + 1)[code] for code in values.values())[np.argsort(keys)]
    size = rng.lognormal(0, 1, segments)
    segment = np.sort(rng.choice(segments, cells, p=size / size.sum()))
    price, bid = np.exp(level[segment] + rng.normal(0, 0.7, (2, cells)))
    won = (price < bid) & (hidden != "none")
    lost = ~won & (hidden == "both") & (rng.random(cells) < 0.9)
    low = np.where(won, 0, np.where(lost, bid, price))
    high = np.where(won, bid, np.where(lost, np.inf, price))
    day = DAY.toordinal() - rng.integers(1, 15, cells)
    return make_cells(sorted(keys), day, segment, low, high, rng.geometric(0.1, cells))


def plain_histograms(cells: Cells) -> pd.DataFrame:
    """Counts in 256 quantile bins for each segment: no bounds, no borrowing, no tuning."""
    bins = pd.qcut(cells.low, 256, labels=False, duplicates="drop")
    return pd.Series(cells.auctions).groupby([cells.segment, bins]).sum().unstack(fill_value=0)


def kaplan_meier(cells: Cells) -> None:
    """lifelines' estimate of the first segments, one at a time."""
    for segment in range(PEER_SEGMENTS):
        rows = slice(*np.searchsorted(cells.segment, [segment, segment + 1]))
        price, seen = cells.high[rows], cells.low[rows] == cells.high[rows]
        KaplanMeierFitter().fit_left_censoring(price, seen, weights=cells.auctions[rows])


def seconds(call: Callable[[], object]) -> float:
    """The least CPU time of as many calls as fit in half a second."""
    times: list[float] = []
    while sum(times) < 0.5:
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def peak_megabytes(call: Callable[[], object]) -> float:
    """The most memory that a call holds at once, its result included."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def with_hours(cells: Cells) -> Cells:
    """Put each of the cells, whose prices are all known, in a random hour."""
    hour = np.random.default_rng(0).integers(24, size=len(cells.day))
    shape = DAY.toordinal(), len(cells.segments), 24
    keys, entry = np.unique(
        np.ravel_multi_index((cells.day, cells.segment, hour), shape), return_inverse=True
    )
    auctions, logs = (np.bincount(entry, cells.auctions * value) for value in (1, np.log(cells.low)))
    return replace(cells, hourly=HourlyCounts(*np.unravel_index(keys, shape), auctions, auctions, logs))


def _whole_forecast_row(segments: int, size: int) -> list[str]:
    # The last day of the cells is the planned one, so that a replan has something to learn from.
    day, cells = DAY - timedelta(1), with_hours(publisher(segments, size))
    inputs = PublisherInputs("", cells, as_of=datetime.combine(day, datetime.max.time(), UTC))
    fit = partial(fit_forecast, inputs, day, SETTINGS)
    forecast = fit()
    calls = (
        partial(fit_landscapes, cells, day, SETTINGS.landscape),
        fit,
        lambda: update_forecast(forecast, inputs, SETTINGS).probability,
    )
    return [
        f"{segments:,}",
        f"{size:,}",
        *(f"{seconds(call) * 1e3:,.0f}" for call in calls),
        f"{peak_megabytes(fit):,.0f}",
    ]


def print_whole_forecast(cases: Sequence[tuple[int, int]]) -> None:
    """Print what hours, traffic and drift add to the landscapes, and what a replan's update costs."""
    header = ["Segments", "Cells", "Landscapes, ms", "Whole fit, ms", "Update, ms", "Peak MB of the fit"]
    print_table("The whole forecast", header, (_whole_forecast_row(*case) for case in cases))


def _row(segments: int, size: int, hidden: str) -> list[str]:
    cells = publisher(segments, size, hidden)
    fit = partial(fit_landscapes, cells, DAY, LandscapeSettings())
    if hidden == "wins":
        name, peer = "lifelines", seconds(partial(kaplan_meier, cells)) * segments / PEER_SEGMENTS
    else:
        name, peer = "pandas", seconds(partial(plain_histograms, cells))
    own = seconds(fit)
    costs = (
        f"{own * 1e3:,.0f}",
        f"{peak_megabytes(fit):,.0f}",
        name,
        f"{own / peer:.2f}",
    )
    return [f"{segments:,}", f"{size:,}", hidden, *costs]


def main(quick: bool = False) -> None:
    """Print CPU time and memory for each size of publisher and kind of log."""
    header = [
        "Segments",
        "Cells",
        "Hidden",
        "Landscapes, ms",
        "Peak MB",
        "Peer",
        "Time over peer's",
    ]
    print_table("Fitting one publisher", header, (_row(*case) for case in (CASES[1:3] if quick else CASES)))
    print_whole_forecast(WHOLE_CASES[:1] if quick else WHOLE_CASES)


if __name__ == "__main__":
    main()

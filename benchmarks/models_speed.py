"""Times the fits on generated publishers, beside a plain pandas histogram and beside lifelines."""

import time
import tracemalloc
from collections.abc import Callable
from datetime import date
from functools import partial

import numpy as np
import pandas as pd
from lifelines import KaplanMeierFitter

from benchmarks.markdown import print_table
from benchmarks.models_data import make_cells
from repbid.forecast.landscape import fit_landscapes
from repbid.forecast.supply import collapse, forecast_supply
from repbid.model.histogram import Cells
from repbid.model.segment import segment_key
from repbid.settings.models import LandscapeSettings, SupplySettings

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


def _supply(cells: Cells) -> None:
    collapse(cells, DAY, SupplySettings())
    forecast_supply(cells, DAY, 28, SupplySettings())


def _row(segments: int, size: int, hidden: str) -> list[str]:
    cells = publisher(segments, size, hidden)
    fit = partial(fit_landscapes, cells, DAY, LandscapeSettings())
    if hidden == "wins":
        name, peer = "lifelines", seconds(partial(kaplan_meier, cells)) * segments / PEER_SEGMENTS
    else:
        name, peer = "pandas", seconds(partial(plain_histograms, cells))
    own, supply = seconds(fit), seconds(partial(_supply, cells))
    costs = (
        f"{own * 1e3:,.0f}",
        f"{peak_megabytes(fit):,.0f}",
        name,
        f"{own / peer:.2f}",
        f"{supply * 1e3:,.1f}",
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
        "Supply, ms",
    ]
    print_table("Fitting one publisher", header, (_row(*case) for case in (CASES[1:3] if quick else CASES)))


if __name__ == "__main__":
    main()

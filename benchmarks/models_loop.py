"""Feeds the landscapes their own logs, in which the publisher's wins hide the outside price."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from benchmarks.models_data import REAL_DATA, cdf_at, make_cells
from repbid.arrays import Floats
from repbid.cells import Cells
from repbid.landscape import Landscapes, fit_landscapes
from repbid.settings.models import LandscapeSettings

FIRST_DAY = date(2026, 6, 1)
#: What is logged for auctions with these outside prices and own bids: the bounds ``low`` and ``high``.
Logger = Callable[[Floats, Floats], tuple[Floats, Floats]]
#: Draws a segment's own bids, given the day's fit. A bid of 0 is no bid.
Strategy = Callable[[Landscapes, int, int, np.random.Generator], Floats]


def wins_hidden(price: Floats, bid: Floats) -> tuple[Floats, Floats]:
    """A win is logged with ``price_below``."""
    return np.where(price < bid, 0, price), np.maximum(price, bid)


def all_hidden(price: Floats, bid: Floats) -> tuple[Floats, Floats]:
    """A loss has only ``price_above``, too. Prices are seen only where no bid was placed."""
    lost = (price >= bid) & (bid > 0)
    low, high = wins_hidden(price, bid)
    return np.where(lost, bid, low), np.where(lost, np.inf, high)


def wins_dropped(price: Floats, bid: Floats) -> tuple[Floats, Floats]:
    """The mistake of fitting only the prices that were seen."""
    return np.where(price < bid, 0, price), np.where(price < bid, np.inf, price)


@dataclass(frozen=True)
class CoinAndUniform:
    """The paper's strategy, with a range that follows the day's fit, so that errors feed back."""

    stay_out: float
    quantiles: tuple[float, float] = (0.2, 0.7)

    def __call__(self, fit: Landscapes, segment: int, count: int, rng: np.random.Generator) -> Floats:
        low, high = fit.prices[np.searchsorted(fit.probability[segment].cumsum(), self.quantiles)]
        return rng.uniform(low, high, count) * (rng.random(count) >= self.stay_out)


@dataclass(frozen=True)
class Market:
    """True landscapes that never change."""

    prices: Floats
    probability: Floats
    auctions: int  #: For each segment and day.

    def errors(self, fit: Landscapes) -> tuple[float, float]:
        """Over the segments: the largest error in a CDF, and the mean relative error in the mean price."""
        # Just above each true price, for a bin's mean is rounded.
        gap = cdf_at(fit.prices, fit.probability, self.prices * (1 + 1e-9)) - self.probability.cumsum(1)
        return float(np.abs(gap).max()), float((fit.mean_cpm / (self.probability @ self.prices)).mean() - 1)


def closed_loop(
    market: Market, strategy: Strategy, logger: Logger, days: int = 30, seed: int = 0
) -> Iterator[Landscapes]:
    """The fit after one day with no bids, and then after each of ``days`` days of bidding on the last fit."""
    rng, settings = np.random.default_rng(seed), LandscapeSettings()
    logs: list[pd.DataFrame] = []
    fit = None
    for day in (FIRST_DAY + timedelta(count) for count in range(days + 1)):
        rows = []
        for segment, probability in enumerate(market.probability):
            price = rng.choice(market.prices, market.auctions, p=probability)
            bid = 0 * price if fit is None else strategy(fit, segment, market.auctions, rng)
            # Rounding a bid up to the next price that occurs changes no outcome, and keeps the cells few.
            rounded = np.append(market.prices, 2 * market.prices[-1])[np.searchsorted(market.prices, bid)]
            low, high = logger(price, rounded * (bid > 0))
            rows.append(pd.DataFrame({"day": day.toordinal(), "segment": segment, "low": low, "high": high}))
        logs.append(pd.concat(rows).value_counts(sort=False).reset_index(name="auctions"))
        fit = fit_landscapes(_cells(logs[-settings.lookback_days :]), day + timedelta(1), settings)
        yield fit


def _cells(logs: list[pd.DataFrame]) -> Cells:
    rows = pd.concat(logs)
    keys = [f"site={segment:03d}" for segment in range(rows["segment"].max() + 1)]
    return make_cells(keys, *(rows[name] for name in ("day", "segment", "low", "high", "auctions")))


def real_market(auctions: int) -> Market:
    """iPinYou's nine campaigns, as nine segments."""
    counts = pd.read_csv(REAL_DATA / "ipinyou_histograms.csv")
    table = counts.pivot_table("count", "campaign", "price", "sum", 0)
    return Market(table.columns.to_numpy(float), table.div(table.sum(axis=1), axis=0).to_numpy(), auctions)


def main(quick: bool = False) -> None:
    """Print the error of the fits as their own logs replace the first day's."""
    if not REAL_DATA.is_dir():
        print("Skipped: the real data are read from ../shared/data, which is absent.")
        return
    market, days = real_market(2_000 if quick else 20_000), 15 if quick else 30
    print(
        f"| Logs | Auctions with no own bid | CDF error, day {days // 2} | Day {days} | Mean price | Flagged |"
    )
    print("|---|--:|--:|--:|--:|--:|")
    for name, logger, stay_out in (
        ("Every price", wins_hidden, 1.0),
        ("Wins hidden", wins_hidden, 0.3),
        ("Wins hidden", wins_hidden, 0.01),
        ("Wins hidden", wins_hidden, 0.0),
        ("Wins and losses hidden", all_hidden, 0.01),
        ("Wins dropped, for comparison", wins_dropped, 0.01),
    ):
        fits = list(closed_loop(market, CoinAndUniform(stay_out), logger, days))
        (halfway, _), (last, bias) = market.errors(fits[days // 2]), market.errors(fits[-1])
        flagged = f"{fits[-1].assumed.sum()} of {len(fits[-1].assumed)}"
        print(f"| {name} | {stay_out:.0%} | {halfway:.3f} | {last:.3f} | {bias:+.1%} | {flagged} |")


if __name__ == "__main__":
    main()

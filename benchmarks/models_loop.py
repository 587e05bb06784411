"""Feeds the landscapes their own logs, in which the publisher's wins hide the outside price."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
import pandas as pd

from benchmarks.markdown import print_table
from benchmarks.models_data import REAL_DATA, cdf_at, make_cells
from repbid.arrays import Floats
from repbid.contracts import Contract
from repbid.forecast.landscape import Landscapes, fit_landscapes
from repbid.model.histogram import Cells
from repbid.model.segment import segment_values
from repbid.planning import PublisherInputs, plan_publisher
from repbid.serving import Bidder
from repbid.settings import Settings
from repbid.settings.models import LandscapeSettings
from repbid.settings.plan import PlanSettings

FIRST_DAY = date(2026, 6, 1)
#: What is logged for auctions with these outside prices and own bids: the bounds ``low`` and ``high``.
Logger = Callable[[Floats, Floats], tuple[Floats, Floats]]
#: Gives the (segments, auctions) own bids of a day, from the logs before it. A bid of 0 is no bid.
Strategy = Callable[[Cells, date, int, np.random.Generator], Floats]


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

    def __call__(self, cells: Cells, day: date, count: int, rng: np.random.Generator) -> Floats:
        fit = fit_landscapes(cells, day, LandscapeSettings())
        low, high = (fit.prices[(fit.probability.cumsum(1) < q).sum(1), None] for q in self.quantiles)
        shape = len(low), count
        return rng.uniform(low, high, shape) * (rng.random(shape) >= self.stay_out)


@dataclass(frozen=True)
class Planner:
    """The real plan and the real bidder, for three contracts that want 60% of the auctions, cheaply."""

    mean_price: float
    explore: float = PlanSettings().explore

    def __call__(self, cells: Cells, day: date, count: int, rng: np.random.Generator) -> Floats:
        logs = {"path": "unused", "segment_by": ["site"], "columns": {"price_below": "bid"}}
        places = {"contracts": {"path": "unused"}, "output": {"path": "unused"}}
        settings = Settings.model_validate({"logs": logs, "plan": {"explore": self.explore}, **places})
        sites = np.repeat([segment_values(key)["site"] for key in cells.segments], count)
        contracts = tuple(
            Contract(str(share), "news", day, day, round(share * len(sites)), target * self.mean_price)
            for share, target in ((0.3, 0.45), (0.2, 0.6), (0.1, 0.8))
        )
        rows = plan_publisher(PublisherInputs("news", cells, contracts), day, settings).bid_tables
        bids = Bidder.from_table(rows, day, seed=int(rng.integers(1 << 32))).bid_batch(
            "news", {"site": sites}
        )
        return np.nan_to_num(bids.bid_cpm).reshape(-1, count)


@dataclass(frozen=True)
class TruePrices:
    """True landscapes that never change."""

    prices: Floats
    probability: Floats
    auctions: int  #: For each segment and day.

    @property
    def mean_price(self) -> float:
        """Over all segments."""
        return float((self.probability @ self.prices).mean())

    def errors(self, fit: Landscapes) -> tuple[float, float]:
        """Over the segments: the largest error in a CDF, and the mean relative error in the mean price."""
        # Just above each true price, for a bin's mean is rounded.
        gap = cdf_at(fit.prices, fit.probability, self.prices * (1 + 1e-9)) - self.probability.cumsum(1)
        return float(np.abs(gap).max()), float((fit.mean_cpm / (self.probability @ self.prices)).mean() - 1)


def closed_loop(
    truth: TruePrices, strategy: Strategy, logger: Logger, days: int = 30, seed: int = 0
) -> Iterator[Landscapes]:
    """The fit after one day with no bids, and then after each of ``days`` days of bidding."""
    rng, settings = np.random.default_rng(seed), LandscapeSettings()
    logs: list[pd.DataFrame] = []
    segment = np.repeat(np.arange(len(truth.probability)), truth.auctions)
    # Rounding a bid up to the next price that occurs changes no outcome, and keeps the cells few.
    ticks = np.append(truth.prices, 2 * truth.prices[-1])
    for day in (FIRST_DAY + timedelta(count) for count in range(days + 1)):
        price = np.concatenate([rng.choice(truth.prices, truth.auctions, p=p) for p in truth.probability])
        bid = strategy(_cells(logs), day, truth.auctions, rng).ravel() if logs else 0 * price
        low, high = logger(price, ticks[np.searchsorted(truth.prices, bid)] * (bid > 0))
        rows = pd.DataFrame({"day": day.toordinal(), "segment": segment, "low": low, "high": high})
        logs.append(rows.value_counts(sort=False).reset_index(name="auctions"))
        yield fit_landscapes(_cells(logs), day + timedelta(1), settings)


def _cells(logs: list[pd.DataFrame]) -> Cells:
    rows = pd.concat(logs)
    keys = [f"site={segment:03d}" for segment in range(rows["segment"].max() + 1)]
    return make_cells(keys, *(rows[name] for name in ("day", "segment", "low", "high", "auctions")))


def real_market(auctions: int) -> TruePrices:
    """iPinYou's nine campaigns, as nine segments."""
    counts = pd.read_csv(REAL_DATA / "ipinyou_histograms.csv")
    table = counts.pivot_table("count", "campaign", "price", "sum", 0)
    return TruePrices(
        table.columns.to_numpy(float), table.div(table.sum(axis=1), axis=0).to_numpy(), auctions
    )


def main(quick: bool = False) -> None:
    """Print the error of the fits as their own logs replace the first day's."""
    if not REAL_DATA.is_dir():
        print("Skipped: the real data are read from ../shared/data, which is absent.")
        return
    truth, days = real_market(2_000 if quick else 20_000), 4 if quick else 30
    planner, rows = Planner(truth.mean_price), []
    for name, logger, strategy in (
        ("Every price, for comparison", wins_hidden, CoinAndUniform(stay_out=1)),
        ("Wins hidden", wins_hidden, planner),
        ("Wins hidden, explore = 0", wins_hidden, replace(planner, explore=0)),
        ("Wins and losses hidden", all_hidden, planner),
        ("Wins dropped, for comparison", wins_dropped, planner),
    ):
        fits = list(closed_loop(truth, strategy, logger, days))
        (halfway, _), (last, bias) = truth.errors(fits[days // 2]), truth.errors(fits[-1])
        hidden, flagged = fits[-1].censored_share.mean(), fits[-1].assumed.sum()
        rows.append([name, f"{hidden:.0%}", f"{halfway:.3f}", f"{last:.3f}", f"{bias:+.1%}", flagged])
    header = [
        "Logs",
        "Hidden",
        f"CDF error, day {days // 2}",
        f"Day {days}",
        "Error in mean price",
        "Flagged",
    ]
    print_table("Landscapes fed their own logs", header, rows)


if __name__ == "__main__":
    main()

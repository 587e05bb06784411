"""Keeps each method's results for one publisher, and turns them into the backtest's rows."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from repbid.arrays import Bools, Floats, Ints, ratio
from repbid.backtesting.auctions import Auctions, Wins
from repbid.model.contract import Contract
from repbid.model.histogram import Cells
from repbid.model.targeting import eligibility

#: A contract is on pace on a day that it ends within this part of its goal from the even line.
PACE_BAND = 0.12
_MOST_BINS = 400


@dataclass(frozen=True)
class Traffic:
    """One replayed day."""

    eligible: csr_array  #: (segments, contracts), for the contracts in flight.
    auctions: csr_array  #: (segments, price bins)
    revenue: float  #: With no contracts at all.


class Field:
    """What all methods face: the contracts, their delivery before the first day, and the traffic."""

    def __init__(
        self, publisher: str, contracts: tuple[Contract, ...], start: date, end: date, cells: Cells
    ) -> None:
        self.publisher, self.contracts = publisher, contracts
        self.days = [start + timedelta(offset) for offset in range((end - start).days + 1)]
        self.first = np.array([(contract.start_date - start).days for contract in contracts], np.int64)
        self.stop = np.array([(contract.end_date - start).days + 1 for contract in contracts], np.int64)
        offsets = np.arange(len(self.days))
        self.live: Bools = (offsets >= self.first[:, None]) & (offsets < self.stop[:, None])
        self.goal = np.array([contract.impressions for contract in contracts], float)
        self.target = np.array([np.nan if c.target_cpm is None else c.target_cpm for c in contracts], float)
        self.delivered, self.priced, self.spend = np.zeros((3, len(contracts)))
        self.edges = _price_edges(cells.between(start, end + timedelta(1)))
        self.traffic: list[Traffic] = []
        self.volume, self.value = np.zeros((2, len(self.edges) + 1))
        self.market_mix = np.zeros((len(contracts), len(self.volume)))
        self.market_value = np.zeros(len(contracts))

    def bin(self, price: Floats) -> Ints:
        """The price bin of each price."""
        return self.edges.searchsorted(price, "right")

    def add_day(self, auctions: Auctions) -> None:
        """Take in the next day's traffic."""
        eligible = eligibility([contract.targeting for contract in self.contracts], auctions.segments)
        eligible = csr_array(eligible * self.live[:, len(self.traffic)])
        eligible.eliminate_zeros()
        bins, value = self.bin(auctions.price), auctions.weight * auctions.price
        shape = len(auctions.segments), len(self.volume)
        counts = csr_array((auctions.weight, (auctions.segment, bins)), shape)
        self.traffic.append(Traffic(eligible, counts, value.sum() / 1000))
        self.volume += np.bincount(bins, auctions.weight, shape[1])
        self.value += np.bincount(bins, value, shape[1])
        self.market_mix += (eligible.T @ counts).toarray()
        self.market_value += eligible.T @ np.bincount(auctions.segment, value, shape[0])


class Score:
    """One method's wins. Spend is in currency."""

    def __init__(self, method: str, field: Field) -> None:
        self.method, self.field = method, field
        self.impressions, self.spend = np.zeros((2, *field.live.shape))
        self.mix = np.zeros(field.market_mix.shape)
        self.unplanned_days = 0

    def add(self, offset: int, wins: Wins) -> None:
        """Record the wins of day ``offset`` among the contracts then in flight."""
        live = np.flatnonzero(self.field.live[:, offset])
        self.impressions[live, offset], self.spend[live, offset] = wins.totals(len(live))
        np.add.at(self.mix, (live[wins.contract], self.field.bin(wins.price)), wins.impressions)

    def days(self) -> pd.DataFrame:
        """A row for each contract and day of its flight."""
        field = self.field
        contract, offset = np.nonzero(field.live)
        return self._frame(
            contract_id=[field.contracts[j].contract_id for j in contract],
            day=[field.days[k] for k in offset],
            impressions=self.impressions[field.live],
            spend=self.spend[field.live],
            delivered=self._running_total()[field.live],
            even_line=self._even_line()[field.live],
        )

    def contracts(self) -> pd.DataFrame:
        """A row for each contract."""
        field, running, line = self.field, self._running_total(), self._even_line()
        on_pace = field.live & (abs(running - line) <= PACE_BAND * field.goal[:, None])
        won = self.impressions.sum(axis=1)
        cumulative = (
            _over(mix.cumsum(axis=1), mix.sum(axis=1)[:, None]) for mix in (self.mix, field.market_mix)
        )
        return self._frame(
            contract_id=[contract.contract_id for contract in field.contracts],
            complete=field.stop <= len(field.days),
            goal=field.goal,
            due=line[:, -1],
            delivered=running[:, -1],
            delivery=_over(running[:, -1], line[:, -1]),
            on_pace=_over(on_pace.sum(axis=1), field.live.sum(axis=1)),
            target_cpm=field.target,
            mean_cpm=_over(field.spend + 1000 * self.spend.sum(axis=1), field.priced + won),
            market_cpm=_over(field.market_value, field.market_mix.sum(axis=1)),
            distance=abs(np.subtract(*cumulative)).max(axis=1),
        )

    def publisher(self) -> pd.DataFrame:
        """One row."""
        market, due = sum(traffic.revenue for traffic in self.field.traffic), self._even_line()[:, -1]
        spot, met = max(market - self.spend.sum(), 0.0), np.minimum(self._running_total()[:, -1], due)
        return self._frame(
            auctions=[self.field.volume.sum()],
            impressions=[self.impressions.sum()],
            delivery=[met.sum() / due.sum() if due.any() else np.nan],
            market_revenue=[market],
            spot_revenue=[spot],
            spot_kept=[spot / market if market else np.nan],
            unplanned_days=[self.unplanned_days],
        )

    def _frame(self, **columns: object) -> pd.DataFrame:
        return pd.DataFrame({"method": self.method, "publisher": self.field.publisher, **columns})

    def _running_total(self) -> Floats:
        return (self.field.delivered[:, None] + self.impressions.cumsum(axis=1)).round(6)

    def _even_line(self) -> Floats:
        field = self.field
        elapsed = np.arange(1, len(field.days) + 1) - field.first[:, None]
        return field.goal[:, None] * np.clip(elapsed / (field.stop - field.first)[:, None], 0, 1)


def _over(above: Floats, below: Floats) -> Floats:
    return ratio(above, below, np.nan)


def _price_edges(cells: Cells) -> Floats:
    """Lower edges of the bins in which mixes are compared: every price, or bins of about equal traffic."""
    prices, index = np.unique(np.where(np.isfinite(cells.high), cells.high, cells.low), return_inverse=True)
    if len(prices) <= _MOST_BINS:
        return prices
    mass = np.cumsum(np.bincount(index, cells.auctions))
    cuts = mass.searchsorted(np.linspace(0, mass[-1], _MOST_BINS // 2, endpoint=False))
    # An edge on each side of a cut keeps a heavy price in a bin of its own.
    return np.unique(prices[np.append(cuts, cuts + 1).clip(max=len(prices) - 1)])

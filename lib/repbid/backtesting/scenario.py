"""What every method faces: a publisher's contracts, their delivery before the first day, and the traffic."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
from scipy.sparse import csr_array, vstack

from repbid.arrays import Bools, Floats, Ints, ratio
from repbid.backtesting.auctions import LoggedAuctions
from repbid.model.contract import OPEN_END, Contract
from repbid.model.histogram import Cells
from repbid.model.schedule import day_window, windows
from repbid.model.targeting import eligibility

_MOST_BINS = 400


@dataclass(frozen=True)
class Traffic:
    """One replayed day. A row is a segment in those hours in which the same contracts may bid."""

    eligible: csr_array  #: (rows, contracts)
    auctions: csr_array  #: (rows, price bins)
    revenue: float  #: With no contracts at all.


class Scenario:
    """Arrays have a row for each contract. Call ``add_day`` for each day in turn."""

    def __init__(
        self, publisher: str, contracts: tuple[Contract, ...], start: date, end: date, cells: Cells, zone: str
    ) -> None:
        self.publisher, self.contracts, self.zone = publisher, contracts, zone
        self.days = [start + timedelta(offset) for offset in range((end - start).days + 1)]
        self.in_flight: Bools = np.array(
            [[c.start_date <= d <= c.end_date for d in self.days] for c in contracts]
        )
        self.active = np.array([contract.active for contract in contracts])
        self.complete = np.array([contract.end_date <= end for contract in contracts])
        #: NaN for a share of voice, as ``share`` is for every other contract.
        self.goal = np.array([np.nan if c.share else c.impressions for c in contracts], float)
        self.share = np.array([contract.share for contract in contracts], float)
        self.target = np.array([contract.target_cpm for contract in contracts], float)
        #: The part of each flight's open time that has passed before the first day, and after each day.
        self.elapsed = np.array([_elapsed(contract, self.days, zone) for contract in contracts])
        #: Before the first day: the impressions, those with a known price, and the sum of those prices.
        self.delivered, self.priced, self.spend = np.zeros((3, len(contracts)))

        self.edges = _price_edges(cells.between(start, end + timedelta(1)))
        self.traffic: list[Traffic] = []
        #: All auctions by price bin, and the sum of their prices.
        self.volume, self.value = np.zeros((2, len(self.edges) + 1))
        #: The auctions on which each contract may bid: by price bin, by local hour and by day.
        self.eligible_by_price = np.zeros((len(contracts), len(self.volume)))
        self.eligible_by_hour = np.zeros((len(contracts), 24))
        self.eligible_by_day = np.zeros(self.in_flight.shape)
        self.eligible_value = np.zeros(len(contracts))

    def bin(self, price: Floats) -> Ints:
        """The price bin of each price."""
        return self.edges.searchsorted(price, "right")

    def stretches(self, day: date) -> tuple[Floats, Bools]:
        """The day, cut wherever a contract opens or closes: each stretch's epoch second, and who is open."""
        spans = [
            (j, start.timestamp(), end.timestamp())
            for j, contract in enumerate(self.contracts)
            for start, end in windows(contract, day, self.zone)
        ]
        midnight, next_midnight = (edge.timestamp() for edge in day_window(day, self.zone))
        edges = {midnight, *(edge for _, start, end in spans for edge in (start, end))}
        starts = np.array(sorted(edges - {next_midnight}))
        is_open = np.zeros((len(starts), len(self.contracts)), bool)
        for j, start, end in spans:
            is_open[slice(*starts.searchsorted([start, end])), j] = True
        return starts, is_open

    def add_day(self, auctions: LoggedAuctions) -> None:
        """Take in the next day's traffic."""
        offset = len(self.traffic)
        starts, is_open = self.stretches(self.days[offset])
        patterns, pattern = np.unique(is_open, axis=0, return_inverse=True)
        targeted = eligibility([contract.targeting for contract in self.contracts], auctions.segments)
        eligible = csr_array(vstack([csr_array(targeted * bidders) for bidders in patterns]))
        eligible.eliminate_zeros()
        stretch = starts.searchsorted(auctions.time, "right") - 1
        row = pattern.ravel()[stretch] * len(auctions.segments) + auctions.segment

        bins, value, rows = self.bin(auctions.price), auctions.weight * auctions.price, eligible.shape[0]
        by_price = csr_array((auctions.weight, (row, bins)), (rows, len(self.volume)))
        by_hour = (eligible.T @ csr_array((auctions.weight, (row, auctions.hour)), (rows, 24))).toarray()
        self.traffic.append(Traffic(eligible, by_price, value.sum() / 1000))
        self.volume += np.bincount(bins, auctions.weight, len(self.volume))
        self.value += np.bincount(bins, value, len(self.volume))
        self.eligible_by_price += (eligible.T @ by_price).toarray()
        self.eligible_by_hour += by_hour
        self.eligible_by_day[:, offset] = by_hour.sum(axis=1)
        self.eligible_value += eligible.T @ np.bincount(row, value, rows)

    def even_line(self) -> Floats:
        """What each contract should have by the end of each day.

        A goal falls due evenly over the flight's open time. A share of voice is due its share of the traffic
        that came. Nothing more falls due to a contract that is not active, or to a goal with no end.
        """
        line = self.goal[:, None] * self.elapsed[:, 1:]
        by_traffic = np.nan_to_num(self.share)[:, None] * self.eligible_by_day.cumsum(axis=1)
        return np.where(np.isnan(line) | ~self.active[:, None], self.delivered[:, None] + by_traffic, line)


def _elapsed(contract: Contract, days: list[date], zone: str) -> Floats:
    if contract.end_date == OPEN_END:
        return np.zeros(len(days) + 1)
    length = (contract.end_date - contract.start_date).days + 1
    passed = ((days[0] - contract.start_date).days + np.arange(len(days) + 1)).clip(0, length)
    if contract.share or not contract.timed:
        return passed / length
    parts = [0.0]
    for day in (contract.start_date + timedelta(offset) for offset in range(length)):
        whole = day_window(day, zone)
        parts.append(
            sum((end - start) / (whole.end - whole.start) for start, end in windows(contract, day, zone))
        )
    open_days = np.cumsum(parts)
    return ratio(open_days[passed], open_days[-1:])


def _price_edges(cells: Cells) -> Floats:
    """Lower edges of the bins in which mixes are compared: every price, or bins of about equal traffic."""
    prices, index = np.unique(np.where(np.isfinite(cells.high), cells.high, cells.low), return_inverse=True)
    if len(prices) <= _MOST_BINS:
        return prices
    mass = np.cumsum(np.bincount(index, cells.auctions))
    cuts = mass.searchsorted(np.linspace(0, mass[-1], _MOST_BINS // 2, endpoint=False))
    # An edge on each side of a cut keeps a heavy price in a bin of its own.
    return np.unique(prices[np.append(cuts, cuts + 1).clip(max=len(prices) - 1)])

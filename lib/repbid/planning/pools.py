"""Pools: the auctions, of any segments and periods, that the same contracts may bid in.

The solver takes each pool as one of its segments. Merging such auctions costs little, because a contract
follows the same curve over price in all of them and meets the same rivals.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from repbid.arrays import Bools, Floats, Ints, ratio, sum_by
from repbid.bidding.ragged import row_numbers
from repbid.forecast import Forecast
from repbid.planning.periods import Period


@dataclass(frozen=True)
class Pools:
    """The pools' supply and prices, and who may bid in them."""

    prices: Floats  #: (K,)
    landscapes: Floats  #: (pools, K)
    supply: Floats  #: (pools,)
    eligible: csr_array  #: (pools, contracts)
    today: Bools  #: Which pools lie in the planned day.
    member: Ints  #: (segments, periods): the pool of each segment in each period.


def pool_by_contracts(forecast: Forecast, eligible: csr_array, periods: Sequence[Period]) -> Pools:
    """Merge across segments and periods, but keep the planned day apart from the later ones."""
    return _pool(forecast, eligible, periods, np.array([[not period.today for period in periods]]))


def pool_by_segment(forecast: Forecast, eligible: csr_array, periods: Sequence[Period]) -> Pools:
    """Merge only within each segment. The pools are in the order of their segments."""
    return _pool(forecast, eligible, periods, np.arange(eligible.shape[0])[:, None])


def _pool(forecast: Forecast, eligible: csr_array, periods: Sequence[Period], group: Ints | Bools) -> Pools:
    """Merge the (segment, period) cells that have the same open contracts and the same ``group``."""
    is_open = np.array([period.open for period in periods], bool).reshape(len(periods), -1)
    # The sum of one random number for each contract identifies a set of contracts.
    marks = eligible @ (np.random.default_rng(0).random(eligible.shape[1]) * is_open).T
    _, first, member = np.unique((group + 1j * marks).ravel(), return_index=True, return_inverse=True)
    member = member.reshape(marks.shape)
    first_segment, first_period = np.divmod(first, len(periods))

    supply, auctions = np.zeros(len(first)), np.zeros((len(first), len(forecast.prices)))
    segments = len(member)
    for pool, period in zip(member.T, periods, strict=True):
        size, probability = forecast.period(period.days, period.hours_or_all)
        supply += sum_by(pool, size, len(first))
        used, row = np.unique(pool, return_inverse=True)
        merge = csr_array((size, (row, np.arange(segments))), (len(used), segments))
        auctions[used] += (merge @ probability).clip(0)

    bidders = csr_array(eligible[first_segment])
    pair_pool = row_numbers(bidders.indptr)
    bidders.data = is_open[first_period[pair_pool], bidders.indices] & (supply[pair_pool] > 0)
    bidders.eliminate_zeros()
    today = np.array([period.today for period in periods])[first_period]
    auctions *= ratio(np.ones(len(supply)), supply)[:, None]
    return Pools(forecast.prices, auctions, supply, bidders, today, member)

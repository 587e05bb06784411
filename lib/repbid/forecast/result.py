"""What a plan expects of one publisher's traffic and prices."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from repbid.arrays import Floats, Ints, ratio
from repbid.forecast.drift import damped_days
from repbid.forecast.errors import Risk
from repbid.forecast.hours import HourlyPrices, HourlyTraffic
from repbid.forecast.hours.clock import HOURS, lengths
from repbid.forecast.landscape import Landscapes
from repbid.forecast.landscape.levels import PriceLevels
from repbid.forecast.landscape.moves import tilt
from repbid.model.contract import Contract
from repbid.model.targeting import eligibility
from repbid.words import some


class PeriodForecast(NamedTuple):
    """The auctions in some hours of some days."""

    supply: Floats  #: (n,)
    probability: Floats  #: (n, K) on ``Forecast.prices``.


@dataclass(frozen=True)
class Today:
    """What a replan knows of the planned day."""

    fit: "Forecast"  #: The forecast before the day began.
    as_of: datetime
    elapsed: Floats  #: (24,) the part of each hour that is past.
    logged: Floats  #: (24,) the part of each hour that the logs cover.
    traffic: Floats  #: (n, 24) the whole day's auctions, as now expected.
    landscapes: Floats  #: (n, K) before ``price_shift``.
    price_shift: Floats  #: (n, 24) what today's logs add to the mean log price.


@dataclass(frozen=True)
class Forecast:
    """A row for each known segment, then one for ``UNSEEN``, which is all there is without traffic.

    Days are counted from the planned day, and hours are those of the local clock.
    """

    day: date
    zone: str
    segments: tuple[str, ...]
    fitted: Landscapes | None  #: None without traffic in the lookback.
    fitted_row: Ints  #: Each segment's row of ``fitted``, or -1 where it takes the pooled prices.
    prices: Floats  #: (K,)
    landscapes: Floats  #: (n, K) the lookback's prices, before drift and the hour's effect.
    levels: PriceLevels
    whole_day: Floats  #: (n,) the auctions of the planned day. The last is the traffic of new segments.
    #: (n, days), with the traffic of new segments added to the rows that stand in for it. In a replan the
    #: first column is what is left of the day.
    supply: Floats
    week: Floats  #: (n, 7) the first week as the logs alone forecast it.
    volume_risk: Risk
    hourly_traffic: HourlyTraffic
    hourly_prices: HourlyPrices
    today: Today | None = None  #: Only in a replan.
    partial_days: tuple[int, ...] = ()  #: The ordinals of days whose logs look incomplete.
    warnings: tuple[str, ...] = ()

    @property
    def known(self) -> tuple[str, ...]:
        """The segments without ``UNSEEN``."""
        return self.segments[:-1]

    @property
    def as_of(self) -> datetime | None:
        """In a replan, the instant from which the day is forecast."""
        return self.today.as_of if self.today else None

    @property
    def hours_past(self) -> float:
        """The hours from the start of the planned day to ``as_of``; 0 without it."""
        return float(self.today.elapsed @ lengths(self.day.toordinal(), self.zone)) if self.today else 0.0

    @property
    def hours_logged(self) -> float:
        """How many hours of the planned day the logs cover."""
        return float(self.today.logged @ lengths(self.day.toordinal(), self.zone)) if self.today else 0.0

    @property
    def hours_known(self) -> bool:
        """Whether the logs have times. If not, all hours are taken to be alike."""
        return self.hourly_traffic.known

    @property
    def price_risk(self) -> Risk:
        """The error in the level of prices, as ``volume_risk`` is that in traffic."""
        return self.levels.risk

    @cached_property
    def probability(self) -> Floats:
        """(n, K): the prices of what is left of the planned day."""
        return self.period([0]).probability

    def hourly_supply(self, offset: int = 0) -> Floats:
        """(n, 24): the day's column of ``supply``, by hour."""
        if offset == 0 and self.today:
            return self.today.traffic * (1 - self.today.elapsed)
        return self.supply[:, offset, None] * self.hour_shares(offset)

    def hour_shares(self, offset: int) -> Floats:
        """(n, 24): each hour's usual part of a whole day's auctions. The day may be a past one."""
        ordinal = self.day.toordinal() + offset
        shares = self.hourly_traffic.shares(ordinal) * lengths(ordinal, self.zone)
        return ratio(shares, shares.sum(axis=1, keepdims=True))

    def period_supply(self, days: Sequence[int], hours: Floats | None = None) -> Floats:
        """(n,): the auctions in some hours of some days. The arguments are those of ``period``."""
        if hours is None:
            return self.supply[:, days].sum(axis=1)
        return sum((part.sum(axis=1) for _, part in self._by_hour(days, hours)), np.zeros(len(self.segments)))

    def period(self, days: Sequence[int], hours: Floats | None = None) -> PeriodForecast:
        """The supply and prices of some hours of ``days``.

        ``hours`` is the fraction of each hour to take, as (24,) or (len(days), 24). None takes whole days.
        """
        supply = self.period_supply(days, hours)
        daily = self.supply[:, days]
        ahead = damped_days(np.asarray(days) + 1)
        shift = self.levels.shift(ratio(daily @ ahead, daily.sum(axis=1), ahead.mean()))
        more_bids, landscapes = np.zeros(len(supply)), self.landscapes
        if hours is None:
            # The hours' effects cancel over whole days. Only the rest of a day that has begun is not whole.
            days, hours = [0] if self.today and 0 in days else [], np.ones(HOURS)
        for offset, part in self._by_hour(days, hours):
            ordinal, weight = self.day.toordinal() + offset, ratio(part, supply[:, None])
            shares = self.hour_shares(offset)
            shift += (weight * self.hourly_prices.log_price.on(ordinal, shares)).sum(axis=1)
            more_bids += (weight * self.hourly_prices.bid_share.on(ordinal, shares)).sum(axis=1)
            if offset == 0 and self.today:
                shift += (weight * self.today.price_shift).sum(axis=1)
                if self.today.landscapes is not landscapes:
                    todays = weight.sum(axis=1, keepdims=True).clip(max=1)
                    landscapes = todays * self.today.landscapes + (1 - todays) * landscapes
        return PeriodForecast(supply, tilt(self.prices, landscapes, shift, more_bids))

    def _by_hour(self, days: Sequence[int], hours: Floats) -> Iterator[tuple[int, Floats]]:
        """Group the days that have the same shape: one day of each group, and its (n, 24) auctions."""
        hours = np.broadcast_to(hours, (len(days), HOURS))
        alike: dict[tuple[int, bytes], list[int]] = {}
        for place, offset in enumerate(days):
            if offset == 0:
                yield 0, self.hourly_supply() * hours[place]
            else:
                clock = lengths(self.day.toordinal() + int(offset), self.zone)
                alike.setdefault((offset % 7, clock.tobytes()), []).append(place)
        for places in alike.values():
            offsets = [int(days[place]) for place in places]
            yield offsets[0], self.supply[:, offsets] @ hours[places] * self.hour_shares(offsets[0])

    def hour_warnings(self, contracts: Iterable[Contract]) -> list[str]:
        """A warning if some of ``contracts`` have times or day parts and the logs have no times."""
        timed = [contract.contract_id for contract in contracts if contract.timed and contract.active]
        if self.hours_known or not timed or self.fitted is None:
            return []
        return [
            f"The logs give no times of day, so the hours of {some(timed)} are planned as if every hour had "
            "the same traffic and prices. Give the logs' time column a time as well as a date."
        ]

    def eligible(self, contracts: Sequence[Contract]) -> csr_array:
        """(n, m): the segments that each contract's targeting matches. ``UNSEEN`` is not among them."""
        eligible = eligibility([contract.targeting for contract in contracts], self.known)
        eligible.resize(len(self.segments), len(contracts))
        return eligible

    def rows_of(self, keys: tuple[str, ...]) -> Ints:
        """The row of each segment key; that of ``UNSEEN`` for a key that the forecast lacks."""
        rows = {key: row for row, key in enumerate(self.segments)}
        return np.array([rows.get(key, len(self.segments) - 1) for key in keys], np.intp)

    def mean_price(self, rows: Ints, low: Floats, high: Floats) -> Floats:
        """The expected outside price of cells, or NaN where nothing is known of it."""
        price = np.where(low == high, low, np.nan)
        bounded = (low < high) & ((low > 0) | np.isfinite(high))
        if self.fitted is not None and self.fitted.overall is not None:
            row = self.fitted_row[rows]
            own, pooled = bounded & (row >= 0), bounded & (row < 0)
            price[own] = self.fitted.expected_price(row[own], low[own], high[own])
            price[pooled] = self.fitted.overall.expected_price(0, low[pooled], high[pooled])
        return price

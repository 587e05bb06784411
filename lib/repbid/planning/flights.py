"""What a publisher's contracts are owed, and the traffic that is left in their flights."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from repbid.arrays import Bools, Floats, ratio
from repbid.forecast import Forecast
from repbid.model.contract import OPEN_END, Contract
from repbid.model.inputs import PublisherInputs, flight_days, in_flight
from repbid.planning.periods import Period, later_periods, todays_periods
from repbid.planning.problem import explored_share, priorities, targets
from repbid.planning.to_date import DeliveryToDate, delivery_to_date
from repbid.settings import Settings


@dataclass(frozen=True)
class Flights:
    """The contracts in flight, and then those that start within the forecast. Arrays are in that order.

    Delivery is counted in impressions and bids in wins. A win becomes an impression at ``win_ratio``.
    """

    live: tuple[Contract, ...]  #: In flight, whether active or not, sorted by id.
    later: tuple[Contract, ...]  #: Active, sorted by id.
    to_date: DeliveryToDate  #: Of ``live`` alone.
    eligible: csr_array  #: (segments, contracts), by targeting.
    periods: list[Period]
    period_supply: Floats  #: (periods, contracts): the auctions that each contract may take.
    daily_supply: Floats  #: (contracts, days): the same by day, taking a day's hours as equally busy.
    in_sight: Floats  #: The fraction of each flight's remaining days that lie within the forecast.
    replan: bool  #: Whether the day has begun. Further replans are then expected.

    @property
    def contracts(self) -> tuple[Contract, ...]:
        """``live`` and then ``later``."""
        return self.live + self.later

    @property
    def now(self) -> slice:
        """The places of ``live`` in the arrays."""
        return slice(len(self.live))

    @cached_property
    def goal(self) -> Floats:
        """The whole flight's impressions; 0 for a share of voice."""
        return np.array([contract.impressions for contract in self.contracts], float)

    @cached_property
    def share(self) -> Floats:
        """A share of voice's part of its traffic; 0 for the others."""
        return np.array([contract.share or 0 for contract in self.contracts], float)

    @cached_property
    def live_shares(self) -> Bools:
        """Which of ``live`` are shares of voice."""
        return self.share[self.now] > 0

    @cached_property
    def open_ended(self) -> Bools:
        """Whether each flight has no end."""
        return np.array([contract.end_date == OPEN_END for contract in self.contracts], bool)

    @cached_property
    def asap(self) -> Bools:
        """Whether each contract has a goal that is to be delivered as fast as possible."""
        return np.array([c.pacing == "asap" and c.share is None for c in self.contracts], bool)

    @cached_property
    def priority(self) -> Floats:
        """A lower number is served first."""
        return priorities(self.contracts)

    @cached_property
    def target(self) -> Floats:
        """The limit on the mean price of what is owed, given the spend so far."""
        return np.append(self.to_date.day_target, targets(self.later))

    @cached_property
    def win_ratio(self) -> Floats:
        """Delivered impressions for each win. A share of voice is a share of wins."""
        return np.where(self.share > 0, 1, np.append(self.to_date.win_ratio, np.ones(len(self.later))))

    @cached_property
    def supply(self) -> Floats:
        """The auctions left in each flight, as far as the forecast reaches."""
        return self.period_supply.sum(axis=0)

    @cached_property
    def supply_today(self) -> Floats:
        """The part of ``supply`` that falls on the planned day."""
        return self.period_supply[[period.today for period in self.periods]].sum(axis=0)

    @cached_property
    def open_today(self) -> Bools:
        """Whether each contract may bid at some time in the rest of the planned day."""
        return np.any([period.open for period in self.periods if period.today], axis=0)

    @cached_property
    def open_later(self) -> Bools:
        """Whether each contract may bid on a later day."""
        later = [period.open for period in self.periods if not period.today]
        return np.any([self.in_sight < 1, *later], axis=0)

    @cached_property
    def last_day(self) -> Bools:
        """Whether the planned day is each contract's last with any traffic."""
        return (self.supply <= self.supply_today) & (self.in_sight == 1)

    @cached_property
    def last_days_part(self) -> Floats:
        """The fraction of each flight's remaining supply that comes on its last day with traffic."""
        daily = self.daily_supply
        last = daily.shape[1] - 1 - (daily[:, ::-1] > 0).argmax(axis=1)
        return ratio(daily[np.arange(len(daily)), last], daily.sum(axis=1)) * self.in_sight

    @cached_property
    def owed(self) -> Floats:
        """The impressions to deliver. A contract that is not active is owed none."""
        active = np.array([contract.active for contract in self.contracts], bool)
        to_goal = np.append(self.to_date.owed, self.goal[len(self.live) :])
        return active * np.where(self.share > 0, self.share * self.supply / self.in_sight, to_goal)

    @cached_property
    def demand(self) -> Floats:
        """The wins that deliver the part of ``owed`` that lies within the forecast."""
        return self.owed * self.in_sight / self.win_ratio

    @cached_property
    def even_part(self) -> Floats:
        """The fraction of ``demand`` that falls on today if delivery follows the supply.

        A contract with no supply at all is spread evenly over its days instead.
        """
        days = np.zeros(len(self.goal))
        for period in self.periods:
            days += period.open * period.hours.sum() / 24
        return ratio(self.supply_today, self.supply, ratio(self.open_today.astype(float), days.clip(1)))


def read_flights(inputs: PublisherInputs, forecast: Forecast, settings: Settings) -> Flights:
    """Add up delivery so far, and cut the rest of the flights into periods."""
    day, horizon, zone = forecast.day, forecast.supply.shape[1], settings.timezone
    live = in_flight(inputs.contracts, day)
    coming = (c for c in inputs.contracts if c.active and 0 < (c.start_date - day).days < horizon)
    later = tuple(sorted(coming, key=lambda contract: contract.contract_id))
    contracts = live + later
    eligible = forecast.eligible(contracts)

    periods = todays_periods(contracts, day, zone, inputs.as_of)
    periods += later_periods(contracts, day, zone, horizon)
    by_contract = csr_array(eligible.T * (1 - explored_share(settings)))
    supply = np.array([forecast.period_supply(period.days, period.hours_or_all) for period in periods])
    open_time = np.zeros((len(contracts), horizon))
    for period in periods:
        open_time[:, period.days] += np.outer(period.open, period.hours.mean(axis=1))

    first, stop = flight_days(contracts, day)
    first = first.clip(0)
    has_goal = np.array([contract.share is None for contract in contracts], bool)
    return Flights(
        live=live,
        later=later,
        replan=inputs.as_of is not None,
        to_date=delivery_to_date(inputs, live, forecast, settings),
        eligible=eligible,
        periods=periods,
        period_supply=(by_contract @ supply.T).T * np.array([period.open for period in periods]),
        daily_supply=(by_contract @ forecast.supply) * open_time,
        in_sight=np.where(has_goal, (stop.clip(max=horizon) - first) / (stop - first), 1),
    )

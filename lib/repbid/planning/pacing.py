"""Each contract's demand for the day: the least that will do, and what it would like."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from scipy.sparse import csr_array

from repbid.arrays import Bools, Floats, ratio
from repbid.forecast.publisher import Forecast
from repbid.model.contract import Contract
from repbid.model.inputs import PublisherInputs, flight_days, in_flight
from repbid.model.targeting import eligibility
from repbid.planning.flights import Flights
from repbid.planning.problem import explored_share, priorities, targets
from repbid.planning.to_date import DeliveryToDate, read_ledger
from repbid.settings import Settings

#: The most by which a contract speeds up to find cheap supply before others want it.
MOST_HASTE = 1.25
#: On its last day a flight overbids by ``margin`` times this many of what it is owed, or times its goal.
OVERBID = 6


@dataclass(frozen=True)
class Pace:
    """The day's demands. The arrays follow ``contracts``."""

    contracts: tuple[Contract, ...]  #: In flight, sorted by id.
    later: tuple[Contract, ...]  #: Those that start within the forecast.
    ledger: DeliveryToDate
    eligible: csr_array
    priority: Floats
    even: Floats  #: What is owed, spread by supply as if no other contract competed.
    need: Floats  #: Just finishes on time if the forecast holds.
    wish: Floats  #: Also runs ahead or, on the last day, overbids.
    firm: Bools  #: Whose wish is worth a higher price: so little is owed that the flight's mean barely moves.
    room: Floats  #: What would take the contract as far ahead as it may run.
    flight_supply: Floats  #: Eligible auctions to the end of the flight.
    unsure: Floats  #: The part of what is owed that needs more than a low forecast of that supply.
    flight_shortfall: Floats  #: For ``contracts`` and then ``later``.
    flight_rivals: dict[int, list[str]]


def pace_flights(book: PublisherInputs, day: date, settings: Settings, market: Forecast) -> Pace:
    """Split what each contract is owed between today and the rest of its flight."""
    horizon = market.supply.shape[1]
    live = in_flight(book.contracts, day)
    coming = (contract for contract in book.contracts if 0 < (contract.start_date - day).days < horizon)
    later = tuple(sorted(coming, key=lambda contract: contract.contract_id))
    everyone, now = live + later, slice(len(live))
    eligible = eligibility([contract.targeting for contract in everyone], market.known)
    eligible.resize(len(market.segments), len(everyone))
    ledger = read_ledger(book, live, day, settings, market)

    first, after = flight_days(everyone, day)
    goal = np.array([contract.impressions for contract in everyone], float)
    start, stop = first.clip(0), after.clip(max=horizon)
    in_sight = (stop - start) / (after - start)
    owed = np.append(ledger.owed, goal[len(live) :])
    target = np.append(ledger.day_target, targets(later))
    priority = priorities(everyone)

    flights = Flights(
        market.supply * (1 - explored_share(settings)), eligible, start, stop, owed * in_sight, priority
    )
    fit = flights.fit()
    typical = market.supply.mean(axis=1)
    need = np.minimum(fit.today, owed)
    days, ahead = after - first, settings.plan.ahead
    room = np.where(fit.shortfall > 0, owed, owed - goal * ((after - 1) / days - ahead))
    last_day = (after == 1) & (days > 1)
    if ledger.source == "assumed":
        # Without feedback a lead is never paid back, so running ahead would pass the goal.
        wish = need
    else:
        lead = _lead(flights, goal * (1 / days - ahead).clip(0)) * (ahead > 0)
        aim = flights.owed + lead
        reach = _reach(market.prices, (eligible.T * typical) @ market.probability, target)
        part = np.minimum(flights.roomy_part(aim / reach), MOST_HASTE * flights.even_part)
        wish = np.maximum(aim * part, need + lead * flights.even_part)
        wish = np.clip(np.minimum(wish, room), need, owed)
        # No later day can make up for a bad last one, and serving stops at the goal anyway.
        wish += last_day * settings.plan.margin * np.minimum(OVERBID * owed, goal)

    flight_supply = flights.daily_supply.sum(axis=1) / in_sight
    low_factor = ratio(eligible.T @ (typical * market.low_factor), eligible.T @ typical)
    return Pace(
        contracts=live,
        later=later,
        ledger=ledger,
        eligible=eligible[:, now],
        priority=priority[now],
        even=(flights.owed * flights.even_part)[now],
        need=need[now],
        wish=np.where(fit.shortfall > 0, need, wish)[now],
        firm=(last_day & (OVERBID * owed <= goal))[now],
        room=room[now],
        flight_supply=flight_supply[now],
        unsure=(owed - low_factor * flight_supply).clip(0)[now],
        flight_shortfall=fit.shortfall / in_sight,
        flight_rivals={j: [everyone[k].contract_id for k in others] for j, others in fit.rivals.items()},
    )


def _lead(flights: Flights, left: Floats) -> Floats:
    """What to add to each flight's aim so that only ``left`` remains for its last day."""
    daily = flights.daily_supply
    whole, last = daily.sum(axis=1), daily[np.arange(len(daily)), flights.stop - 1]
    return ((flights.owed - left) * ratio(whole, whole - last) - flights.owed).clip(0)


def _reach(prices: Floats, auctions: Floats, target: Floats) -> Floats:
    """The largest part of each contract's (m, K) auctions whose mean price meets its target.

    A contract that can afford only the cheapest third of its supply crowds the cheap auctions as
    much as one with three times its demand and no target.
    """
    excess = prices - np.minimum(target, prices[-1])[:, None]
    before = np.cumsum(auctions * excess, axis=1) - auctions * excess
    taken = np.where(
        excess > 0, np.minimum(auctions, (-before).clip(0) / np.maximum(excess, 1e-12)), auctions
    )
    reach = ratio(taken.sum(axis=1), auctions.sum(axis=1))
    return np.where(reach > 0, reach, 1)

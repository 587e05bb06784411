"""Each contract's demand for the day: the least that will do, and what it would like."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from scipy.sparse import csr_array

from repbid.arrays import Floats
from repbid.contracts import Contract
from repbid.planning.book import Book, flight_days, in_flight
from repbid.planning.flights import Flights
from repbid.planning.ledger import Ledger, read_ledger
from repbid.planning.market import Market
from repbid.planning.problem import explored_share, priorities, targets
from repbid.settings import Settings
from repbid.targeting import eligibility

#: The most by which a contract speeds up to find cheap supply before others want it.
MOST_HASTE = 1.25


@dataclass(frozen=True)
class Pace:
    """The day's demands. The arrays follow ``contracts``."""

    contracts: tuple[Contract, ...]  #: In flight, sorted by id.
    later: tuple[Contract, ...]  #: Those that start within the forecast.
    ledger: Ledger
    eligible: csr_array
    priority: Floats
    need: Floats  #: Just finishes on time if the forecast holds.
    wish: Floats  #: Also runs ahead.
    room: Floats  #: What would take the contract as far ahead as it may run.
    flight_supply: Floats  #: Eligible auctions to the end of the flight.
    unsure: Floats  #: The part of what is owed that needs more than a low forecast of that supply.
    flight_shortfall: Floats  #: For ``contracts`` and then ``later``.
    flight_rivals: dict[int, list[str]]


def pace_flights(book: Book, day: date, settings: Settings, market: Market) -> Pace:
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
    # Without feedback a lead is never paid back, so running ahead would pass the goal.
    ahead = 0 if ledger.source == "assumed" else settings.plan.ahead
    days = after - first
    lead = np.where((days > 1) & (owed > 0), goal * np.minimum(ahead, 1 / np.maximum(days - 1, 1)), 0)
    aim = (owed + lead) * in_sight
    reach = _reach(market.prices, (eligible.T * typical) @ market.probability, target)
    part = np.minimum(flights.roomy_part(aim / reach), MOST_HASTE * flights.even_part)
    if ledger.source == "assumed":
        part = flights.even_part
    need = np.minimum(fit.today, owed)
    room = np.where(fit.shortfall > 0, owed, owed - goal * ((after - 1) / days - ahead))
    wish = np.maximum(aim * part, need + lead * in_sight * flights.even_part)
    wish = np.clip(np.minimum(wish, room), need, owed)

    flight_supply = flights.daily_supply.sum(axis=1) / in_sight
    low_factor = (eligible.T @ (typical * market.low_factor)) / np.maximum(eligible.T @ typical, 1e-300)
    return Pace(
        contracts=live,
        later=later,
        ledger=ledger,
        eligible=eligible[:, now],
        priority=priority[now],
        need=need[now],
        wish=np.where(fit.shortfall > 0, need, wish)[now],
        room=room[now],
        flight_supply=flight_supply[now],
        unsure=(owed - low_factor * flight_supply).clip(0)[now],
        flight_shortfall=fit.shortfall / in_sight,
        flight_rivals={j: [everyone[k].contract_id for k in others] for j, others in fit.rivals.items()},
    )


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
    reach = taken.sum(axis=1) / np.maximum(auctions.sum(axis=1), 1e-300)
    return np.where(reach > 0, reach, 1)

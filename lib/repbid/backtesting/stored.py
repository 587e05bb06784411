"""Auctions through the stored rows of ``bid_tables``, drawn by the code that serves them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa

from repbid.arrays import Bools, Floats, Ints
from repbid.backtesting.auctions import Auctions, stream
from repbid.backtesting.serve import NOBODY, serve
from repbid.errors import InputError
from repbid.model.schedule import day_window
from repbid.serving.plan import ServingPlan, latest_plans
from repbid.tables.table import stamped

_COLUMNS = ("publisher", "segment", "price")


@dataclass(frozen=True)
class Replay:
    """What the bids won."""

    #: Each contract's ``publisher``, ``contract_id``, ``impressions``, ``spend`` and ``mean_cpm``.
    contracts: pd.DataFrame
    #: The id of the contract that won each auction, or None. It has the auctions' index.
    winner: pd.Series


def replay(bid_tables: pa.Table, auctions: pd.DataFrame, day: date, seed: int = 0) -> Replay:
    """Offer ``day``'s auctions, in their order, to each publisher's latest plan in ``bid_tables``.

    ``auctions`` has the columns ``publisher``, ``segment`` (a segment key), ``price`` (the highest outside
    bid in CPM; NaN or 0 for none) and, optionally, ``weight`` and ``time`` (with a zone). Without times
    the auctions arrive evenly through the day. A contract stops at its daily cap or its goal.
    """
    price, weight = _checked(auctions)
    plans = latest_plans(stamped(bid_tables, day), day)
    places = auctions.groupby("publisher").indices
    winner, rows = np.full(len(auctions), None), []
    for publisher, tables in sorted(plans.items()):
        place = places.get(publisher, np.empty(0, np.intp))
        segment, keys = pd.factorize(auctions["segment"].to_numpy()[place])
        times = _times(auctions.iloc[place], day, tables)
        offered = Auctions(tuple(keys), segment, price[place], weight[place], times)
        ids = [contract_id for contract_id in tables.contracts if contract_id]
        stored, none = StoredPlan(tables, ids), np.zeros(len(ids))
        bids = StoredBids(stored, offered.segments, stream(seed, day, publisher, "replay"))
        wins = serve(offered, 0, len(place), bids, stored.room(day, none, none))
        winner[place[wins.draw]] = np.array(ids, object)[wins.contract]
        rows += [(publisher, *row) for row in zip(ids, *wins.totals(len(ids)), strict=True)]
    totals = pd.DataFrame(rows, columns=["publisher", "contract_id", "impressions", "spend"])
    totals["mean_cpm"] = 1000 * totals["spend"] / totals["impressions"].where(totals["impressions"] > 0)
    return Replay(totals, pd.Series(winner, auctions.index, object, "contract_id"))


class StoredPlan:
    """One publisher's rows of ``bid_tables``, for contracts known by their position in ``contract_ids``."""

    def __init__(self, plan: ServingPlan, contract_ids: Sequence[str]) -> None:
        self.plan = plan
        positions = {contract_id: position for position, contract_id in enumerate(contract_ids)}
        #: The position of each of the plan's contracts, and then ``NOBODY``.
        self.position = np.array([*(positions.get(name, NOBODY) for name in plan.contracts), NOBODY])
        self.terms = [
            plan.terms[plan.numbers[name]] if name in plan.numbers else None for name in contract_ids
        ]

    def room(self, day: date, since_plan: Floats, today: Floats) -> Floats:
        """The wins that each contract may still take, given those since the plan's date and on ``day``."""
        room = np.zeros(len(self.terms))
        for j, terms in enumerate(self.terms):
            if terms is not None and not terms.ended(day):
                limits = (terms.remaining_impressions, since_plan[j]), (terms.daily_cap, today[j])
                room[j] = min((limit - won for limit, won in limits if limit is not None), default=np.inf)
        return room.round(6)


class StoredBids:
    """The highest of the contracts' bids takes the auction if it is above the outside price."""

    def __init__(self, stored: StoredPlan, segments: Sequence[str], rng: np.random.Generator) -> None:
        self.plan, self.position, self.rng = stored.plan, stored.position, rng
        self.values = [self.plan.segments.labels_in(key) for key in segments]

    def winners(self, offered: Auctions, running: Bools) -> Ints:
        """The contract that takes each auction, or ``NOBODY``."""
        self.plan.is_open[:] = np.append(running, False)[self.position[:-1]].tobytes()
        bidder, bid = self.plan.draw_many(self.values, offered.segment, self.rng, offered.time)
        return np.where(bid > offered.price, self.position[bidder], NOBODY)


def _times(auctions: pd.DataFrame, day: date, plan: ServingPlan) -> Floats:
    """Each auction's epoch second. Times matter, and are read, only if the plan has a rule about them."""
    start, end = day_window(day, plan.timetable.zone)
    if "time" not in auctions or not any(contract.timed for contract in plan.timetable.contracts):
        return np.linspace(start.timestamp(), end.timestamp(), len(auctions), endpoint=False)
    times = auctions["time"]
    if not isinstance(times.dtype, pd.DatetimeTZDtype) or not times.between(start, end, "left").all():
        raise InputError(
            f"auctions has a time that lacks a zone, or is not on {day} in {plan.timetable.zone}. "
            "Give that day's times as a pandas column with a zone, or drop the column."
        )
    return start.timestamp() + (times - start).dt.total_seconds().to_numpy()


def _checked(auctions: pd.DataFrame) -> tuple[Floats, Floats]:
    """The prices and the weights."""
    if lacking := [name for name in _COLUMNS if name not in auctions]:
        raise InputError(f"auctions lacks {', '.join(lacking)}. Give the columns {', '.join(_COLUMNS)}.")
    problems = [
        f"auctions has rows with no {name}. Fill them in." for name in _COLUMNS[:2] if auctions[name].hasnans
    ]
    given = auctions["price"].fillna(0), auctions.get("weight", pd.Series(1.0, auctions.index))
    price, weight = (pd.to_numeric(column, errors="coerce").to_numpy(float) for column in given)
    for name, values in (("price", price), ("weight", weight)):
        if not (np.isfinite(values) & (values >= 0)).all():
            problems.append(f"auctions has a {name} that is negative or no number. Correct or drop the row.")
    if problems:
        raise InputError(problems)
    return price, weight

"""Auctions through the stored rows of ``bid_tables``, drawn by the code that serves them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa

from repbid.arrays import Floats, Ints
from repbid.backtesting.auctions import NOBODY, Auctions, Wins, serve, stream
from repbid.errors import InputError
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
    bid in CPM; NaN or 0 for none) and, optionally, ``weight``. A contract stops at its daily cap or its goal.
    """
    price, weight = _checked(auctions)
    plans = latest_plans(stamped(bid_tables, day), day)
    places = auctions.groupby("publisher").indices
    winner, rows = np.full(len(auctions), None), []
    for publisher, tables in sorted(plans.items()):
        place = places.get(publisher, np.empty(0, np.intp))
        segment, keys = pd.factorize(auctions["segment"].to_numpy()[place])
        offered = Auctions(tuple(keys), segment, price[place], weight[place])
        ids = [contract_id for contract_id in tables.contracts if contract_id]
        wins = serve_tables(offered, tables, day, ids, stream(seed, day, publisher, "replay"))
        winner[place[wins.draw]] = np.array(ids, object)[wins.contract]
        rows += [(publisher, *row) for row in zip(ids, *wins.totals(len(ids)), strict=True)]
    totals = pd.DataFrame(rows, columns=["publisher", "contract_id", "impressions", "spend"])
    totals["mean_cpm"] = 1000 * totals["spend"] / totals["impressions"].where(totals["impressions"] > 0)
    return Replay(totals, pd.Series(winner, auctions.index, object, "contract_id"))


def serve_tables(
    auctions: Auctions, tables: ServingPlan, day: date, contract_ids: Sequence[str], rng: np.random.Generator
) -> Wins:
    """Serve one publisher's auctions. The wins name contracts by their position in ``contract_ids``."""
    caps = np.zeros(len(contract_ids))
    for position, contract_id in enumerate(contract_ids):
        if contract_id in tables.numbers:
            terms = tables.terms[tables.numbers[contract_id]]
            limits = (limit for limit in (terms.remaining_impressions, terms.daily_cap) if limit is not None)
            caps[position] = 0 if terms.ended(day) else min(limits, default=np.inf)
    return serve(auctions, _Bids(tables, auctions.segments, contract_ids, rng), caps)


class _Bids:
    """The highest of the contracts' bids takes the auction if it is above the outside price."""

    def __init__(
        self,
        tables: ServingPlan,
        segments: Sequence[str],
        contract_ids: Sequence[str],
        rng: np.random.Generator,
    ) -> None:
        self.tables, self.rng = tables, rng
        self.values = [tables.values_in(key) for key in segments]
        positions = {contract_id: position for position, contract_id in enumerate(contract_ids)}
        self.position = np.array([*(positions.get(name, NOBODY) for name in tables.contracts), NOBODY])
        tables.is_open[:] = (self.position[:-1] != NOBODY).tobytes()

    def winners(self, segment: Ints, price: Floats) -> Ints:
        bidder, bid = self.tables.draw_many(self.values, segment, self.rng)
        return np.where(bid > price, self.position[bidder], NOBODY)

    def stop(self, contract: int) -> None:
        for number in np.flatnonzero(self.position[:-1] == contract):
            self.tables.is_open[number] = False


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

"""The rows of ``bid_tables``."""

from datetime import date

import numpy as np
import pyarrow as pa

from repbid.arrays import Bools, Floats, Ints
from repbid.bidding import BidCurves, bid_curves
from repbid.bidding.shares import FOLLOW
from repbid.model.segment import UNSEEN
from repbid.planning.day import Day
from repbid.planning.rows import lists, texts
from repbid.settings import Settings
from repbid.tables.bids import BID_TABLES
from repbid.tables.planned import MINUTES


def bid_rows(day: Day) -> pa.Table:
    """A row for each pair that bids, then the rows for unseen segments."""
    plan, problem, flights, publisher = day.plan, day.problem, day.flights, day.inputs.publisher
    curves = bid_curves(plan, problem.prices, problem.supply)
    bidding = curves.bids
    # Without a row of its own, a segment that the plan leaves alone would be served as unseen.
    _, first_pair = np.unique(plan.pair_segment, return_index=True)
    served = np.bincount(plan.pair_segment[bidding], minlength=len(problem.supply)) > 0
    stored = bidding.copy()
    stored[first_pair[~served[plan.pair_segment[first_pair]]]] = True
    pairs = np.flatnonzero(stored)

    # Unseen segments: a contract bids as it typically does or, if it has no supply yet, at its target.
    typical = _typical_pairs(day, curves, bidding)
    waiting = np.flatnonzero((flights.supply[flights.now] == 0) & (problem.demand > 0) & (problem.target > 0))
    if day.forecast.fitted is None:
        waiting = waiting[:0]
    limits = np.minimum(problem.target[waiting], FOLLOW * problem.prices[-1] or 1.0)
    unseen = BidCurves.concatenate([curves.take(typical), _bids_near(limits)])
    unseen_contract = np.append(plan.pair_contract[typical], waiting)
    if len(unseen) == 0:
        return idle_rows(publisher, day.day, day.settings)

    order = np.argsort(unseen_contract)
    curves = BidCurves.concatenate([curves.take(pairs), unseen.take(order)])
    contract = np.append(plan.pair_contract[pairs], unseen_contract[order])
    row = np.append(plan.pair_segment[pairs], np.full(len(unseen), len(problem.supply)))
    minutes = pa.array([*problem.minutes, None], MINUTES.type).take(row)
    return BID_TABLES.rows(
        segment=texts((*problem.segments, UNSEEN), row),
        minutes=minutes,
        bid_cpm=lists(curves.offsets, curves.bid_cpm),
        cdf=lists(curves.offsets, curves.cdf),
        remaining_impressions=day.remaining[contract],
        daily_cap=day.daily_caps[contract],
        **_terms(day, contract, row == len(problem.supply), minutes),
        **_shared(publisher, day.settings, len(contract)),
    )


def idle_rows(publisher: str, day: date, settings: Settings) -> pa.Table:
    """The one row of a publisher with nothing to bid. It keeps serving from using an older plan."""
    return BID_TABLES.rows(
        segment=[UNSEEN],
        contract_id=[""],
        bid_cpm=[[0.0, 1.0]],
        cdf=[[1.0, 1.0]],
        remaining_impressions=[0],
        daily_cap=[0],
        end_date=[day],
        targeting=[""],
        **_shared(publisher, settings, 1),
    )


def _terms(day: Day, contract: Ints, unseen: Bools, minutes: pa.Array) -> dict[str, pa.Array]:
    """The columns that say when and where each row's contract may bid, and the format that they need."""
    used, place = np.unique(contract, return_inverse=True)
    bidding, cells = [day.flights.live[j] for j in used], day.inputs.cells
    needs_2 = (
        any(c.timed for c in bidding)
        or minutes.null_count < len(minutes)
        or cells.labeling.needs_format_2([c.targeting for c in bidding], cells.segments)
    )
    if_unseen = pa.array(place, mask=~unseen)
    columns = {
        "contract_id": ([c.contract_id for c in bidding], place),
        "format_version": ([2 if needs_2 else 1] * len(bidding), place),
        "start_time": ([c.start_time for c in bidding], place),
        "end_time": ([c.end_time for c in bidding], place),
        "end_date": ([c.end_date for c in bidding], place),
        "dayparts": ([[edge for span in c.dayparts.spans for edge in span] or None for c in bidding], place),
        "targeting": ([c.targeting.stored_text for c in bidding], if_unseen),
        "labeling": ([cells.labeling.to_json() if cells.labeling.rules else None] * len(bidding), if_unseen),
    }
    field = BID_TABLES.body.field
    return {name: pa.array(values, field(name).type).take(rows) for name, (values, rows) in columns.items()}


def _shared(publisher: str, settings: Settings, rows: int) -> dict[str, pa.Array]:
    names = pa.scalar(sorted(settings.logs.segment_by), pa.list_(pa.string()))
    return {
        "publisher": pa.repeat(publisher, rows),
        "segment_by": pa.repeat(names, rows),
        "timezone": pa.repeat(settings.timezone, rows),
    }


def _typical_pairs(day: Day, curves: BidCurves, bidding: Bools) -> Ints:
    """For each contract that bids, the pair at which its chance of bidding is the median, by supply.

    Which contracts meet in an unseen segment is unknown, so each bids there as it does against its
    usual competition.
    """
    pairs = np.flatnonzero(bidding)
    contract = day.plan.pair_contract[pairs]
    order = np.lexsort((curves.cdf[curves.offsets[pairs]], contract))
    pairs, contract = pairs[order], contract[order]
    supply = day.problem.supply[day.plan.pair_segment[pairs]]
    parts = supply / np.bincount(contract, supply)[contract]
    return pairs[np.searchsorted(np.cumsum(parts), np.arange(len(np.unique(contract))) + 0.5)]


def _bids_near(limit: Floats) -> BidCurves:
    """Curves that always bid just under ``limit``, for contracts whose traffic has yet to appear."""
    bids = np.outer(limit, [0.99, 1.0]).ravel()
    return BidCurves(2 * np.arange(len(limit) + 1), bids, np.tile([0.0, 1.0], len(limit)))

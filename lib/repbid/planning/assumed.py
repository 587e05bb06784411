"""Delivery where nothing reports it.

A contract is taken to have kept an even pace by its traffic. That would rewrite the past after an edit or a
pause, so a contract that has had one goes on from what its latest plan counted and asked for.
"""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np

from repbid.arrays import Floats, ratio
from repbid.forecast import Forecast
from repbid.forecast.hours.clock import lengths
from repbid.model.contract import Contract
from repbid.model.inputs import RECORD_DAYS, PublisherInputs
from repbid.planning.open_traffic import OpenTraffic
from repbid.planning.records import Records
from repbid.planning.win_ratio import planned_wins

#: A plan whose count is this many days' worth off the even line has gone on from an edit or a pause.
OFF_LINE = 0.25


def assumed_delivery(
    inputs: PublisherInputs, contracts: Sequence[Contract], forecast: Forecast
) -> tuple[Floats, Floats]:
    """Each contract's delivery before the planned day, and on it up to ``as_of``."""
    records, traffic = Records(inputs, contracts, forecast), OpenTraffic(contracts, forecast)
    day = forecast.day
    before = np.floor([_before(j, contract, records, traffic) + 1e-6 for j, contract in enumerate(contracts)])
    if forecast.today is None:
        return before, np.zeros(len(contracts))

    whole = traffic.within(day, forecast.today.traffic)
    past, clock = whole * forecast.today.elapsed, lengths(day.toordinal(), forecast.zone)
    today = np.zeros(len(contracts))
    for j, contract in enumerate(contracts):
        if records.had_ended(j, day):
            continue
        if asks := records.asks(j, day):
            today[j] = min(planned_wins(asks, past[j], clock), asks[-1].cap)
        elif contract.active and contract.share is None and contract.start_date < day:
            # Before its first plan it is taken to have kept an even pace today, as on the days before.
            days_left = (contract.end_date - day).days + 1
            today[j] = (contract.impressions - before[j]) / days_left * ratio(past[j].sum(), whole[j].sum())
    return before, np.floor(today.clip(0) + 1e-6)


def _before(j: int, contract: Contract, records: Records, traffic: OpenTraffic) -> float:
    """The even pace if the contract's terms never changed, and otherwise its latest plan's count onward."""
    start, end, day = contract.start_date, contract.end_date, records.day
    goal = contract.impressions * (contract.status != "draft")
    even = goal * traffic.part_before(j, day, start, end) if goal else 0.0
    earlier = [record for record in records.of[j].values() if record.day < day]
    if not earlier:
        return even
    latest = earlier[-1]
    steady = goal > 0 and contract.pacing == "even"
    steady &= all((r.goal, r.end_date, r.active) == (goal, end, True) for r in earlier)
    if steady and (day - start).days > RECORD_DAYS:
        off_line = abs(latest.delivered - goal * traffic.part_before(j, latest.day, start, end))
        steady = off_line <= 1 + OFF_LINE * goal / ((end - start).days + 1)
    if steady:
        return even

    counted = latest.delivered + np.ceil(latest.expected - 1e-6)
    # On days without a plan, servers went on with the latest one, up to the end that it gave the flight.
    unplanned_days = (min(day - timedelta(1), latest.end_date) - latest.day).days
    if contract.share is not None or contract.pacing != "even":
        counted = min(counted + latest.expected * unplanned_days, latest.goal or np.inf)
    elif unplanned_days > 0 and latest.active and latest.goal > counted:
        passed = traffic.part_before(j, day, latest.day + timedelta(1), latest.end_date)
        counted += (latest.goal - counted) * passed
    return float(counted)

"""The line that a flight's delivery should follow.

The even line is the goal times the part of the flight's open time that has passed: of its days or, with
times or day parts, of the hours in which it may bid.
"""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta

import numpy as np

from repbid.arrays import Floats
from repbid.forecast.hours.clock import WEEK
from repbid.model.contract import OPEN_END, Contract
from repbid.model.schedule import windows

#: A front-loaded flight starts this much faster than an even one, and slows steadily to as much slower.
FRONT_LOAD = 0.25


def pace_line(contracts: Sequence[Contract], elapsed: Floats) -> Floats:
    """The part of each goal that is due once the part ``elapsed`` of the flight's open time has passed."""
    front_loaded = np.array([contract.pacing == "front_loaded" for contract in contracts], bool)
    return elapsed + FRONT_LOAD * front_loaded * elapsed * (1 - elapsed)


def elapsed_parts(contracts: Sequence[Contract], day: date, zone: str, as_of: datetime | None) -> Floats:
    """(3, contracts): the part of each flight's open time before ``day``, ``as_of`` and the next day.

    Without ``as_of`` the first two are equal. All three are 0 for a share of voice and for an open end.
    """
    parts = np.zeros((3, len(contracts)))
    for j, contract in enumerate(contracts):
        if contract.share is not None or contract.end_date == OPEN_END:
            continue
        days_before, days_after = (day - contract.start_date).days, (contract.end_date - day).days
        if not contract.timed and as_of is None:
            parts[:, j] = (days_before + np.array([0, 0, 1])) / (days_before + 1 + days_after)
            continue
        running = replace(contract, status="active")
        spans = windows(running, day, zone)
        today = sum((end - start).total_seconds() for start, end in spans)
        passed = sum(
            (min(end, as_of) - start).total_seconds() for start, end in spans if as_of and start < as_of
        )
        earlier = _open_seconds(running, contract.start_date, days_before, zone)
        whole = earlier + today + _open_seconds(running, day + timedelta(1), days_after, zone)
        parts[:, j] = np.array([earlier, earlier + passed, earlier + today]) / whole if whole else 1
    return parts


def never_open(contract: Contract, zone: str) -> bool:
    """Whether its day parts leave no time in its whole flight. They repeat, so two weeks will tell."""
    days = min((contract.end_date - contract.start_date).days + 1, 2 * WEEK)
    return not any(windows(contract, contract.start_date + timedelta(k), zone) for k in range(days))


def _open_seconds(contract: Contract, first: date, days: int, zone: str) -> float:
    """The open time in ``days`` days from ``first``.

    Between the first and the last day, every week counts alike: as one in which the clock does not change.
    """
    if not contract.timed:
        return days * timedelta(1).total_seconds()

    def seconds(of: Contract, offset: int, clock: str) -> float:
        return sum(
            (end - start).total_seconds() for start, end in windows(of, first + timedelta(offset), clock)
        )

    weekly, between = replace(contract, start_time=None, end_time=None), range(1, days - 1)
    ends = sum(seconds(contract, offset, zone) for offset in {0, days - 1} if days)
    return ends + sum(len(between[k::WEEK]) * seconds(weekly, o, "UTC") for k, o in enumerate(between[:WEEK]))

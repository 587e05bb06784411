"""Delivery where nothing reports it: what the earlier plans asked for, or else an even pace."""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np

from repbid.arrays import Floats, ratio
from repbid.forecast.hours.clock import lengths
from repbid.forecast.publisher import Forecast
from repbid.model.contract import Contract
from repbid.model.inputs import PublisherInputs
from repbid.planning.open_traffic import OpenTraffic
from repbid.planning.records import Records
from repbid.planning.win_ratio import planned_wins


def assumed_delivery(
    inputs: PublisherInputs, contracts: Sequence[Contract], forecast: Forecast
) -> tuple[Floats, Floats]:
    """Each contract's delivery before the planned day, and on it up to ``as_of``."""
    records, traffic = Records(inputs, contracts, forecast), OpenTraffic(contracts, forecast)
    day, before = forecast.day, np.zeros(len(contracts))
    for j, contract in enumerate(contracts):
        if record := records.standing(j, day - timedelta(1)):
            # Going on from the latest plan, on its terms, keeps an edit or a pause from rewriting the past.
            before[j] = record.delivered + np.ceil(record.expected - 1e-6)
            unplanned = record.day + timedelta(1)
            if unplanned < day and record.expected > 0 and record.goal > before[j]:
                before[j] += (record.goal - before[j]) * traffic.part_past(j, unplanned, record.end_date)
        elif contract.share is None and contract.status != "draft":
            before[j] = contract.impressions * traffic.part_past(j, contract.start_date, contract.end_date)
    before = np.floor(before + 1e-6)
    if forecast.today is None:
        return before, np.zeros(len(contracts))

    whole = traffic.within(day, forecast.today.traffic)
    past, clock = whole * forecast.today.elapsed, lengths(day.toordinal(), forecast.zone)
    today = np.zeros(len(contracts))
    for j, contract in enumerate(contracts):
        if asks := records.asks(j, day):
            today[j] = min(planned_wins(asks, past[j], clock), asks[-1].cap)
        elif contract.active and contract.share is None and contract.start_date < day:
            # Before its first plan it is taken to have kept an even pace today, as on the days before.
            days_left = (contract.end_date - day).days + 1
            today[j] = (contract.impressions - before[j]) / days_left * ratio(past[j].sum(), whole[j].sum())
    return before, np.floor(today.clip(0) + 1e-6)

"""Warnings about a publisher's book as a whole."""

import numpy as np

from repbid.model.targeting import leaks, unmatched
from repbid.planning.day import Day
from repbid.words import count, percent

#: The share of planned wins on assumed prices above which a run says so.
MUCH_ASSUMED = 0.25


def book_warnings(day: Day) -> list[str]:
    """What deserves a look although it may change no status."""
    flights, forecast, plan = day.flights, day.forecast, day.plan
    warnings = [*forecast.warnings, *flights.to_date.warnings] if flights.live else []
    for contract in day.unfinished:
        notes = [*leaks(contract.targeting, forecast.known), *unmatched(contract.targeting, forecast.known)]
        warnings += [f"{contract.contract_id}: {note}" for note in notes]
    if forecast.fitted is None:
        return warnings
    warnings += forecast.hour_warnings(day.unfinished)
    warnings += [f"{contract_id}: {text}" for contract_id, text in day.doubts.items()]
    shortfall = (day.fit.shortfall / flights.in_sight)[len(flights.live) :]
    for contract, short in zip(flights.later, shortfall, strict=True):
        if short:
            warnings.append(
                f"{contract.contract_id} starts on {contract.start_date} and is forecast to miss its goal by "
                f"{count(short)} impressions. Widen its targeting, extend its flight or lower its goal."
            )
    assumed = np.append(forecast.fitted.assumed, False)[forecast.fitted_row[day.segment]]
    blind = plan.pair_impressions[assumed[plan.pair_segment]].sum()
    if blind > MUCH_ASSUMED * plan.pair_impressions.sum():
        warnings.append(
            f"{percent(blind / plan.pair_impressions.sum())} of the planned impressions are in segments "
            "whose prices are partly assumed (see landscapes.assumed). Log the outside price of wins too."
        )
    return warnings

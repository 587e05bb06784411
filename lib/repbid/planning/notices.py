"""Warnings about a publisher's book as a whole."""

import numpy as np

from repbid.model.targeting import leaks, unmatched
from repbid.planning.day import Day
from repbid.words import count, percent

#: The share of planned wins on assumed prices above which a run says so.
MUCH_ASSUMED = 0.25


def book_warnings(day: Day) -> list[str]:
    """What deserves a look although it may change no status."""
    pace, market, plan = day.pace, day.market, day.plan
    warnings = [*market.warnings, *pace.ledger.warnings] if pace.contracts else []
    unfinished = [contract for contract, owed in zip(pace.contracts, pace.ledger.owed, strict=True) if owed]
    for contract in (*unfinished, *pace.later):
        notes = [*leaks(contract.targeting, market.known), *unmatched(contract.targeting, market.known)]
        warnings += [f"{contract.contract_id}: {note}" for note in notes]
    if market.fitted is None:
        return warnings
    for contract, short in zip(pace.later, pace.flight_shortfall[len(pace.contracts) :], strict=True):
        if short:
            warnings.append(
                f"{contract.contract_id} starts on {contract.start_date} and is forecast to miss its goal by "
                f"{count(short)} impressions. Widen its targeting, extend its flight or lower its goal."
            )
    assumed = np.append(market.fitted.assumed, False)[market.fitted_row]
    blind = plan.pair_impressions[assumed[plan.pair_segment]].sum()
    if blind > MUCH_ASSUMED * plan.pair_impressions.sum():
        warnings.append(
            f"{percent(blind / plan.pair_impressions.sum())} of the planned impressions are in segments "
            "whose prices are partly assumed (see landscapes.assumed). Log the outside price of wins too."
        )
    return warnings

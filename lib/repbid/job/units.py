"""Notices when the logs' prices and the contracts' targets are in different units."""

from collections.abc import Iterable
from datetime import date

import numpy as np

from repbid.errors import InputError
from repbid.planning import PublisherInputs
from repbid.settings import Settings


def price_ratios(publisher: PublisherInputs, start: date, end: date) -> list[float]:
    """The publisher's typical bid over the target of each contract that runs between two days."""
    cells = publisher.cells
    bids = cells.exact & (cells.low > 0) & (cells.auctions > 0)
    if not bids.any():
        return []
    typical = float(np.exp(np.average(np.log(cells.low[bids]), weights=cells.auctions[bids])))
    running = (c for c in publisher.contracts if c.start_date <= end and c.end_date >= start)
    return [typical / contract.target_cpm for contract in running if contract.target_cpm]


def wrong_unit(ratios: list[float], settings: Settings) -> str | None:
    """Why prices and targets seem to be in different units, if they do."""
    limit = settings.limits.max_price_ratio
    ratio = float(np.exp(np.median(np.log(ratios)))) if ratios else 1.0
    if 1 / limit <= ratio <= limit:
        return None
    gap = f"{ratio:,.0f} times higher" if ratio > 1 else f"{1 / ratio:,.0f} times lower"
    return (
        f"{settings.logs.name}: a typical bid is {gap} than target_cpm in {settings.contracts.name}, "
        "so one of them looks like the wrong unit. Correct logs.price_unit (cpm, cpm_micros or "
        "per_impression) or give the targets as CPM. If both are right, raise limits.max_price_ratio."
    )


def require_same_unit(ratios: Iterable[float], settings: Settings) -> None:
    """Stop the run if most contracts, over all publishers, disagree with the logs on the unit."""
    if problem := wrong_unit(list(ratios), settings):
        raise InputError(problem)

"""Notices when the logs' prices and the contracts' targets are in different units."""

from collections.abc import Collection, Iterable, Mapping
from datetime import date

import numpy as np

from repbid.errors import InputError
from repbid.planning import PublisherInputs
from repbid.settings import Settings
from repbid.words import some


def price_ratios(publisher: PublisherInputs, start: date, end: date) -> dict[str, float]:
    """The geometric mean of the outside bids divided by each target, by id, for flights in these days."""
    cells = publisher.cells
    price = np.where(np.isfinite(cells.high), cells.high, cells.low)  # A bound, where the price is hidden.
    bids = (price > 0) & (cells.auctions > 0)
    if (bids & cells.exact).any():
        bids &= cells.exact
    if not bids.any():
        return {}
    typical = float(np.exp(np.average(np.log(price[bids]), weights=cells.auctions[bids])))
    running = (c for c in publisher.contracts if c.active and c.start_date <= end and c.end_date >= start)
    return {c.contract_id: typical / c.target_cpm for c in running if c.target_cpm}


def wrong_unit(ratios: Collection[float], settings: Settings) -> str | None:
    """Why prices and targets seem to be in different units, if they do."""
    limit = settings.limits.max_price_ratio
    ratio = float(np.exp(np.median(np.log(list(ratios))))) if ratios else 1.0
    if 1 / limit <= ratio <= limit:
        return None
    gap = f"{ratio:,.0f} times higher" if ratio > 1 else f"{1 / ratio:,.0f} times lower"
    return (
        f"{settings.logs.name}: a typical bid is {gap} than target_cpm in {settings.contracts.name}, "
        "so one of them looks like the wrong unit. Correct logs.price_unit or logs.units (cpm, "
        "cpm_micros or per_impression), or give the targets as CPM. If both are right, raise "
        "limits.max_price_ratio."
    )


def require_same_unit(ratios: Iterable[float], settings: Settings) -> None:
    """Stop the run if most contracts, over all publishers, disagree with the logs on the unit."""
    if problem := wrong_unit(list(ratios), settings):
        raise InputError(problem)


def target_in_micros(ratios: Mapping[str, float], settings: Settings) -> str | None:
    """Names the targets that are too high to be meant, even as a way of saying "no limit"."""
    limit = 1000 * settings.limits.max_price_ratio
    if names := [name for name, ratio in ratios.items() if ratio < 1 / limit]:
        return (
            f"{settings.contracts.name}: target_cpm of {some(names)} is over {limit:,.0f} times a typical "
            "bid, so it looks like micros. Give it as CPM, or leave it empty for no limit."
        )
    return None


def odd_targets(ratios: Mapping[str, float], settings: Settings) -> list[str]:
    """A warning for the targets that are far above a typical bid, and one for those far below."""
    limit = settings.limits.max_price_ratio
    sides = {
        "above": [name for name, ratio in ratios.items() if ratio < 1 / limit],
        "below": [name for name, ratio in ratios.items() if ratio > limit],
    }
    return [
        f"{settings.contracts.name}: target_cpm of {some(names)} is over {limit:g} times {side} a typical "
        "bid, so it may be in the wrong unit. Give it as CPM, or leave it empty for no limit. If it is "
        "right, raise limits.max_price_ratio."
        for side, names in sides.items()
        if names
    ]

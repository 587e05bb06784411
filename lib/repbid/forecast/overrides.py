"""The user's own forecast, checked against what the logs have shown since."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from repbid.forecast.supply import Gap
from repbid.model.contract import SupplyOverride
from repbid.model.histogram import Cells
from repbid.settings.plan import PlanSettings

#: The forecast is judged on the sound days among this many, if there are at least ``FEWEST_DAYS``.
JUDGED_DAYS, FEWEST_DAYS = 7, 2
#: A forecast is called biased when it is off by more than this factor over those days together.
BIASED = 1.25
#: A forecast that is off by this factor is taken to count in other units than the logs, such as a sample's.
OTHER_UNITS = 3


class OwnForecast(NamedTuple):
    """The user's forecast, as it is planned on."""

    rows: list[SupplyOverride]
    warnings: list[str]
    excess: float = 0.0  #: The logarithm of forecast over logged, if it is too high and was not rescaled.


def own_forecast(
    rows: Sequence[SupplyOverride] | None,
    cells: Cells,
    gaps: Sequence[Gap],
    day: date,
    days: int,
    settings: PlanSettings,
) -> OwnForecast:
    """The rows for the ``days`` from ``day`` on, rescaled if the settings say so, and any warnings."""
    if not rows:
        return OwnForecast([], [])
    ordered = sorted(rows, key=lambda row: (row.day, row.segment, row.auctions))
    given = [row for row in ordered if 0 <= (row.day - day).days < days]
    notes = []
    if not given or given[0].day != day:
        notes.append(f"The forecast has no row for {day}, so the day's supply is forecast from the logs.")
    skipped = {gap.day for gap in gaps}
    first = max(day.toordinal() - JUDGED_DAYS, int(cells.day.min()))
    past = [
        row for row in ordered if first <= row.day.toordinal() < day.toordinal() and row.day not in skipped
    ]
    judged, expected = len({row.day for row in past}), sum(row.auctions for row in past)
    if not given or judged < FEWEST_DAYS or expected == 0:
        return OwnForecast(given, notes)

    factor = _logged(past, cells) / expected
    finding = f"On {judged} recent days the logs held {factor:.0%} of the auctions in your forecast"
    if settings.rescale_forecast and factor > 0:
        given = [replace(row, auctions=row.auctions * factor) for row in given]
        remedy = ", so it is scaled by that."
    else:
        remedy = ". Correct it, or set plan.rescale_forecast = true."
    if 1 / BIASED <= factor <= BIASED:
        return OwnForecast(given, notes)
    too_high = 1 / OTHER_UNITS <= factor < 1 and not settings.rescale_forecast
    return OwnForecast(given, [*notes, finding + remedy], -float(np.log(factor)) if too_high else 0.0)


def _logged(rows: Sequence[SupplyOverride], cells: Cells) -> float:
    """The auctions in the logs on the segments and days of ``rows``."""
    places, size = {key: place for place, key in enumerate(cells.segments)}, len(cells.segments)
    slots = [row.day.toordinal() * size + places[row.segment] for row in rows if row.segment in places]
    named = np.isin(cells.day.astype(np.int64) * size + cells.segment, slots)
    return float(cells.auctions[named].sum().round(3))

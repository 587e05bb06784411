"""Forecasts one publisher's traffic."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from scipy.special import ndtri

from repbid.arrays import Floats
from repbid.cells import Cells
from repbid.settings.models import SupplySettings


@dataclass(frozen=True)
class Gap:
    """A day of logs that is missing or partial."""

    day: date
    kind: str
    message: str


@dataclass(frozen=True)
class Forecast:
    """Expected auctions from the planned day on."""

    mean: Floats
    unseen: Floats
    error: Floats
    total_error: float
    gaps: tuple[Gap, ...]

    def lower_factor(self, confidence: float) -> Floats:
        """(n,) factors that turn ``mean`` into a lower bound."""
        return np.exp(-ndtri(confidence) * self.error)


def forecast_supply(cells: Cells, day: date, days: int, settings: SupplySettings) -> Forecast:
    """Forecast ``days`` days, from ``day`` on."""
    age = day.toordinal() - cells.day
    keep = (age >= 1) & (age <= min(7, settings.history_days))
    total = np.bincount(cells.segment[keep], cells.auctions[keep], len(cells.segments))
    level = total / max(1, len(np.unique(age[keep])))
    return Forecast(np.repeat(level[:, None], days, 1), np.zeros(days), np.full(len(level), 0.1), 0.1, ())


def collapse(cells: Cells, day: date, settings: SupplySettings) -> str | None:
    """Why the latest logs should not replace a good plan, or None."""
    age = day.toordinal() - cells.day
    return None if ((age >= 1) & (age <= settings.history_days)).any() else "the logs are empty"

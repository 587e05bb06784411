"""Warns where the latest days contradict the forecast on which a contract is planned.

A change that is too recent or too ragged to count as a drift leaves the forecast near the average of older
days. So each contract's auctions at or under its target are counted on each of the latest days, and set
beside what the forecast gives for a day of that weekday and that total traffic.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from repbid.arrays import Floats, ratio
from repbid.forecast.result import Forecast
from repbid.model.contract import Contract
from repbid.model.histogram import Cells
from repbid.words import count, cpm

#: A forecast is doubted if the latest day had under ``FAR_SHORT`` of it, and the others of the latest
#: ``DAYS`` together fell short too.
DAYS, FAR_SHORT = 3, 2 / 3
#: The last day must also be short by this many standard errors of counting.
BEYOND_CHANCE = 4


def doubts(forecast: Forecast, cells: Cells, contracts: Sequence[Contract]) -> dict[str, str]:
    """A warning, by id, for each contract whose supply has been drying up faster than is forecast."""
    fit = forecast.today.fit if forecast.today else forecast
    age = fit.day.toordinal() - cells.day
    recent = np.flatnonzero((age >= 1) & (age <= DAYS))
    if not contracts or fit.fitted is None or fit.day.toordinal() - 1 in fit.partial_days:
        return {}
    # Where some prices are hidden, only the traffic can be counted.
    priced = (cells.low[recent] == cells.high[recent]).all()
    target = np.array([c.target_cpm if priced and c.target_cpm is not None else np.inf for c in contracts])
    limits, limit = np.unique(target, return_inverse=True)
    eligible, each = csr_array(fit.eligible(contracts).T, dtype=float), np.arange(len(contracts))
    cheap = np.einsum("ik,kl->il", fit.probability, fit.prices[:, None] <= limits * (1 + 1e-9))
    rows = fit.rows_of(cells.segments)

    def compare(days_ago: int) -> tuple[Floats, Floats]:
        day = recent[age[recent] == days_ago]
        place = rows[cells.segment[day]], np.searchsorted(limits, cells.low[day])
        by_price = csr_array((cells.auctions[day], place), (len(cheap), len(limits) + 1))
        usual = fit.week[:, -days_ago] * ratio(cells.auctions[day].sum(), fit.week[:, -days_ago].sum())
        seen = (eligible @ by_price).toarray().cumsum(axis=1)
        return seen[each, limit], (eligible @ (usual[:, None] * cheap))[each, limit]

    seen, expected = compare(1)
    noise = np.sqrt(expected * fit.hourly_traffic.row_weight)
    doubted = seen < np.minimum(FAR_SHORT * expected, expected - BEYOND_CHANCE * noise)
    if doubted.any():
        doubted &= np.less(*np.sum([compare(days_ago) for days_ago in range(2, DAYS + 1)], axis=0))
    return {
        contracts[j].contract_id: _warning(target[j], seen[j], expected[j])
        for j in np.flatnonzero(doubted).tolist()
    }


def _warning(target: float, seen: float, expected: float) -> str:
    cheap = f" at {cpm(target)} CPM or less" if np.isfinite(target) else ""
    return (
        f"Its auctions{cheap} have run under the forecast for {DAYS} days. The last "
        f"had {count(seen)}, where the forecast gives {count(expected)}. If that lasts, it may miss its goal "
        "or its target. Widen its targeting, or shorten landscape.lookback_days and supply.history_days."
    )

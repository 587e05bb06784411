"""Reported delivery, from the logs or from the delivery table, in one form."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np

from repbid.arrays import Floats, Ints
from repbid.forecast.publisher import Forecast
from repbid.model.histogram import NO_CONTRACT
from repbid.model.inputs import PublisherInputs
from repbid.settings import Settings

Source = Literal["logs", "table", "assumed"]


@dataclass(frozen=True)
class Reports:
    """Rows of delivery before the planned day."""

    names: tuple[str, ...]
    name: Ints  #: An index into ``names``.
    day: Ints  #: Ordinals.
    impressions: Floats
    spend: Floats  #: The sum of CPM, or NaN.
    days: frozenset[int]  #: The days of which the source says anything at all.


def delivery_source(book: PublisherInputs, settings: Settings) -> Source:
    """Where delivery comes from. A table comes before the logs, and the two are never added."""
    if book.delivery is not None:
        return "table"
    return "logs" if settings.logs.records_wins else "assumed"


def read_reports(book: PublisherInputs, first: date, day: date, market: Forecast) -> Reports:
    """What was reported before ``day``. The logs are read from ``first`` on."""
    return _from_logs(book, first, day, market) if book.delivery is None else _from_table(book, day)


def _from_table(book: PublisherInputs, day: date) -> Reports:
    # Sorted, so that the sums do not depend on the order of the file.
    rows = sorted(
        (row for row in book.delivery or () if row.day < day),
        key=lambda row: (row.contract_id, row.day, row.impressions, row.spend or 0),
    )
    names = {name: k for k, name in enumerate(dict.fromkeys(row.contract_id for row in rows))}
    days = [row.day.toordinal() for row in rows]
    return Reports(
        tuple(names),
        np.array([names[row.contract_id] for row in rows], np.intp),
        np.array(days, np.int64),
        np.array([row.impressions for row in rows], float),
        np.array([np.nan if row.spend is None else 1000 * row.spend for row in rows], float),
        frozenset(days),
    )


def _from_logs(book: PublisherInputs, first: date, day: date, market: Forecast) -> Reports:
    cells = book.cells
    in_range = (cells.day >= first.toordinal()) & (cells.day < day.toordinal())
    won = np.flatnonzero(in_range & (cells.contract != NO_CONTRACT))
    rows = market.rows_of(cells.segments)[cells.segment[won]]
    price = market.mean_price(rows, cells.low[won], cells.high[won])
    used, name = np.unique(cells.contract[won], return_inverse=True)
    return Reports(
        tuple(cells.contracts[k] for k in used),
        name,
        cells.day[won],
        cells.auctions[won],
        price * cells.auctions[won],
        frozenset(np.unique(cells.day[in_range]).tolist()),
    )

"""The prices and traffic that a day is planned on."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from repbid.arrays import Floats, Ints
from repbid.forecast.landscape import Landscapes, fit_landscapes
from repbid.forecast.overrides import own_forecast
from repbid.forecast.supply import forecast_supply
from repbid.model.histogram import Cells
from repbid.model.inputs import PublisherInputs, in_flight, model_start
from repbid.model.segment import UNSEEN
from repbid.settings import Settings
from repbid.words import some

WEEK = 7
LONGEST_HORIZON = 53 * WEEK
#: The chance with which traffic reaches ``Forecast.low_factor`` times its forecast.
CONFIDENCE = 0.8


@dataclass(frozen=True)
class Forecast:
    """A row for each known segment, then one for ``UNSEEN``, which is all there is without traffic."""

    segments: tuple[str, ...]
    fitted: Landscapes | None  #: None without traffic in the lookback.
    fitted_row: Ints  #: Each segment's row of ``fitted``, or -1 where it takes the pooled prices.
    prices: Floats  #: (K,)
    probability: Floats  #: (n, K)
    forecast: Floats  #: (n,) on the planned day. The last is the traffic of new segments.
    supply: Floats  #: (n, days) with the traffic of new segments added to the rows that stand in for it.
    week: Floats  #: (n, 7) the model's own forecast of the first week.
    low_factor: Floats  #: (n,)
    partial_days: tuple[int, ...] = ()  #: The ordinals of days whose logs look incomplete.
    warnings: tuple[str, ...] = ()

    @property
    def known(self) -> tuple[str, ...]:
        """The segments without ``UNSEEN``."""
        return self.segments[:-1]

    def rows_of(self, keys: tuple[str, ...]) -> Ints:
        """The row of each segment key; that of ``UNSEEN`` for a stranger."""
        rows = {key: row for row, key in enumerate(self.segments)}
        return np.array([rows.get(key, len(self.known)) for key in keys], np.intp)

    def mean_price(self, rows: Ints, low: Floats, high: Floats) -> Floats:
        """The expected outside price of cells, or NaN where nothing is known of it."""
        price = np.where(low == high, low, np.nan)
        bounded = (low < high) & ((low > 0) | np.isfinite(high))
        if self.fitted is not None and self.fitted.overall is not None:
            row = self.fitted_row[rows]
            for model, cells in (
                (self.fitted, bounded & (row >= 0)),
                (self.fitted.overall, bounded & (row < 0)),
            ):
                if cells.any():
                    price[cells] = model.expected_price(row[cells].clip(0), low[cells], high[cells])
        return price


def read_market(
    book: PublisherInputs, day: date, settings: Settings, *, until: date | None = None
) -> Forecast:
    """Fit landscapes and forecast supply from the logs before ``day``, then apply the user's forecast.

    The forecast covers the flights that bear on ``day``, and any day up to ``until``.
    """
    cells = book.cells.between(model_start(settings, day), day)
    days = _horizon(book, day, until or day)
    recent = cells.day >= (day - timedelta(settings.landscape.lookback_days)).toordinal()
    if not cells.auctions[recent].any():
        none, one = np.zeros(1), np.ones(1)
        empty = np.zeros((1, days))
        return Forecast((UNSEEN,), None, np.array([-1]), none, one[None], none, empty, empty[:, :WEEK], one)

    fitted = fit_landscapes(cells, day, settings.landscape)
    model = forecast_supply(cells, day, days, settings.supply)
    given, notes = own_forecast(book.forecast, cells, model.gaps, day, days, settings.plan)
    strangers = sorted({row.segment for row in given} - set(cells.segments))
    segments = (*cells.segments, *strangers, UNSEEN)
    added = len(strangers) + 1

    supply = np.vstack([model.mean, np.zeros((added, days))])
    week = supply[:, :WEEK].copy()
    rows = {key: row for row, key in enumerate(segments)}
    place = np.array([(rows[row.segment], (row.day - day).days) for row in given], np.intp).reshape(-1, 2).T
    supply[*place] = 0
    np.add.at(supply, tuple(place), [row.auctions for row in given])
    forecast = supply[:, 0].copy()

    extra = np.outer(np.append(_stand_ins(cells), np.zeros(added)), model.unseen)
    extra[*place] = 0
    forecast[-1] = extra[:, 0].sum()
    low_factor = np.append(model.lower_factor(CONFIDENCE), np.ones(added))
    low_factor[place[0]] = 1

    warnings = [*(gap.message for gap in model.gaps), *notes]
    if strangers:
        warnings.append(
            f"The forecast names segments that the logs lack: {some(strangers)}. "
            "They are planned at the publisher's overall prices. Check their spelling."
        )
    return Forecast(
        segments=segments,
        fitted=fitted,
        fitted_row=np.append(np.arange(len(cells.segments)), np.full(added, -1)),
        prices=fitted.prices,
        probability=np.vstack([fitted.probability, np.tile(fitted.pooled, (added, 1))]),
        forecast=forecast,
        supply=supply + extra,
        week=week,
        low_factor=low_factor,
        partial_days=tuple(gap.day.toordinal() for gap in model.gaps if gap.kind == "partial"),
        warnings=tuple(warnings),
    )


def _horizon(book: PublisherInputs, day: date, until: date) -> int:
    """Days to the end of the flights in progress and of those that start during them."""
    last = max([until, *(contract.end_date for contract in in_flight(book.contracts, day))])
    last = max([last, *(contract.end_date for contract in book.contracts if contract.start_date <= last)])
    return min(max((last - day).days + 1, WEEK), LONGEST_HORIZON)


def _stand_ins(cells: Cells) -> Floats:
    """Each segment's part of the traffic to come from new segments.

    Nobody knows which targeting tomorrow's new segments will meet. The best guess is that they
    resemble the latest week's newcomers on their first day, so those stand in for them.
    """
    first_seen = np.full(len(cells.segments), cells.day.max())
    np.minimum.at(first_seen, cells.segment, cells.day)
    newcomer = (cells.day == first_seen[cells.segment]) & (
        cells.day > max(cells.day.min(), cells.day.max() - WEEK)
    )
    # Daily totals are rounded because their last bits depend on how the day's cells were merged.
    size = np.bincount(cells.segment[newcomer], cells.auctions[newcomer], len(cells.segments)).round(6)
    return size / size.sum() if size.any() else np.zeros(len(size))

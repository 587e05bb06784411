"""Scores the forecast by hour, its update within the day and its stated error, on real hourly series."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta

import numpy as np

from benchmarks.delivery_books import DAYS, FIRST_DAY, HISTORY, _traffic
from benchmarks.delivery_long_books import DATA, SETTINGS
from benchmarks.markdown import print_table
from repbid.arrays import Floats
from repbid.forecast import Forecast, fit_forecast, update_forecast
from repbid.forecast.hours.clock import by_hour
from repbid.forecast.landscape.moves import log_prices
from repbid.forecast.result import PeriodForecast
from repbid.model.histogram import Cells
from repbid.planning import PublisherInputs

TUNING_SEEDS, TEST_SEEDS = range(20), range(1000, 1020)
#: The hours at which the day is replanned, and the days of the flights whose error is scored.
AS_OF, FLIGHT_DAYS = (6, 12, 18), (1, 3, 7)
DAY_PART = (np.arange(24) >= 6) & (np.arange(24) < 12)
#: A normal error is within this many deviations four times in five.
FOUR_IN_FIVE = 1.2816

#: What was forecast, the measure, the miss of a plain baseline, repbid's miss, and its stated error.
Miss = tuple[str, str, float, float, float]


def misses(seed: int) -> Iterator[Miss]:
    """The misses, in logs, in one publisher's total traffic and mean log price."""
    inputs = PublisherInputs("", _traffic(seed, None))
    for day in (FIRST_DAY + timedelta(offset) for offset in range(HISTORY, DAYS)):
        fit = fit_forecast(inputs, day, SETTINGS)
        whole_day = fit.period([0])
        for days in FLIGHT_DAYS:
            if (day - FIRST_DAY).days + days <= DAYS:
                task, period = f"The next {days} day{'s' * (days > 1)}", fit.period(range(days))
                plain = PeriodForecast(days * whole_day.supply, fit.landscapes)
                yield from _compare(task, inputs.cells, fit, days, np.ones(24), plain, fit, period)
        plain = PeriodForecast(whole_day.supply * DAY_PART.mean(), whole_day.probability)
        period = fit.period([0], 1.0 * DAY_PART)
        for task, measure, *both, _ in _compare(
            "06:00 to 12:00", inputs.cells, fit, 1, DAY_PART, plain, fit, period
        ):
            yield task, measure, both[0], both[1], np.nan
        for hour in AS_OF:
            rest = 1.0 * (np.arange(24) >= hour)
            now = update_forecast(
                fit, replace(inputs, as_of=datetime.combine(day, time(hour), UTC)), SETTINGS
            )
            task = f"The rest of the day, at {hour:02}:00"
            yield from _compare(task, inputs.cells, fit, 1, rest, fit.period([0], rest), now, now.period([0]))


def _compare(
    task: str,
    cells: Cells,
    fit: Forecast,
    days: int,
    hours: Floats,
    plain: PeriodForecast,
    own: Forecast,
    period: PeriodForecast,
) -> Iterator[Miss]:
    auctions, logs = _actual(cells, fit, fit.day, days) @ hours
    mix, by_day = period.supply[:, None], own.supply[:, :days].sum(axis=0, keepdims=True)
    volume = (float(np.log(auctions.sum() / each.supply.sum())) for each in (plain, period))
    yield task, "traffic", next(volume), next(volume), float(own.volume_risk.error(mix, by_day)[0])
    price = (
        float((logs.sum() - auctions @ log_prices(forecast.prices, each.probability).mean) / auctions.sum())
        for forecast, each in ((fit, plain), (own, period))
    )
    yield task, "price", next(price), next(price), float(own.price_risk.error(mix, by_day)[0])


def _actual(cells: Cells, forecast: Forecast, first: date, days: int) -> Floats:
    """(2, n, 24): the auctions and the sum of their log prices."""
    hourly = cells.hourly
    hourly = hourly.take((hourly.day >= first.toordinal()) & (hourly.day < first.toordinal() + days))
    rows = forecast.rows_of(cells.segments)[hourly.segment]
    sums = hourly.auctions, hourly.log_price
    return np.array([by_hour(rows, hourly.hour, values, len(forecast.segments)) for values in sums])


def print_scores(seeds: Iterable[int]) -> None:
    """A table each for traffic and prices."""
    found = defaultdict(list)
    for seed in seeds:
        for task, measure, *numbers in misses(seed):
            found[measure, task].append(numbers)
    for measure in ("traffic", "price"):
        rows = []
        for task in sorted(task for kind, task in found if kind == measure):
            plain, own, stated = np.abs(found[measure, task]).T
            held = "" if np.isnan(stated).all() else f"{np.mean(own <= FOUR_IN_FIVE * stated):.0%}"
            rows.append([task, f"{plain.mean():.3f}", f"{own.mean():.3f}", held])
        print_table(
            f"Mean absolute miss in log {measure}", ["", "Baseline", "repbid", "80% range held"], rows
        )


def main(quick: bool = False) -> None:
    """Score publishers that the model was not tuned on; only two of them if ``quick``."""
    if not DATA.is_dir():
        print("Skipped: the real data are read from ../shared/data, which is absent.")
        return
    print_scores(TEST_SEEDS[:2] if quick else TEST_SEEDS)


if __name__ == "__main__":
    main()

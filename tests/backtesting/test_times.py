"""Auctions get their times from the hourly counts, and a run sees only those that have arrived."""

from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest

from repbid.backtesting.auctions import draw_auctions
from repbid.backtesting.timetable import Timetable, logs_so_far
from repbid.errors import InputError
from tests.backtesting.hourly import flat, hourly_cells
from tests.planning.books import DAY, cells, on, settings, steady

MIDNIGHT = datetime(2026, 6, 15, tzinfo=UTC).timestamp()


def draw(histogram, day=DAY, zone="UTC", **options):
    local = settings().model_copy(update={"timezone": zone})
    return draw_auctions(histogram, day, local, np.random.default_rng(0), **options)


@pytest.mark.parametrize("most", [10**6, 20_000])
def test_each_hour_keeps_its_auctions_its_empty_bids_and_its_price_level(most):
    rng, hours = np.random.default_rng(1), np.arange(24)
    volume, level = (2_000 + 1_500 * np.sin(hours / 4)).astype(int), 0.6 * np.cos(hours / 3)
    rows = [(0, 3, "a", 0.0, 500)]
    for h in hours:
        prices, counts = np.unique(np.exp(rng.normal(level[h], 0.7, volume[h]).round(1)), return_counts=True)
        rows += [(0, h, "a", price, count) for price, count in zip(prices, counts, strict=True)]
    drawn = draw(hourly_cells(rows), most=most)

    assert (np.diff(drawn.time) >= 0).all()
    assert ((drawn.time - MIDNIGHT) // 3600 == drawn.hour).all()
    bid = drawn.price > 0
    assert set(drawn.hour[~bid]) == {3}
    counts = np.bincount(drawn.hour[bid], drawn.weight[bid])
    assert counts == pytest.approx(volume, rel=0.02)
    logs = np.bincount(drawn.hour[bid], drawn.weight[bid] * np.log(drawn.price[bid]))
    assert logs / counts == pytest.approx(level, abs=0.1)


def test_cheap_nights_and_dear_days_stay_apart():
    drawn = draw(hourly_cells([(0, h, "a", 1.0 if h < 12 else 9.0, 50) for h in range(24)]))
    assert (drawn.price == np.where(drawn.hour < 12, 1, 9)).all()


@pytest.mark.parametrize(("day", "hour", "turns"), [(date(2026, 3, 8), 2, 0), (date(2026, 11, 1), 1, 2)])
def test_without_hourly_counts_auctions_arrive_evenly_through_a_change_of_the_clock(day, hour, turns):
    length = 23 + turns
    histogram = cells(steady("a", [(day - DAY).days], lambda k: 100 * length))
    drawn = draw(histogram, day, "America/New_York")
    expected = np.where(np.arange(24) == hour, 100 * turns, 100)
    assert np.bincount(drawn.hour, minlength=24) == pytest.approx(expected, abs=1)
    assert np.ptp(drawn.time) / 3600 == pytest.approx(length, abs=0.3)
    assert len(Timetable.parse("1h", None).runs(day, "America/New_York")) == length


def test_the_logs_so_far_hold_no_trace_of_later_hours():
    whole = hourly_cells([*flat(range(-1, 2)), (0, 2, "0 early", 5.0, 7), (0, 20, "late", 99.0, 40)])
    past = whole.between(date.min, DAY)
    seen = logs_so_far(past, draw(whole), DAY, MIDNIGHT + 6 * 3600)
    assert seen.segments == ("region=0 early", "region=a")
    assert seen.hours == {on(-1).toordinal(): 2**24 - 1, DAY.toordinal(): 2**6 - 1}
    for counts in (seen, seen.hourly):
        assert np.bincount(counts.segment, counts.auctions).tolist() == [7, 2_400 + 600]
    assert seen.hourly.log_price.sum() == pytest.approx(seen.auctions @ np.log(seen.low))
    assert logs_so_far(past, draw(whole), DAY, MIDNIGHT) is past


def test_runs_start_when_the_logs_of_their_step_are_in():
    runs = np.array(Timetable.parse("8h", None).runs(DAY, "UTC"))
    assert ((runs - MIDNIGHT) / 3600).tolist() == [[0, 0.5], [8, 8.5], [16, 16.5]]
    assert len(Timetable.parse(timedelta(hours=1), "90m").runs(DAY, "UTC")) == 23
    assert Timetable.parse(None, None).runs(DAY, "UTC") == [(MIDNIGHT, MIDNIGHT)]
    assert Timetable.parse("1d", "0") == Timetable()


@pytest.mark.parametrize(
    ("every", "delay", "message"),
    [
        ("1", None, "number and a unit"),
        (3, None, "number and a unit"),
        ("0h", None, "5m to 24h"),
        ("2d", None, "5m to 24h"),
        ("1h", "-5m", "delay is"),
        (None, "13h", "0m to 12h"),
    ],
)
def test_bad_steps_and_delays_are_refused(every, delay, message):
    with pytest.raises(InputError, match=message):
        Timetable.parse(every, delay)

"""Faults in the logs, told apart from changes in traffic."""

from datetime import date, timedelta

import numpy as np
import pytest

from benchmarks.models_data import ALL_HOURS, count_cells, read_volumes
from repbid.forecast.supply import collapse, forecast_supply
from repbid.model.histogram import Cells
from repbid.settings.models import SupplySettings

MONDAY = date(2026, 6, 29)
WEEK = [10_000, 11_000, 12_000, 11_000, 10_000, 5000, 4000]


def month(factors=(), hours=()):
    """Four weeks, with the days that are ``age`` days old changed as ``{age: value}`` says."""
    ages = range(28, 0, -1)
    counts = [count * dict(factors).get(age, 1) for age, count in zip(ages, WEEK * 4, strict=True)]
    return count_cells(counts, MONDAY, [dict(hours).get(age, ALL_HOURS) for age in ages])


def predict(cells, day=MONDAY):
    forecast = forecast_supply(cells, day, 7, SupplySettings())
    assert all(str(gap.day) in gap.message for gap in forecast.gaps)
    return forecast.mean[0], {(day - gap.day).days: gap.kind for gap in forecast.gaps}


def reason(cells, **settings):
    return collapse(cells, MONDAY, SupplySettings(**settings))


@pytest.mark.parametrize("ages", [[1], [4], [1, 2], [3, 12], [25], range(3, 13)])
@pytest.mark.parametrize(("factor", "kind"), [(0, "missing"), (0.01, "partial"), (0.3, "partial")])
def test_missing_and_thin_days_are_skipped(ages, factor, kind):
    mean, gaps = predict(month(dict.fromkeys(ages, factor)))
    assert gaps == dict.fromkeys(ages, kind)
    assert mean == pytest.approx(WEEK, rel=0.03)


@pytest.mark.parametrize("age", [1, 10, 28])
@pytest.mark.parametrize("hours", [ALL_HOURS >> 3, ALL_HOURS - 0b111, ALL_HOURS - (0b11 << 11)])
def test_lost_hours_give_away_a_day_whose_volume_looks_normal(age, hours):
    mean, gaps = predict(month({age: 0.85}, {age: hours}))
    assert gaps == {age: "partial"}
    assert mean == pytest.approx(WEEK, rel=0.01)


@pytest.mark.parametrize(
    "hours",
    [{5: ALL_HOURS - 0b100}, dict.fromkeys(range(29), 1), dict.fromkeys(range(29), 0xFF00)],
    ids=["clock change", "dates without times", "office hours"],
)
def test_hours_that_are_not_lost(hours):
    assert predict(month(hours=hours))[1] == {}


@pytest.mark.parametrize("start", [[1] + [0] * 15, [3, 0, 2, 5, 0, 1, 4, 2, 2, 1, 3], [200, 900]])
@pytest.mark.parametrize("days", [3, 10])
def test_stray_rows_before_the_logs_began_are_skipped(start, days):
    mean, gaps = predict(count_cells(start + [20_000] * days, MONDAY))
    assert list(gaps.values()) == ["partial"]
    assert mean == pytest.approx(20_000)


def test_a_lone_day_with_few_hours_is_reported():
    assert predict(count_cells([5000], MONDAY, [0b111111]))[1] == {1: "partial"}
    assert predict(count_cells([5000], MONDAY))[1] == {}


@pytest.mark.parametrize("weekend", [0, 0.02, 0.1, 0.5])
@pytest.mark.parametrize("days", [14, 16, 28])
def test_quiet_weekends_are_not_faults(weekend, days):
    week = [10_000] * 5 + [10_000 * weekend] * 2
    cells = count_cells((week * 4)[-days:], MONDAY)
    mean, gaps = predict(cells)
    assert mean == pytest.approx(week, abs=100)
    assert (gaps, reason(cells)) == ({}, None)


@pytest.mark.parametrize("size", [0.0003, 0.003, 0.03, 10])
def test_chance_is_seldom_taken_for_a_fault(size):
    rng = np.random.default_rng(0)
    hourly = (1 + 0.9 * np.sin(np.arange(24) * np.pi / 12)) / 24
    alarms = 0
    for daily in size * np.tile(WEEK, 4) * rng.lognormal(0, 0.2, (50, 28)):
        counts = rng.poisson(np.outer(daily, hourly))
        cells = count_cells(counts.sum(1), MONDAY, (counts > 0) @ (1 << np.arange(24)))
        alarms += len(predict(cells)[1])
        assert reason(cells) is None
    assert alarms <= 0.005 * 50 * 28


def test_real_volumes_raise_no_alarm(real_data):
    for cells in read_volumes(real_data).values():
        for day in (date(2019, 6, 2) + timedelta(ahead) for ahead in range(30)):
            assert (predict(cells, day)[1], collapse(cells, day, SupplySettings())) == ({}, None)


def test_empty_logs_are_a_collapse():
    assert "no auctions in the 28 days before 2026-06-29" in reason(Cells.empty())


def test_logs_may_lag_by_max_missing_days():
    assert reason(month({1: 0})) is None
    assert "after 2026-06-27" in reason(month({1: 0}), max_missing_days=0)
    assert "supply.max_missing_days" in reason(month({1: 0, 2: 0}))
    assert reason(month({1: 0, 2: 0}), max_missing_days=2) is None
    assert "after 2026-06-08" in reason(month(dict.fromkeys(range(21), 0)))


def test_a_collapse_stands_until_it_has_lasted():
    assert "2026-06-28 has 200 auctions, where a normal day has about 4,000" in reason(month({1: 0.05}))
    assert "2026-06-27 has 250" in reason(month({1: 0, 2: 0.05}))
    assert "collapsed" in reason(month({1: 0.05, 2: 0.05}))
    assert reason(month({1: 0.05, 2: 0.05, 3: 0.05})) is None
    assert reason(month({2: 0.05})) is None


def test_the_settings_that_accept_a_collapse_do():
    cells = month({1: 0.05})
    assert reason(cells, collapse_share=0) is None
    assert reason(cells, accept_drop_days=1) is None
    accepted = forecast_supply(cells, MONDAY, 7, SupplySettings(accept_drop_days=1))
    assert accepted.mean[0] == pytest.approx(np.multiply(WEEK, 0.05), rel=0.02)


def test_a_half_day_is_skipped_but_is_no_collapse():
    assert reason(month({1: 0.5}, {1: 0xFFF})) is None


def test_a_collapse_shows_against_one_earlier_day():
    assert "collapsed" in reason(count_cells([10_000, 100], MONDAY))

"""Drifts in traffic and prices, and the forecast's stated error."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from repbid.forecast import fit_forecast
from repbid.forecast.doubts import doubts
from repbid.forecast.drift import FALSE_ALARM, drift
from repbid.forecast.errors import WALK, Risk
from repbid.model.histogram import HourlyCounts
from tests.forecast.hours import WAVE, forecast, logs, mean_log, month
from tests.planning.books import DAY, book, contract, settings

DAYS = np.arange(-28, 0)


def slopes(values):
    return drift(np.arange(values.shape[1]), values, np.ones(values.shape), np.zeros(len(values)))


def test_a_clear_drift_is_the_least_squares_slope():
    values = -0.05 * DAYS + np.random.default_rng(0).normal(0, 0.02, 28)
    assert slopes(values[None])[0] == pytest.approx(stats.linregress(DAYS, values).slope, rel=0.01)


@pytest.mark.parametrize("days", [5, 21])
def test_steady_series_have_no_drift(days):
    assert (slopes(np.random.default_rng(0).normal(0, 1, (4000, days))) != 0).mean() < 1.5 * FALSE_ALARM


@pytest.mark.parametrize("daily", [-0.04, 0.03])
def test_a_segments_traffic_is_followed_and_the_other_is_left_alone(daily):
    auctions = month(1000 * WAVE, 100 * WAVE)
    auctions[:, 1] *= np.exp(daily * DAYS + np.random.default_rng(0).normal(0, 0.01, 28))[:, None]
    supply = forecast(logs(auctions)).supply
    assert supply[1, :3] == pytest.approx(2400 * np.exp(daily * np.arange(3)), rel=0.05)
    assert np.sign(supply[1, 6] - supply[1, 0]) == np.sign(daily)
    assert supply[0] == pytest.approx(np.full(7, 24_000), rel=0.02)


@pytest.mark.parametrize("daily", [[0.03, 0.03], [-0.03, 0]], ids=["all", "one"])
def test_prices_are_followed(daily):
    cells = logs(month(1000 * WAVE, 1000 * WAVE), np.outer(DAYS, daily)[:, :, None])
    found = forecast(replace(cells, hourly=HourlyCounts.empty()))
    assert mean_log(found.prices, found.probability)[:2] == pytest.approx([0, 0], abs=0.01)
    later = mean_log(found.prices, found.period([3]).probability)[:2]
    assert later == pytest.approx(3 * np.array(daily), abs=0.04)


def test_the_error_of_a_flight_is_that_of_a_simulated_one():
    rng, risk = np.random.default_rng(0), Risk(0.1**2, np.array([0.2, 0.05]) ** 2)
    mix, by_day = np.array([[3.0], [1.0]]), np.array([[0.0, 0, 5, 5, 2, 1]])
    level, steps, daily = rng.normal(0, 1, (3, 40_000, 3, 6))
    lasting = (1 - WALK) ** 0.5 * level[..., :1] + WALK**0.5 * steps.cumsum(2)
    paths = risk.lasting**0.5 * lasting + (1 - risk.lasting) ** 0.5 * daily
    misses = paths @ by_day[0] / 13 @ [0.1, 0.75 * 0.2, 0.25 * 0.05]
    assert risk.error(mix, by_day)[0] == pytest.approx(misses.std(), rel=0.02)


def test_stated_errors_follow_the_history_and_shrink_as_the_day_goes():
    rng, mix, today = np.random.default_rng(0), np.array([[1.0], [0]]), np.ones((1, 1))
    swings = rng.normal(0, [[[[0.15]]], [[[0.2]]]], (2, 29, 1, 1))
    auctions = month(1000 * WAVE, days=29) * np.exp(swings[0])
    auctions[-1, :, 12:] = 0
    cells = logs(auctions, swings[1])
    before, after = forecast(cells), forecast(cells, 12)
    assert before.volume_risk.error(mix, today) == pytest.approx(0.15, rel=0.35)
    assert before.price_risk.error(mix, today) == pytest.approx(0.2, rel=0.35)
    assert after.volume_risk.error(mix, today) < 0.75 * before.volume_risk.error(mix, today)
    assert after.price_risk.error(mix, today) < 0.75 * before.price_risk.error(mix, today)


def test_a_contract_whose_cheap_auctions_dry_up_draws_a_warning():
    steady = logs(month(1000 * WAVE, 1000 * WAVE))
    level = np.zeros((28, 2, 24))
    level[-3:, 0] = 0.5
    contracts = [contract("cheap", 9, 0.8, "region=a"), contract("any", 9), contract("b", 9, 0.8, "region=b")]
    found = doubts(forecast(steady), logs(month(1000 * WAVE, 1000 * WAVE), level), contracts)
    assert {name: text.split(" have")[0] for name, text in found.items()} == {
        "cheap": "Its auctions at 0.800 CPM or less"
    }
    assert doubts(forecast(steady), steady, contracts) == {}


@pytest.mark.parametrize(
    ("factor", "rescale", "miss"), [(1, False, 0), (2, False, np.log(2)), (2, True, 0), (100, False, 0)]
)
def test_an_own_forecast_that_runs_high_is_less_sure(factor, rescale, miss):
    inputs = book(forecast=[("a", offset, 10_000 * factor) for offset in range(-7, 7)])
    risk = fit_forecast(inputs, DAY, settings(rescale_forecast=rescale)).volume_risk
    assert risk.shared**0.5 == pytest.approx(miss, abs=0.05)

"""Traffic and prices by hour of the local clock."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from scipy.special import ndtr

from repbid.forecast.landscape.moves import slide, tilt
from repbid.model.contract import OPEN_END
from repbid.model.dayparts import DayParts
from repbid.model.histogram import HourlyCounts
from tests.forecast.hours import HOUR, WAVE, forecast, logs, mean_log, month
from tests.planning.books import contract

EVENING = (HOUR >= 18).astype(float)


def test_segments_and_weekends_keep_their_own_hours():
    auctions = month(1000 * WAVE, 1000 * WAVE[::-1])
    auctions[np.arange(28) % 7 >= 5, 0] = 1000
    found = forecast(logs(auctions))
    assert found.hourly_supply(0)[:2] == pytest.approx(auctions[0], rel=0.01)
    assert found.hourly_supply(5)[:2] == pytest.approx(auctions[5], rel=0.01)
    assert found.period(range(7), EVENING).supply[:2] == pytest.approx(
        (auctions[:7] @ EVENING).sum(0), rel=0.01
    )
    by_day = np.array([EVENING, 1 - EVENING])
    expected = auctions[0] @ EVENING + auctions[5] @ (1 - EVENING)
    assert found.period_supply([0, 5], by_day)[:2] == pytest.approx(expected, rel=0.01)


def test_small_segments_borrow_the_publishers_shape():
    auctions = np.random.default_rng(0).poisson(month(1000 * WAVE, *[0.2 * WAVE] * 20))
    shares = forecast(logs(auctions)).hour_shares(0)[1:21]
    own = auctions.sum(0)[1:] / auctions.sum((0, 2))[1:, None]
    assert np.abs(shares - WAVE / 24).mean() < 0.25 * np.abs(own - WAVE / 24).mean()


@pytest.mark.parametrize(("day", "turns"), [(date(2026, 3, 29), 0), (date(2026, 10, 25), 2)])
def test_a_change_of_the_clock_adds_or_removes_an_hours_traffic(day, turns):
    cells = logs(month(np.full(24, 1000), 500 * (HOUR == 2)), day=day)
    found = forecast(cells, day=day, timezone="Europe/Vienna")
    assert found.supply[:2, 0] == pytest.approx([23_000 + 1000 * turns, 500 * turns], rel=1e-3, abs=1)
    assert found.hourly_supply()[0, 1:4] == pytest.approx([1000, 1000 * turns, 1000], rel=0.005)
    assert found.supply[:2, 1] == pytest.approx([24_000, 500])


def test_a_set_of_hours_has_its_own_prices():
    level = np.array([0.3 * EVENING, 0 * EVENING])
    found = forecast(logs(month(1000 * WAVE, 1000 * WAVE), level))
    for hours, expected in ((EVENING, 0.3), (1 - EVENING, 0)):
        probability = found.period([0, 1], hours).probability
        assert mean_log(found.prices, probability)[:2] == pytest.approx([expected, 0], abs=0.01)
        truth = ndtr((np.log(found.prices) - expected) / 0.5)
        # The logs hold 20 quantiles, so their own distribution is up to 0.025 from the log-normal.
        assert np.abs(probability[0].cumsum() - truth).max() < 0.06
    assert found.period([0], np.ones(24)).probability == pytest.approx(found.probability)


def test_chance_gives_no_hour_its_own_price():
    rng = np.random.default_rng(1)
    found = forecast(logs(month(10 * WAVE, 10 * WAVE), rng.normal(0, 0.15, (28, 2, 24))))
    moved = mean_log(found.prices, found.period([0], HOUR == 3).probability - found.probability)
    assert np.abs(moved).max() < 0.02


def test_hours_in_which_nobody_bids_are_free():
    cells = logs(month(np.full(24, 1000)), spread=np.zeros(1))
    night = cells.hourly.hour < 6
    halves = {name: np.repeat(getattr(cells, name), 2) for name in ("day", "segment", "contract")}
    price = np.tile([0.0, 1.0], 28)
    cells = replace(cells, **halves, low=price, high=price, auctions=np.tile([6000.0, 18_000.0], 28))
    found = forecast(replace(cells, hourly=replace(cells.hourly, priced=cells.hourly.priced * ~night)))
    assert found.period([0], HOUR < 6).probability[0] == pytest.approx([1, 0], abs=0.01)
    assert found.period([0], HOUR >= 6).probability[0] == pytest.approx([0, 1], abs=0.01)


def test_without_times_hours_are_even_and_day_parts_draw_a_warning():
    timed = replace(contract("evenings", 100), dayparts=DayParts.parse("Mon-Sun 18:00-24:00"))
    cells = logs(month(1000 * WAVE))
    assert forecast(cells).hour_warnings([timed]) == []
    found = forecast(replace(cells, hourly=HourlyCounts.empty()))
    assert found.hourly_supply()[0] == pytest.approx(np.full(24, 1000))
    assert "evenings" in found.hour_warnings([timed])[0]
    assert found.hour_warnings([contract("all_day", 100)]) == []


def test_only_active_goals_lengthen_the_horizon():
    voice = replace(contract("voice", 0, first=-900), end_date=OPEN_END, share=0.3)
    paused = replace(contract("paused", 100, last=200), status="paused")
    assert forecast(logs(month(WAVE)), None, voice, paused, contract("c", 9, last=9)).supply.shape[1] == 10


@pytest.mark.parametrize("shift", [-0.5, 0.2])
def test_a_tilt_moves_a_log_normal_as_a_factor_would(shift):
    edges = np.linspace(-5, 5, 1001)
    prices = np.exp((edges[1:] + edges[:-1]) / 2)
    tilted = tilt(prices, np.diff(ndtr(edges / 0.8))[None], np.array([shift]), np.zeros(1))
    assert tilted[0].cumsum() == pytest.approx(ndtr((edges[1:] - shift) / 0.8), abs=2e-3)


def test_a_tilt_stops_at_the_prices_that_there_are_and_a_slide_does_not():
    prices, rows = np.array([0.0, 1.0, 2.0]), np.array([[0.2, 0.4, 0.4], [0, 1, 0], [1, 0, 0]])
    assert tilt(prices, rows, np.full(3, 5.0), np.zeros(3)) == pytest.approx(
        np.array([[0.2, 0, 0.8], [0, 1, 0], [1, 0, 0]]), abs=1e-3
    )
    grid, old, new = slide(prices, rows, np.log(2))
    assert (grid.tolist(), old[0].tolist(), new[0].tolist()) == (
        [0, 1, 2, 4],
        [0.2, 0.4, 0.4, 0],
        [0.2, 0, 0.4, 0.4],
    )

"""The level, the weekday shape, the segments' shares and the uncertainty."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtri

from benchmarks.models_data import count_cells, daily_counts, read_auctions
from benchmarks.models_scores import SPARSE, volume_scores
from repbid.forecast.supply import collapse, forecast, forecast_supply
from repbid.model.histogram import Cells
from repbid.settings.models import SupplySettings

MONDAY = date(2026, 6, 29)
WEEK = np.array([1000, 1100, 1200, 1100, 1000, 500, 400])
MONTH = np.tile(WEEK, 4)


def predict(counts, days=7, **settings):
    return forecast_supply(count_cells(counts, MONDAY), MONDAY, days, SupplySettings(**settings))


@pytest.mark.parametrize("scale", [1, 1e9])
@pytest.mark.parametrize("days", [14, 17, 28])
def test_the_weekday_shape_goes_on_for_the_whole_flight(days, scale):
    predicted = predict(MONTH[-days:] * scale, 21)
    assert predicted.mean[0] / scale == pytest.approx(np.tile(WEEK, 3), rel=0.025)
    assert (predicted.gaps, predicted.unseen.sum()) == ((), 0)


def test_each_segment_has_its_own_shape():
    predicted = predict([MONTH * 10, np.tile(WEEK[::-1], 4) * 10])
    assert predicted.mean == pytest.approx(np.array([WEEK, WEEK[::-1]]) * 10, rel=0.03)


def test_noise_is_not_taken_for_a_shape():
    days = np.random.default_rng(0).lognormal(7, 0.15, (100, 28))
    swing = np.mean([np.log(predict(counts).mean[0]).std() for counts in days])
    assert swing < 0.7 * np.log(days.reshape(-1, 4, 7).mean(1)).std(1).mean()


@pytest.mark.parametrize("auctions", [1e-3, 1, 1e12])
def test_one_day_of_history(auctions):
    predicted = predict([[3 * auctions], [auctions]])
    assert predicted.mean.sum(0) + predicted.unseen == pytest.approx(4 * auctions)
    assert (predicted.error > 0.09).all()


def test_no_history():
    assert forecast_supply(Cells.empty(), MONDAY, 3, SupplySettings()).mean.shape == (0, 3)
    assert predict([500, 0, 0], history_days=2).mean.sum() == 0


def test_the_planned_day_and_the_days_before_the_history_do_not_count():
    cells = count_cells([9e9, *MONTH, 9e9], date(2026, 6, 30))
    assert np.array_equal(forecast_supply(cells, MONDAY, 7, SupplySettings()).mean, predict(MONTH).mean)


@pytest.mark.parametrize("factor", [0.1, 0.5, 2, 10])
@pytest.mark.parametrize("days", [3, 9])
def test_a_lasting_change_of_level_is_followed_and_leaves_the_shape_alone(factor, days):
    counts = MONTH * np.where(np.arange(28) < 28 - days, 1, factor) * 100
    assert predict(counts).mean[0] == pytest.approx(WEEK * factor * 100, rel=0.02)


@pytest.mark.parametrize("factor", [0.75, 1.3])
@pytest.mark.parametrize(("days", "followed"), [(3, 0.5), (9, 0.8)])
def test_a_change_within_the_usual_swings_is_followed_by_degrees(factor, days, followed):
    counts = MONTH * np.where(np.arange(28) < 28 - days, 1, factor) * 100
    progress = (predict(counts).mean[0] / WEEK / 100 - 1) / (factor - 1)
    assert ((progress > followed) & (progress < 1.2)).all()


@pytest.mark.parametrize(
    ("first", "stop"), [(2, 3), (1, 4), (12, 13), (22, 24), (20, 27), (26, 28), (27, 28)]
)
@pytest.mark.parametrize("factor", [2.5, 20])
def test_a_burst_is_not_forecast_to_come_again(first, stop, factor):
    counts = MONTH.astype(float)
    counts[first:stop] *= factor
    assert predict(counts).mean[0] == pytest.approx(WEEK, rel=0.05)


def test_erratic_traffic_is_not_forecast_far_above_its_highest_day():
    counts = np.array([95, 0, 1e5, 95, 1e5, 95, 95, 95, 0, 95, 95, 1e5, 1e5, 0, 1e5, 1e5, 1e5])
    assert predict(counts, accept_drop_days=1).mean.max() < 2e5


def test_a_burst_on_the_same_day_every_week_is_a_shape():
    week = np.array([1000] * 6 + [6000])
    assert predict(np.tile(week, 4)).mean[0] == pytest.approx(week, rel=0.03)


def test_a_page_that_was_popular_for_two_days_takes_nothing_from_the_others():
    predicted = predict([MONTH, 30_000 * np.isin(np.arange(28), [22, 23])])
    assert predicted.mean == pytest.approx(np.array([WEEK, 0 * WEEK]), rel=0.02)


@pytest.mark.parametrize("days", [3, 10])
def test_a_large_new_segment_leaves_the_old_one_its_traffic(days):
    predicted = predict([MONTH * 10, MONTH * 30 * (np.arange(28) >= 28 - days)])
    assert predicted.mean == pytest.approx(np.array([WEEK * 10, WEEK * 30]), rel=0.1)


def test_segments_that_start_and_stop_are_followed():
    since = np.arange(28) >= 23
    predicted = predict([np.full(28, 10_000), 2000 * since, 2000 * ~since])
    assert predicted.mean[:, 0] == pytest.approx([10_000, 2000, 0], abs=200)


@pytest.mark.parametrize("weight", [1, 100])
def test_the_share_of_new_segments_matches_what_turns_up(weight):
    rng = np.random.default_rng(0)
    counts = weight * rng.poisson(500 / np.arange(1, 50_001)[:, None] ** 1.05, (50_000, 15))
    known = counts[:, :14].any(1)
    predicted = predict(counts[known, :14], 1)
    assert predicted.unseen[0] == pytest.approx(counts[~known, 14].sum(), rel=0.15)
    assert predicted.mean.sum() == pytest.approx(counts[known, 14].sum(), rel=0.04)
    assert predicted.mean[:100].sum() == pytest.approx(counts[:100].sum(0).mean(), rel=0.03)


@pytest.mark.parametrize("noise", [0.08, 0.25])
def test_lower_bounds_hold_about_as_often_as_they_say(noise):
    rng = np.random.default_rng(0)
    held = []
    for counts in 100 * np.append(MONTH, WEEK[0]) * rng.lognormal(0, noise, (400, 29)):
        predicted = predict(counts[:-1], 1)
        error = predicted.risk(1).error(np.ones((1, 1)), np.ones((1, 1)))
        held.append(np.log(counts[-1] / predicted.mean[0, 0]) >= -ndtri([0.8, 0.95]) * error)
    assert np.mean(held, 0) == pytest.approx([0.8, 0.95], abs=0.05)


def test_neither_blocks_nor_the_cutting_of_days_into_cells_matter(monkeypatch):
    cells = count_cells(np.random.default_rng(0).poisson(20, (50, 28)), MONDAY)
    whole = forecast_supply(cells, MONDAY, 7, SupplySettings()).mean
    thirds = {
        name: np.tile(getattr(cells, name), 3) for name in ("day", "segment", "contract", "low", "high")
    }
    cut = replace(cells, **thirds, auctions=np.tile(cells.auctions / 3, 3))
    assert np.array_equal(forecast_supply(cut, MONDAY, 7, SupplySettings()).mean, whole)
    monkeypatch.setattr(forecast, "BLOCK", 7)
    assert forecast_supply(cells, MONDAY, 7, SupplySettings()).mean == pytest.approx(whole)


COUNT = st.sampled_from([0, 0, 1e-6, 1, 30, 1000, 1000, 1200, 1e12])
HOURS = st.sampled_from([0, 1, 63, 2**24 - 1, 2**24 - 1, 2**24 - 64])


@pytest.mark.filterwarnings("error")
@given(st.lists(st.tuples(COUNT, COUNT, HOURS), min_size=1, max_size=30), st.integers(1, 4))
def test_any_history_gives_a_finite_forecast(days, accept_drop_days):
    *counts, hours = zip(*days, strict=True)
    cells, settings = count_cells(counts, MONDAY, hours), SupplySettings(accept_drop_days=accept_drop_days)
    predicted = forecast_supply(cells, MONDAY, 7, settings)
    for values in (
        predicted.mean,
        predicted.unseen,
        predicted.error,
        predicted.risk(len(predicted.error)).own,
    ):
        assert (np.isfinite(values) & (values >= 0)).all()
    assert predicted.mean.sum() > 0 or collapse(cells, MONDAY, settings)


def test_real_volumes_beat_the_baselines(real_data):
    errors = volume_scores(real_data)
    assert errors["mean of two same weekdays"] == pytest.approx(0.157, abs=5e-4)
    assert errors["repbid"] == min(errors.values()) < 0.157


def test_the_share_of_new_segments_on_real_auctions(real_data):
    day, predicted, actual = date(2013, 6, 12), 0, 0
    for cells in read_auctions(real_data, SPARSE).values():
        past = cells.between(date.min, day)
        predicted += forecast_supply(past, day, 1, SupplySettings()).unseen[0]
        actual += daily_counts(cells, day)[~np.isin(cells.segments, past.segments)].sum()
    assert predicted == pytest.approx(actual, rel=0.1)

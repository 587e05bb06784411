"""What held-out days choose: how much to borrow, from whom, and how fast to forget."""

from datetime import date

import numpy as np
import pytest
from scipy.special import ndtr

from benchmarks.models_data import cdf_at, make_cells
from benchmarks.models_loop import wins_hidden
from benchmarks.models_scores import DENSE, SPARSE, price_scores
from repbid.forecast.landscape import fit_landscapes, folds
from repbid.settings.models import LandscapeSettings

DAY = date(2026, 6, 15)
POINTS = np.geomspace(0.1, 10, 50)
SIGMA = 0.6


def logs(level, rows, keys=None, days=14, factor=lambda age: 1, hide=False):
    """About ``rows`` log-normal prices for each segment."""
    rng = np.random.default_rng(1)
    segment = rng.integers(0, len(level), len(level) * rows)
    age = rng.integers(1, days + 1, len(segment))
    price = rng.lognormal(level[segment], SIGMA) * factor(age)
    bid = rng.lognormal(0, 0.5, len(price)) * (rng.random(len(price)) < 0.9 * hide)
    keys = keys or [f"site={index:04d}" for index in range(len(level))]
    return make_cells(keys, DAY.toordinal() - age, segment, *wins_hidden(price, bid))


def fit(cells, **settings):
    return fit_landscapes(cells, DAY, LandscapeSettings(**settings))


def error(fitted, level):
    true_cdf = ndtr((np.log(POINTS) - level[:, None]) / SIGMA)
    return np.sqrt(((cdf_at(fitted.prices, fitted.probability, POINTS) - true_cdf) ** 2).mean())


@pytest.mark.parametrize(("days", "hide"), [(14, False), (14, True), (1, False)])
@pytest.mark.parametrize("spread", [0.1, 0.3, 1.0])
def test_the_chosen_amount_is_about_as_good_as_the_best_fixed_one(spread, days, hide):
    level = np.random.default_rng(0).normal(0, spread, 300)
    cells = logs(level, 12, days=days, hide=hide)
    fixed = [error(fit(cells, borrowed_auctions=amount), level) for amount in (0, 2, 8, 32, 128)]
    assert error(fit(cells), level) < 1.15 * min(fixed)
    assert error(fit(cells), level) < 0.75 * max(fixed)


def test_a_sample_of_the_segments_chooses_as_all_of_them_do(monkeypatch):
    level = np.random.default_rng(0).normal(0, 0.3, 1500)
    cells = logs(level, 10, hide=True)
    with_all = error(fit(cells), level)
    monkeypatch.setattr(folds, "MOST_HISTOGRAMS", 14 * 300)
    assert error(fit(cells), level) < 1.1 * with_all


def test_a_segment_with_no_prices_takes_after_those_that_share_its_values():
    devices, regions = np.array([-0.6, 0, 0.6]), np.linspace(-0.5, 0.5, 8)
    level = np.add.outer(devices, regions).ravel()
    keys = [f"device={device};region={region}" for device in range(3) for region in range(8)]
    fitted = fit(logs(level[:-1], 2000, keys))
    true_mean = np.exp(level + SIGMA**2 / 2).reshape(3, 8)
    same_device, same_region = true_mean[-1, :-1].mean(), true_mean[:-1, -1].mean()
    assert 1.2 * max(same_device, same_region) < fitted.mean_cpm[-1] < 1.1 * true_mean[-1, -1]
    assert (fitted.borrowed_share[-1], fitted.observed_auctions[-1]) == (1, 0)
    assert fitted.borrowed_share[:-1].max() < 0.2


def test_a_fixed_amount_is_that_many_auctions_from_the_pooled_prices():
    cells = make_cells(["s=a", "s=b"], DAY.toordinal() - 1, [0, 1], [1, 2], auctions=[2, 8])
    fitted = fit(cells, borrowed_auctions=2)
    assert fitted.probability == pytest.approx(np.array([[2.4 / 4, 1.6 / 4], [0.4 / 10, 9.6 / 10]]))
    assert fitted.borrowed_share == pytest.approx([0.5, 0.2])


def test_a_day_one_half_life_older_counts_half():
    cells = make_cells([""], DAY.toordinal() - np.array([1, 4]), 0, [1, 2], auctions=300)
    assert fit(cells, half_life_days=3).probability[0] == pytest.approx([2 / 3, 1 / 3])


@pytest.mark.parametrize(("segments", "rows"), [(100, 700), (3, 30_000)])
@pytest.mark.parametrize(("moved", "expected"), [((), 1), ((1,), 1.125), ((1, 2), 1.25), ((2,), 1.02)])
def test_a_move_in_prices_is_half_believed_after_a_day_and_believed_after_two(
    segments, rows, moved, expected
):
    level = np.linspace(-0.4, 0.4, segments)
    fitted = fit(logs(level, rows, factor=lambda age: np.where(np.isin(age, moved), 1.25, 1)))
    assert fitted.mean_cpm.sum() / np.exp(level + SIGMA**2 / 2).sum() == pytest.approx(expected, abs=0.025)
    assert moved or fitted.half_life_days == 14


@pytest.mark.parametrize(("segment_by", "to_beat"), [(DENSE, 24.53), (SPARSE, 23.52)])
def test_real_prices_beat_the_baselines(real_data, segment_by, to_beat):
    scores = price_scores(real_data, segment_by)
    assert scores["histogram + 2 pooled"] == pytest.approx(to_beat, abs=0.005)
    assert scores["repbid"] == min(scores.values()) < to_beat

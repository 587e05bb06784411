"""The grid, the log-normal, and inputs of every size and shape."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from benchmarks.models_data import cdf_at, make_cells
from benchmarks.models_speed import DAY, publisher
from repbid.forecast.landscape import counts, fit_landscapes
from repbid.model.histogram import Cells
from repbid.settings.models import LandscapeSettings

YESTERDAY = DAY.toordinal() - 1
MODELS = ("histogram", "lognormal")


def fit(cells, **settings):
    return fit_landscapes(cells, DAY, LandscapeSettings(**settings))


def one_segment(prices, auctions=1.0):
    return make_cells([""], YESTERDAY, 0, prices, auctions=auctions)


def test_one_segment_with_few_prices_is_its_histogram():
    fitted = fit(one_segment([0, 1.5, 4], [10, 60, 30]))
    assert fitted.prices.tolist() == [0, 1.5, 4]
    assert fitted.probability[0] == pytest.approx([0.1, 0.6, 0.3])
    assert (fitted.mean_cpm[0], fitted.no_bid_share[0]) == pytest.approx((2.1, 0.1))
    assert (fitted.observed_auctions[0], fitted.borrowed_share[0], fitted.censored_share[0]) == (100, 0, 0)


@pytest.mark.parametrize("points", [16, 64, 256])
def test_bins_keep_the_mean_and_the_heavy_prices(points):
    prices = np.random.default_rng(0).lognormal(0, 1, 30_000)
    prices[:3000], prices[3000:9000], prices[9000:9600] = 0, 0.5, 2.13
    fitted = fit(one_segment(prices), price_points=points)
    assert len(fitted.prices) <= points
    assert fitted.mean_cpm[0] == pytest.approx(prices.mean(), rel=1e-9)
    assert fitted.probability[0, np.isin(fitted.prices, [0, 0.5, 2.13])] == pytest.approx([0.1, 0.2, 0.02])


def test_the_floor_of_a_small_segment_stays_exact():
    prices = np.append(np.random.default_rng(0).lognormal(0, 1, 100_000), np.full(100, 0.77))
    fitted = fit(make_cells(["s=big", "s=small"], YESTERDAY, prices == 0.77, prices))
    assert fitted.probability[1, fitted.prices == 0.77] > 0.95


def test_more_heavy_prices_than_points_stay_within_the_points():
    prices = np.arange(400.0)
    fitted = fit(one_segment(prices, np.where(prices % 4, 1, 1000)), price_points=32)
    assert len(fitted.prices) <= 32


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("price", [0, 1e-6, 2.5])
@pytest.mark.parametrize("auctions", [1, 1e9])
def test_a_single_price(model, price, auctions):
    fitted = fit(make_cells(["s=a", "s=b"], YESTERDAY, [0, 1], price, auctions=auctions), model=model)
    assert (fitted.prices.tolist(), fitted.probability.tolist()) == ([price], [[1], [1]])
    assert fitted.no_bid_share.tolist() == [price == 0] * 2
    assert np.array_equal(fitted.lognormal_ks, [0 if price else np.nan] * 2, equal_nan=True)
    assert not fitted.assumed.any()


@pytest.mark.parametrize("model", MODELS)
def test_no_traffic(model):
    assert fit(Cells.empty(), model=model).probability.shape == (0, 1)
    stale = fit(make_cells(["s=a"], YESTERDAY - 20, 0, 3.0), model=model)
    assert (stale.prices.tolist(), stale.assumed.tolist()) == ([0], [True])


@pytest.mark.filterwarnings("error")
def test_weights_twenty_orders_of_magnitude_apart():
    assert fit(one_segment([1, 2], [1e-9, 1e13])).mean_cpm == pytest.approx(2)


def test_only_the_lookback_counts():
    fitted = fit(make_cells([""], YESTERDAY + np.array([-7, -6, 0, 1]), 0, [1, 2, 3, 4]), lookback_days=7)
    assert fitted.prices.tolist() == [2, 3]


@pytest.mark.parametrize("bounds", ["none", "wins", "both"])
@pytest.mark.parametrize("scale", [2.0**-20, 2.0**20])
def test_the_currency_does_not_matter(bounds, scale):
    cells = publisher(20, 5000, bounds)
    scaled = fit(replace(cells, low=cells.low * scale, high=cells.high * scale))
    assert scaled.mean_cpm / scale == pytest.approx(fit(cells).mean_cpm, rel=1e-6)


@pytest.mark.parametrize("weight", [1e-6, 100])
def test_sampled_logs_borrow_as_their_rows_do(weight):
    cells = publisher(400, 12_000, "wins")
    rows = replace(cells, auctions=np.ones(12_000))
    weighted = fit(replace(rows, auctions=rows.auctions * weight))
    assert weighted.mean_cpm == pytest.approx(fit(rows).mean_cpm, rel=1e-3)


@pytest.mark.parametrize("bounds", ["none", "wins", "both"])
def test_the_size_of_the_blocks_does_not_matter(bounds, monkeypatch):
    cells = publisher(60, 5000, bounds)
    whole = fit(cells)
    assert np.array_equal(fit(cells).probability, whole.probability)
    monkeypatch.setattr(counts, "BLOCK", 1000)
    cut = fit(cells)
    assert cut.prices == pytest.approx(whole.prices, rel=1e-6)
    # A block with no bounds on one side has a closed form. Any other is iterated until each row's CDF is
    # within 1e-4 of the same optimum, so two fits can differ by twice that.
    assert cut.probability.cumsum(1) == pytest.approx(whole.probability.cumsum(1), abs=2e-4)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("floor_share", [0, 0.3])
def test_the_log_normal_fit_and_its_quality_are_always_recorded(model, floor_share):
    rng = np.random.default_rng(0)
    prices = np.where(rng.random(30_000) < floor_share, 0.5, rng.lognormal(0.4, 0.7, 30_000))
    fitted = fit(one_segment(np.append(prices, np.zeros(10_000))), model=model)
    sigma, _, scale = stats.lognorm.fit(prices, floc=0)
    distance = stats.kstest(prices, stats.lognorm(sigma, 0, scale).cdf).statistic
    assert fitted.no_bid_share[0] == pytest.approx(0.25)
    assert (fitted.lognormal_mu[0], fitted.lognormal_sigma[0]) == pytest.approx(
        (np.log(scale), sigma), abs=1e-3
    )
    assert fitted.lognormal_ks[0] == pytest.approx(distance, abs=0.006)


@pytest.mark.parametrize("prices", [[1, 1, 4, 0], [*np.geomspace(0.1, 10, 3000), *[0] * 1000]])
def test_the_log_normal_option_plans_on_the_fitted_curve(prices):
    fitted = fit(one_segment(prices), model="lognormal")
    curve = stats.lognorm(fitted.lognormal_sigma[0], 0, np.exp(fitted.lognormal_mu[0]))
    points = curve.ppf([0.1, 0.5, 0.9])
    expected = 0.25 + 0.75 * curve.cdf(points)
    assert cdf_at(fitted.prices, fitted.probability, points)[0] == pytest.approx(expected, abs=0.03)
    assert fitted.mean_cpm[0] == pytest.approx(0.75 * curve.mean(), rel=0.005)


PRICE = st.sampled_from([0, 1e-6, 0.01, 1, 1, 1.5, 2, 1e6]) | st.floats(1e-4, 1e4)
BOUNDS = PRICE.map(lambda price: (price, price)) | st.tuples(PRICE, PRICE | st.just(np.inf)).map(sorted)
WEIGHT = st.sampled_from([0, 1e-6, 1, 1, 50, 1e3, 1e12])
CELL = st.tuples(st.integers(0, 16), st.integers(0, 3), BOUNDS, WEIGHT)


@pytest.mark.filterwarnings("error")
@given(st.lists(CELL, min_size=1, max_size=30), st.sampled_from(MODELS), st.sampled_from([None, 0, 1e6]))
def test_any_cells_give_distributions(rows, model, borrowed):
    age, segment, bounds, weight = map(np.array, zip(*rows, strict=True))
    keys = ["a=1;b=1", "a=1;b=2", "a=2;b=1", "a=3;b=%3B"]
    cells = make_cells(keys, DAY.toordinal() - age, segment, *bounds.T, weight)
    fitted = fit(cells, model=model, borrowed_auctions=borrowed, price_points=16)
    assert (np.diff(fitted.prices, prepend=-1e-300, append=np.inf) > 0).all()
    for landscapes in (fitted, fitted.overall):
        assert (landscapes.probability >= 0).all()
        assert landscapes.probability.sum(1) == pytest.approx(1, abs=1e-9)
        assert np.isfinite([landscapes.mean_cpm, landscapes.borrowed_share, landscapes.censored_share]).all()
    expected = fitted.expected_price(segment, *bounds.T)
    assert ((expected >= bounds[:, 0]) & (expected <= bounds[:, 1]) & np.isfinite(expected)).all()

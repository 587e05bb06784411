"""Thirty days in which each fit sets the bids that hide the next day's prices."""

import numpy as np
import pytest

from benchmarks.models_loop import (
    CoinAndUniform,
    Planner,
    TruePrices,
    all_hidden,
    closed_loop,
    wins_dropped,
    wins_hidden,
)


@pytest.fixture(scope="module")
def truth():
    """Three log-normal segments on a tick of 0.05, each with a floor and with auctions that have no bid."""
    prices = np.arange(161) / 20
    density = np.exp(-((np.log(prices[1:]) - np.log([[0.7], [1.2], [2.0]])) ** 2) / 0.72) / prices[1:]
    probability = np.pad(0.7 * density / density.sum(1, keepdims=True), ((0, 0), (1, 0)))
    probability[:, 0] += 0.1
    probability[[0, 1, 2], [6, 10, 20]] += 0.2
    return TruePrices(prices, probability, 20_000)


def errors(truth, strategy, logger):
    fits = list(closed_loop(truth, strategy, logger))
    cdf_error, price_bias = np.array([truth.errors(fit) for fit in fits]).T
    return cdf_error, price_bias, fits[-1]


@pytest.mark.parametrize("logger", [wins_hidden, all_hidden])
@pytest.mark.parametrize("real_plan", [False, True])
def test_the_estimate_does_not_drift(truth, real_plan, logger):
    strategy = Planner(truth.mean_price) if real_plan else CoinAndUniform(stay_out=0.01)
    cdf_error, price_bias, last = errors(truth, strategy, logger)
    # The one day of uncensored logs leaves the lookback on day 14.
    assert cdf_error.max() < 0.03
    assert np.abs(price_bias).max() < 0.03
    assert abs(price_bias[14:].mean()) < 0.015
    assert last.censored_share.min() > 0.25
    assert not last.assumed.any()


def test_bids_on_every_auction_are_flagged_and_leave_the_visible_prices_right(truth):
    fits = list(closed_loop(truth, CoinAndUniform(0.0, (0.4, 0.7)), wins_hidden))
    true_cdf = truth.probability.cumsum(1)
    for fit in fits[14:]:
        cdf = fit.probability @ (fit.prices[:, None] <= truth.prices + 1e-9)
        assert np.abs(cdf - true_cdf)[true_cdf > 0.45].max() < 0.01
        assert fit.assumed.all()
    assert fits[-1].mean_cpm == pytest.approx(fits[15].mean_cpm, rel=0.01)


def test_the_loop_would_show_a_drift(truth):
    _, price_bias, _ = errors(truth, CoinAndUniform(0.01), wins_dropped)
    assert price_bias[-1] > price_bias[10] > 0.2

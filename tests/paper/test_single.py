"""One contract on a continuous landscape, against adaptive quadrature and closed forms."""

import numpy as np
import pytest
from scipy import integrate, stats

from repbid.errors import InputError
from repbid.paper import exponential_closed_form, single_contract, spend_range

both = pytest.mark.parametrize("objective", ["l2", "kl"])
LANDSCAPES = {
    "log-normal": stats.lognorm(1.0, scale=2),
    "wide log-normal": stats.lognorm(2.0),
    "exponential": stats.expon(scale=3),
    "gamma": stats.gamma(2.5),
    "pareto": stats.pareto(2.5),
}


def expect(landscape, allocation, function):
    """The mean of function(price, share), integrated over the log of the price."""

    def integrand(log_price):
        price = np.exp(log_price)
        return function(price, allocation.share(price)) * landscape.pdf(price) * price

    low, high = landscape.ppf(1e-13), landscape.isf(1e-15)
    edges = np.log(np.unique(np.clip([low, allocation.p_min, allocation.p_max, high], low, high)))
    return integrate.tanhsinh(integrand, edges[:-1], edges[1:], atol=1e-12, minlevel=5).integral.sum()


@both
@pytest.mark.parametrize("name", LANDSCAPES)
@pytest.mark.parametrize(
    ("part", "form"), [(0, "fixed_bid"), (0.002, "saturated"), (0.7, "unsaturated"), (1, "flat")]
)
def test_each_form_meets_its_demand_and_target(name, part, form, objective):
    landscape, share = LANDSCAPES[name], 0.3
    least, greatest = spend_range(landscape, share)
    target = least + part * (greatest - least)
    allocation = single_contract(landscape, share, target, objective)
    assert allocation.form == form
    assert expect(landscape, allocation, lambda p, x: x) == pytest.approx(share, rel=1e-6)
    assert expect(landscape, allocation, lambda p, x: p * x) == pytest.approx(share * target, rel=1e-6)
    terms = {
        "l2": lambda p, x: (x / share - 1) ** 2 / 2,
        "kl": lambda p, x: x / share * np.log(np.maximum(x, 1e-300) / share),
    }
    assert allocation.distance == pytest.approx(expect(landscape, allocation, terms[objective]), abs=1e-6)


@pytest.mark.parametrize("sigma", [0.1, 1.0, 3.0])
def test_the_spend_range_of_a_log_normal(sigma):
    mean = np.exp(sigma**2 / 2)
    least = mean * stats.norm.cdf(stats.norm.ppf(0.8) - sigma) / 0.8
    assert spend_range(stats.lognorm(sigma), 0.8) == pytest.approx((least, mean), rel=1e-8)


def test_the_saturated_ramp_on_a_uniform_landscape():
    # A ramp of width w about the median pays 1/4 + w^2/12 on average.
    ramp = single_contract(stats.uniform(), 0.5, 0.25 + 0.6**2 / 12)
    assert (ramp.p_min, ramp.p_max) == pytest.approx((0.2, 0.8), rel=1e-6)


@pytest.mark.parametrize("target", [0.125, 0.2, 0.45, 0.5, 3.0])
def test_the_closed_form_on_an_exponential_landscape(target):
    exact, solved = (
        exponential_closed_form(2, 0.25, target),
        single_contract(stats.expon(scale=0.5), 0.25, target, "kl"),
    )
    for field in ("top", "p_min", "slope", "distance"):
        assert getattr(solved, field) == pytest.approx(getattr(exact, field), abs=1e-6)


@both
@pytest.mark.parametrize("target", [None, 0.4, 1.0, np.inf])
def test_bids_win_the_allocation(target, objective):
    landscape = stats.lognorm(1)
    allocation = single_contract(landscape, 0.3, target or spend_range(landscape, 0.3)[0], objective)
    bids = allocation.bids(200_000, np.random.default_rng(0))
    prices = np.linspace(0, 5, 41)
    np.testing.assert_allclose(
        [(bids > price).mean() for price in prices], allocation.share(prices), atol=0.005
    )


def test_a_discrete_distribution_keeps_its_atoms():
    landscape, prices = stats.poisson(4), np.arange(60)
    least, greatest = spend_range(landscape, 0.3)
    won = single_contract(landscape, 0.3, least).share(prices) * landscape.pmf(prices)
    assert (won.sum(), won @ prices, greatest) == pytest.approx((0.3, 0.3 * least, 4), rel=1e-7)


def test_negative_prices_count_as_no_bid():
    assert spend_range(stats.norm(), 0.25) == pytest.approx((0, stats.norm.pdf(0)), abs=1e-9)
    assert single_contract(stats.norm(), 0.25, 0).share([0, 0.01]) == pytest.approx([0.5, 0], abs=1e-7)


def test_a_landscape_with_no_mean():
    assert spend_range(stats.pareto(0.9), 0.5)[1] == np.inf
    assert single_contract(stats.pareto(0.9), 0.5, 10).form == "unsaturated"


@pytest.mark.skipif(not hasattr(stats, "Uniform"), reason="needs SciPy 1.15")
def test_scipys_newer_distributions():
    assert spend_range(stats.Uniform(a=0, b=8), 0.25) == pytest.approx((1, 4))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: single_contract(stats.uniform(), 0.5, 0.2), "costs at least 0.25"),
        (lambda: single_contract(stats.uniform(), 0.5, np.nan), "target is nan"),
        (lambda: single_contract(stats.uniform(), 1.5, 1), "share is 1.5"),
        (lambda: single_contract(stats.uniform(), 0.5, 1, "l1"), "objective"),
        (lambda: single_contract([1, 2, 3], 0.5, 1), "must be a SciPy distribution"),
        (lambda: single_contract(stats.lognorm(-1), 0.5, 1), "check its parameters"),
        (lambda: exponential_closed_form(1, 0.5, 0.4), "holds from 0.5 up"),
        (lambda: exponential_closed_form(0, 0.5, 0.4), "rate is 0"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()

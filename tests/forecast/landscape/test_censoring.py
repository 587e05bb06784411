"""The estimator against lifelines and against a general convex solver."""

from datetime import date

import cvxpy as cp
import numpy as np
import pytest
from lifelines import KaplanMeierFitter
from lifelines.fitters.npmle import npmle

from benchmarks.models_data import cdf_at, make_cells
from benchmarks.models_loop import all_hidden, wins_hidden
from repbid.forecast.landscape import fit_landscapes
from repbid.forecast.landscape.censoring import estimate
from repbid.forecast.landscape.counts import DenseCounts, Ranges
from repbid.settings.models import LandscapeSettings

DAY = date(2026, 6, 15)
PRICES = np.arange(1.0, 31)


def auctions(seed, count=20_000):
    """Whole prices with an atom, and bids half-way between prices. A third of the auctions have no bid."""
    rng = np.random.default_rng(seed)
    price = np.where(rng.random(count) < 0.2, 8, rng.choice(PRICES, count))
    bid = (rng.choice(PRICES[3:20], count) + 0.5) * (rng.random(count) < 2 / 3)
    return price, bid, rng.integers(1, 4, count)


def fit(low, high, weight=1.0, segment=0, segments=("",), **settings):
    cells = make_cells(segments, DAY.toordinal() - 1, segment, low, high, weight)
    return fit_landscapes(cells, DAY, LandscapeSettings(**settings))


def cdf(fitted, points=PRICES):
    # Half-way to the next whole price, so that stand-ins between two prices do not matter.
    return cdf_at(fitted.prices, fitted.probability, points + 0.499)


@pytest.mark.parametrize("seed", range(3))
def test_price_below_matches_lifelines(seed):
    price, bid, weight = auctions(seed)
    oracle = KaplanMeierFitter().fit_left_censoring(np.maximum(price, bid), price >= bid, weights=weight)
    expected = oracle.cumulative_density_at_times(PRICES + 0.75)
    assert cdf(fit(*wins_hidden(price, bid), weight))[0] == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize("seed", range(3))
def test_price_above_matches_lifelines(seed):
    price, bid, weight = auctions(seed)
    lost = (price >= bid) & (bid > 0)
    low = np.where(lost, bid, price)
    expected = 1 - KaplanMeierFitter().fit(low, ~lost, weights=weight).survival_function_at_times(PRICES)
    assert cdf(fit(low, np.where(lost, np.inf, price), weight))[0] == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize("buckets", [False, True])
def test_bounds_on_both_sides_match_lifelines(buckets):
    price, bid, weight = auctions(0)
    low, high = all_hidden(price, bid)
    if buckets:
        low[::3], high[::3] = price[::3] // 4 * 4 - 0.5 * (price[::3] >= 4), price[::3] // 4 * 4 + 3.5
    # lifelines takes closed intervals, and is quicker with each one only once.
    closed = np.column_stack([np.maximum(np.ceil(low), 1), np.minimum(np.floor(high), 30)])
    intervals, which = np.unique(closed, axis=0, return_inverse=True)
    mass, support = npmle(*intervals.T, weights=np.bincount(which, weight), tol=1e-7)
    expected = mass @ (np.array([interval.right for interval in support])[:, None] <= PRICES)
    assert cdf(fit(low, high, weight))[0] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_the_estimate_is_the_most_likely_distribution(seed):
    rng = np.random.default_rng(seed)
    bins = int(rng.integers(2, 25))
    exact, at_most, at_least = rng.poisson(rng.lognormal(1, 1.5, (3, 2, bins))) * (
        rng.random((3, 2, bins)) < 0.6
    )
    first = rng.integers(0, bins - 1, 6)
    between = Ranges(np.arange(6) % 2, first, rng.integers(first + 1, bins), rng.uniform(1, 9, 6))
    dense = DenseCounts(exact * 1.0, at_most * 1.0, at_least * 1.0, between if seed % 2 else None)
    prior = rng.dirichlet(np.full(bins, 5), 2)
    found = estimate(dense, prior, 2.0, tolerance=1e-9, max_steps=2000)

    for row in range(2):
        p, under = cp.Variable(bins), np.tril(np.ones((bins, bins)))
        likelihood = (exact[row] + 2 * prior[row]) @ cp.log(p)
        likelihood += at_most[row] @ cp.log(under @ p) + at_least[row] @ cp.log(under.T @ p)
        for at in range(row, 6 * (seed % 2), 2):
            likelihood += between.weight[at] * cp.log(cp.sum(p[between.first[at] : between.stop[at]]))
        cp.Problem(cp.Maximize(likelihood), [cp.sum(p) == 1]).solve(cp.CLARABEL)
        assert found[row].cumsum() == pytest.approx(p.value.cumsum(), abs=1e-4)


def test_a_weight_counts_as_that_many_rows():
    price, bid, weight = auctions(0)
    low, high = all_hidden(price, bid)
    repeated = fit(np.repeat(low, weight), np.repeat(high, weight))
    assert fit(low, high, weight).probability == pytest.approx(repeated.probability, abs=1e-9)


def test_a_tie_is_not_below_the_bid():
    fitted = fit([1, 2, 3, 0], [1, 2, 3, 2], [1000, 1000, 1000, 3000])
    assert fitted.probability[0, np.isin(fitted.prices, [2, 3])] == pytest.approx(1 / 6, abs=2e-3)


def test_segments_with_different_bids_are_not_mixed_up():
    rng = np.random.default_rng(0)
    segment = np.arange(60_000) % 2
    price = rng.choice(PRICES[:15], len(segment)) + 15 * segment
    bid = (rng.choice(PRICES[:10], len(segment)) + 15 * segment) * (rng.random(len(segment)) < 0.8)
    fitted = fit(*wins_hidden(price, bid), segment=segment, segments=("s=a", "s=b"))
    assert fitted.mean_cpm == pytest.approx([8, 23], rel=0.01)
    assert fitted.pooled @ fitted.prices == pytest.approx(15.5, rel=0.01)
    assert fitted.censored_share == pytest.approx(0.24, abs=0.01)
    assert not fitted.assumed.any()


def test_prices_under_every_bid_are_flagged_and_take_the_shape_of_similar_segments():
    rng = np.random.default_rng(0)
    segment = np.arange(40_000) % 2
    price = rng.choice([0.0, 1, 4, 6], len(segment), p=[0.1, 0.4, 0.3, 0.2])
    fitted = fit(*wins_hidden(price, 3.0 * segment), segment=segment, segments=("s=open", "s=won"))
    assert fitted.assumed.tolist() == [False, True]
    assert cdf(fitted, np.array([0, 1, 4]))[1] == pytest.approx([0.1, 0.5, 0.8], abs=0.015)


@pytest.mark.parametrize("side", ["below", "above"])
def test_a_side_that_nobody_sees_is_flagged_and_continues_the_log_normal(side):
    price = np.random.default_rng(0).lognormal(0, 0.8, 50_000)
    hidden = price < 0.7 if side == "below" else price >= 1.5
    low, high = (0, 0.7) if side == "below" else (1.5, np.inf)
    fitted = fit(np.where(hidden, low, price), np.where(hidden, high, price))
    assert fitted.assumed.all()
    assert fitted.overall.assumed.all()
    assert fitted.censored_share == pytest.approx(hidden.mean())
    assert fitted.mean_cpm == pytest.approx(price.mean(), rel=0.03)


def test_one_stray_price_does_not_draw_all_the_hidden_auctions():
    price = np.random.default_rng(0).lognormal(0, 0.5, 20_000)
    bid = np.ones(len(price))
    price[0], bid[0] = 0.01, 0
    fitted = fit(*wins_hidden(price, bid))
    assert cdf_at(fitted.prices, fitted.probability, np.array([0.1]))[0, 0] < 0.06


@pytest.mark.parametrize(("low", "high"), [(0, 2), (2, np.inf), (1, 2), (0, np.inf)])
def test_nothing_but_one_bound_gives_a_flagged_landscape_within_it(low, high):
    fitted = fit(np.full(500, low), high)
    assert fitted.assumed.all()
    assert fitted.probability[0, (fitted.prices >= low) & (fitted.prices < high)].sum() > 0.999


def test_small_segments_are_not_flagged_for_being_small():
    price, bid, _ = auctions(0, 4000)
    keys = [f"s={index:03d}" for index in range(500)]
    assert not fit(*wins_hidden(price, bid), segment=np.arange(4000) % 500, segments=keys).assumed.any()


def test_expected_price_is_the_mean_within_the_bounds():
    fitted = fit([1, 2, 6], None, [1000, 3000, 1000])
    expected = fitted.expected_price(0, [0, 2, 5, 3, 7], [3, np.inf, 5, 4, np.inf])
    assert expected == pytest.approx([1.75, 3, 5, 3.5, 7])


def test_a_floor_that_one_segments_wins_hide_stays_exact():
    rng = np.random.default_rng(0)
    segment = np.arange(400_000) % 20
    price = np.where(
        (segment == 0) & (rng.random(len(segment)) < 0.3), 0.77, rng.lognormal(0, 1, len(segment))
    )
    bid = 2.0 * ((segment == 0) & (rng.random(len(segment)) < 0.99))
    fitted = fit(*wins_hidden(price, bid), segment=segment, segments=[f"s={s:02d}" for s in range(20)])
    assert fitted.probability[0, fitted.prices == 0.77].sum() == pytest.approx(0.3, abs=0.08)


def test_no_price_is_made_up_between_ticks():
    price, bid, _ = auctions(0)
    fitted = fit(*wins_hidden(price, bid))
    assert fitted.prices[fitted.prices >= 1].tolist() == PRICES.tolist()


def test_narrow_price_buckets_are_not_flagged():
    price = np.random.default_rng(0).lognormal(0, 0.7, 20_000)
    bucket = np.minimum(np.floor(price * 10), 80)
    fitted = fit(bucket / 10, np.where(bucket < 80, (bucket + 1) / 10, np.inf))
    assert fitted.mean_cpm == pytest.approx(price.mean(), rel=0.01)
    assert not fitted.assumed.any()

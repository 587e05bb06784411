import numpy as np
import pytest

from repbid.bidding import bid_curves, curves_from_parameters, decentralize
from repbid.errors import InputError
from repbid.solver import solve
from tests.bidding.books import ramp_shares, random_book, random_ramps
from tests.bidding.oracle import independent_draws, stored_shares

PRICES = np.append(0, np.geomspace(0.05, 20, 40))


def assert_stored_form(curves):
    for bid, cdf in curves:
        assert len(bid) == len(cdf) >= 2
        assert np.isfinite(bid).all()
        assert bid[0] >= 0
        assert (np.diff(bid) > 0).all()
        assert cdf[0] >= 0
        assert (np.diff(cdf) >= 0).all()
        assert cdf[-1] == 1


@pytest.mark.parametrize("objective", ["l2", "kl"])
@pytest.mark.parametrize("seed", range(20))
def test_tables_win_the_shares_at_every_price(objective, seed):
    rng = np.random.default_rng(seed)
    ramps = random_ramps(rng, rng.integers(1, 13), objective, PRICES)
    curves = curves_from_parameters(*ramps, PRICES, objective)
    assert_stored_form(curves)
    wanted = ramp_shares(*ramps, objective, PRICES)
    np.testing.assert_allclose(stored_shares(list(curves), PRICES), wanted, rtol=2e-3, atol=1e-9)


@pytest.mark.parametrize("objective", ["l2", "kl"])
@pytest.mark.parametrize("seed", range(12))
def test_tables_of_a_plan_deliver_and_spend_as_planned(objective, seed):
    rng = np.random.default_rng(seed)
    prices, landscapes, supply, *contracts = random_book(rng, rng.integers(1, 6), rng.integers(1, 8))
    plan = solve(prices, landscapes, supply, *contracts, objective=objective)
    curves = bid_curves(plan, prices, supply)
    assert_stored_form(curves)
    won = np.zeros((len(plan.delivered), len(prices)))
    for segment in np.unique(plan.pair_segment):
        pairs = np.flatnonzero(plan.pair_segment == segment)
        shares = stored_shares([curves[pair] for pair in pairs], prices)
        won[plan.pair_contract[pairs]] += supply[segment] * landscapes[segment] * shares
    np.testing.assert_allclose(won.sum(axis=1), plan.delivered, rtol=2e-3, atol=1e-6)
    np.testing.assert_allclose(won @ prices, plan.spend, rtol=2e-3, atol=1e-6)


def test_drawn_bids_split_an_atom_and_serve_two_contracts_without_a_limit():
    prices, chances = np.array([0.0, 1.0, 5.0]), np.array([0.1, 0.6, 0.3])
    demand, target = np.array([0.25, 0.2, 0.1]), [0.85, np.inf, np.inf]
    plan = solve(prices, [chances], [1.0], np.ones((1, 3), bool), demand, target)
    rng = np.random.default_rng(0)
    winner, bid = independent_draws(list(bid_curves(plan, prices)), 1_000_000, rng)
    price = rng.choice(prices, len(bid), p=chances)
    won = [(winner == contract) & (bid > price) for contract in range(3)]
    np.testing.assert_allclose([wins.mean() for wins in won], demand, rtol=0.01)
    np.testing.assert_allclose([price[wins].mean() for wins in won], [0.85, 2.1, 2.1], rtol=0.01)
    assert bid.max() <= 2 * prices[-1]


@pytest.mark.parametrize("objective", ["l2", "kl"])
@pytest.mark.parametrize("slope", [1e6, 1e9, 1e12])
def test_an_all_but_vertical_ramp_keeps_its_share_of_the_atom(objective, slope):
    prices, slopes, cap = np.array([0.0, 2.0, 3.0]), np.array([slope, 0.1]), np.array([0.5, 0.5])
    alpha = np.array([0.25, 0.6]) if objective == "l2" else np.log([0.25, 0.6])
    alpha[0] += 2 * slope
    curves = curves_from_parameters(alpha, slopes, cap, prices, objective)
    assert_stored_form(curves)
    wanted = ramp_shares(alpha, slopes, cap, objective, prices)
    np.testing.assert_allclose(stored_shares(list(curves), prices), wanted, rtol=2e-3, atol=1e-9)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_currency_unit_does_not_matter(unit):
    alpha, slope, cap = random_ramps(np.random.default_rng(1), 6, "l2", PRICES)
    curves = curves_from_parameters(alpha, slope / unit, cap, PRICES * unit)
    wanted = ramp_shares(alpha, slope, cap, "l2", PRICES)
    np.testing.assert_allclose(stored_shares(list(curves), PRICES * unit), wanted, rtol=2e-3, atol=1e-9)


def test_auctions_without_bids_are_won_by_a_positive_bid():
    curves = curves_from_parameters([0.7, 0.3], [0, 0], [0.7, 0.3], [0.0])
    np.testing.assert_allclose(stored_shares(list(curves), np.zeros(1)), [[0.7], [0.3]])


def test_one_ramp_is_the_papers_coin_and_uniform_bid():
    bid, cdf = curves_from_parameters([0.9], [0.3], [0.6], PRICES)[0]
    np.testing.assert_allclose(bid, [1, 3])
    np.testing.assert_allclose(cdf, [0.4, 1])


def test_a_contract_with_no_share_never_bids():
    curves = curves_from_parameters([0.5, -1, 0.5], [0.1, 0.1, 0.1], [0.5, 0.3, 0], PRICES)
    assert_stored_form(curves)
    assert curves.bids.tolist() == [True, False, False]


def test_segments_are_built_apart_however_they_are_batched():
    alpha, slope, cap = random_ramps(np.random.default_rng(2), 8, "l2", PRICES)
    count = 700
    tiled = (np.tile(values, count) for values in (alpha, slope, cap))
    curves = curves_from_parameters(*tiled, PRICES, segment=3 * np.arange(count).repeat(8))
    wanted = ramp_shares(alpha, slope, cap, "l2", PRICES)
    for first in (0, 8 * 350, 8 * 699):
        won = stored_shares([curves[first + j] for j in range(8)], PRICES)
        np.testing.assert_allclose(won, wanted, rtol=2e-3, atol=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_any_non_increasing_allocation_is_won(seed):
    rng = np.random.default_rng(seed)
    drops = rng.random((rng.integers(1, 7), len(PRICES))) ** 4
    drops *= rng.random(drops.shape) < 0.5
    shares = drops[:, ::-1].cumsum(axis=1)[:, ::-1] / drops.sum() * rng.choice([1, 0.5])
    curves = decentralize(PRICES, shares)
    assert_stored_form(curves)
    np.testing.assert_allclose(stored_shares(list(curves), PRICES), shares, rtol=2e-3, atol=1e-9)


@pytest.mark.parametrize(
    ("prices", "shares", "said"),
    [
        ([0, 1], [[0.2, 0.3]], "contract 0 rises at the price 1"),
        ([0, 1], [[0.7, 0.3], [0.7, 0]], "sum to 1.4"),
        ([0, 1], [[0.2, np.nan]], "negative number or NaN"),
        ([0, 1], [[0.2, 0.1, 0]], "one row of 2"),
        ([1, 1], [[0.2, 0.1]], "strictly increasing"),
    ],
)
def test_allocations_that_bidding_cannot_reach_are_refused(prices, shares, said):
    with pytest.raises(InputError, match=said):
        decentralize(prices, shares)


def test_parameters_that_bidding_cannot_reach_are_refused():
    with pytest.raises(InputError, match=r"segment 4 sum to 1\.2"):
        curves_from_parameters([1, 1], [0.1, 0.1], [0.6, 0.6], PRICES, segment=4)
    with pytest.raises(InputError, match="slope finite and not negative"):
        curves_from_parameters([1], [-0.1], [0.6], PRICES)

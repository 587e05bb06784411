import numpy as np
import pytest

from benchmarks.solver_books import random_book, sized_book
from repbid.errors import InputError
from repbid.solver import frontier, solve

BOOK = sized_book(12, 4, 24, 30, load=0.5, tightness=(0.8, 1.0), lumpy=True)


@pytest.mark.parametrize("objective", ["l2", "kl"])
def test_revenue_is_bought_with_distance(objective):
    curve = frontier(*BOOK, objective, points=6)
    assert curve.converged.all()
    assert (np.diff(curve.spot_revenue) < 0).all()
    assert (np.diff(curve.total_distance) < 0).all()
    market = BOOK.supply @ BOOK.landscapes @ BOOK.prices
    for point in range(1, 6):
        plan = solve(*BOOK._replace(target=curve.target[point]), objective)
        assert plan.status == "optimal"
        assert curve.spot_revenue[point] == pytest.approx(market - plan.spend.sum(), rel=1e-6)
        np.testing.assert_allclose(curve.distance[point], plan.distance, rtol=1e-4, atol=1e-8)


def test_one_contract_runs_from_its_cheapest_auctions_to_the_market_price():
    curve = frontier([1, 2, 3, 4], [[0.25] * 4], [100], [[1]], [50], [0])
    np.testing.assert_allclose(curve.target[[0, -1], 0], [1.5, 2.5])
    np.testing.assert_allclose(curve.distance[[0, -1], 0], [0.5, 0], atol=1e-9)
    np.testing.assert_allclose(curve.mean_price, curve.target)


def test_the_others_keep_their_targets_unless_they_are_flagged():
    curve = frontier([1, 2, 3, 4], [[0.25] * 4], [100], [[1, 1]], [30, 30], [1.8, 9], contracts=[1])
    assert curve.lifted[0, 0]
    assert not curve.lifted[-1, 0]
    assert not curve.lifted[:, 1].any()
    assert (curve.target[~curve.lifted[:, 0], 0] == 1.8).all()
    assert (np.diff(curve.target[:, 1]) > 0).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(10))
def test_every_kind_of_book_has_one(seed):
    book, priority = random_book(seed, most_segments=6, most_contracts=4)
    curve = frontier(*book, priority=priority, points=4)
    assert curve.converged.all()
    assert np.isfinite(curve.target).all()


@pytest.mark.parametrize(
    "options", [{"points": 1}, {"points": 2.5}, {"contracts": [4]}, {"contracts": []}, {"contracts": [True]}]
)
def test_bad_options_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        frontier(*BOOK, **options)

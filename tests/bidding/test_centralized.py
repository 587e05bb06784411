import numpy as np
import pytest

from repbid.bidding import centralize
from repbid.errors import InputError

PRICES = np.array([0.0, 0.5, 1.0, 2.0, 4.0])
SHARES = np.array([[0.5, 0.5, 0.2, 0.0, 0.0], [0.3, 0.25, 0.25, 0.2, 0.1], [0.0, 0.0, 0.0, 0.0, 0.0]])


@pytest.mark.parametrize("scale", [1.0, 1.25, 0.0])
def test_one_draw_wins_each_contract_its_share(scale):
    count = 200_000
    contract, bid = centralize(PRICES, SHARES * scale).draw((np.arange(count) + 0.5) / count)
    between = np.linspace(0, 4, 17)
    for j, shares in enumerate(SHARES * scale):
        won = [((contract == j) & (bid > price)).mean() for price in between]
        np.testing.assert_allclose(won, np.interp(between, PRICES, shares), atol=2e-5)
    assert np.array_equal(contract == -1, np.isnan(bid))


def test_a_rising_share_is_refused():
    with pytest.raises(InputError, match="rises"):
        centralize(PRICES, SHARES[:, ::-1])

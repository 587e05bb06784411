"""A wrong unit in any one price column is caught, and ordinary logs draw no word."""

import numpy as np
import pyarrow as pa
import pytest

from repbid.errors import InputError
from repbid.logs.histograms import PRICES
from repbid.logs.price_review import review_prices
from repbid.logs.scan.bins import ABOVE, BELOW, EXACT, KINDS, MICROS
from tests.logs.support import settings_for

COLUMNS = {
    "price": (EXACT, 1.0),
    "price_below": (BELOW, 3.0),
    "price_above": (ABOVE, 2.0),
    "price_bucket": (EXACT, 1.5),
}


def review(prices, **logs):
    """Review some arrays of prices, each with its kind of cell."""
    codes = [(np.round(np.asarray(values) * MICROS).astype(int) * KINDS + kind) for kind, values in prices]
    table = pa.table(
        {
            "fault": [PRICES] * len(codes),
            "codes": codes,
            "weights": [np.ones(len(some), int) for some in codes],
        }
    )
    return review_prices(table, settings_for("logs", **logs))


def sample(typical, seed=0):
    return np.random.default_rng(seed).lognormal(np.log(typical), 1, 2000)


@pytest.mark.parametrize("other", list(COLUMNS)[1:])
def test_a_wrong_unit_in_either_of_two_columns(other):
    def judge(**factors):
        prices = [(COLUMNS[n][0], sample(COLUMNS[n][1]) * factors.get(n, 1)) for n in ("price", other)]
        try:
            return review(prices, columns={other: "other"})
        except InputError as error:
            return ["refused", str(error)]

    assert judge() == []
    for name in ("price", other):
        for factor in (1e-3, 1e3, 1e6):
            found = judge(**{name: factor})
            assert "wrong unit" in found[-1]
            # Prices that are a thousand times their bounds may be bids over a low floor.
            assert found[0] == "refused" or (name, factor) == ("price", 1e3)


def test_a_floor_of_a_cent_is_only_remarked_on():
    (warning,) = review([(EXACT, sample(4)), (ABOVE, [0.01])], columns={"price_above": "floor"})
    assert "a typical price_above is 0.0100 CPM" in warning


@pytest.mark.parametrize(("cap", "typical"), [(5, 2), (50, 12)])
def test_prices_that_pile_up_at_another_cap(cap, typical):
    buckets = np.floor(sample(typical) * 2) / 2
    assert review([(EXACT, buckets)], columns={"price": "hb_pb"}) == []
    (warning,) = review([(EXACT, buckets.clip(max=cap))], columns={"price": "hb_pb"})
    assert warning.endswith(f"set logs.bucket_cap = {cap}.")

"""Both calls give the distribution of winners and bids that independent draws give."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import stats

from repbid.bidding import curves_from_parameters
from repbid.errors import InputError, StoreError
from repbid.serving import Bidder
from tests.bidding.books import random_ramps
from tests.bidding.oracle import stored_shares
from tests.serving.rows import CA, DAY, row, table

PRICES = np.append(0, np.geomspace(0.05, 20, 12))


def planned(rng, contracts):
    ramps = random_ramps(rng, contracts, "l2", PRICES)
    return list(curves_from_parameters(*ramps, PRICES))


def overlapping(rng, contracts):
    """Wide pieces, of which many fire in one auction. Half of the contracts always bid."""
    tables = []
    for j in range(contracts):
        cdf = np.sort(rng.random(4)) ** 0.3
        cdf[0], cdf[-1] = cdf[0] * (j % 2), 1
        tables.append((np.sort(rng.uniform(0, 20, 4)), cdf))
    return tables


def draw(bidder, values, call):
    if call == "batch":
        bids = bidder.bid_batch("news", values, size=200_000)
        return np.array([*map(int, bids.contracts), -1])[bids.contract], bids.bid_cpm
    bids = [bidder.bid("news", values) or (-1, np.nan) for _ in range(20_000)]
    return np.array([int(bid[0]) for bid in bids]), np.array([bid[1] for bid in bids])


def assert_distributed_as(tables, numbers, winner, bid):
    assert set(winner) <= {-1, *numbers}
    above = stored_shares(tables, PRICES)
    chances = np.append(-np.diff(above, append=0), 1 - above[:, 0].sum()).clip(0)
    seen = [np.histogram(bid[winner == j], [*PRICES, np.inf])[0] for j in numbers]
    seen, expected = np.append(seen, np.sum(winner == -1)), chances * len(winner)
    assert seen[expected < 1e-6].sum() == 0
    large = expected >= 5
    seen, expected = (np.append(counts[large], counts[~large].sum() + 5) for counts in (seen, expected))
    assert stats.chisquare(seen, expected).pvalue > 1e-4


@pytest.mark.parametrize("call", ["single", "batch"])
@pytest.mark.parametrize("make", [planned, overlapping])
@pytest.mark.parametrize(("contracts", "stopped"), [(1, 0), (5, 0), (5, 2), (200, 0), (30, 25)])
def test_winners_are_those_of_independent_draws(call, make, contracts, stopped):
    rng = np.random.default_rng(contracts)
    segments = {region: make(rng, contracts) for region in ("AK", "CA", "NY")}
    rows = [
        row(str(j), segment=f"region={region}", bid_cpm=bid, cdf=cdf, daily_cap=int(j >= stopped))
        for region, tables in segments.items()
        for j, (bid, cdf) in enumerate(tables)
    ]
    drawn = draw(Bidder.from_table(table(*rows), DAY, seed=1), CA, call)
    assert_distributed_as(segments["CA"][stopped:], range(stopped, contracts), *drawn)


@pytest.mark.parametrize("call", ["single", "batch"])
def test_an_unseen_segment_is_served_within_each_targeting(call):
    tables = overlapping(np.random.default_rng(3), 4)
    rules = ["region=CA", "region!=CA", "", "region=TX|NY"]
    rows = [row(str(j), segment="*", bid_cpm=b, cdf=c, targeting=rules[j]) for j, (b, c) in enumerate(tables)]
    drawn = draw(Bidder.from_table(table(row("0"), *rows), DAY, seed=1), {"region": "TX"}, call)
    assert_distributed_as(tables[1:], [1, 2, 3], *drawn)


@pytest.fixture
def bidder():
    by = {"segment_by": ["device", "region"]}
    return Bidder.from_table(
        table(
            row("a", segment="device=phone;region=CA", **by),
            row("b", segment="device=;region=CA", **by),
            row("c", segment="device=7;region=NY", **by),
            row("c", segment="device=tv;region=NY", cdf=[1, 1], **by),
            row("d", segment="*", targeting="region=NY|TX", **by),
        ),
        DAY,
    )


COLUMNS = {
    "region": ["CA", "CA", "NY", "NY", "TX", "WA", " CA ", None],
    "device": ["phone", None, "7", "tv", "tv", "tv", "phone", "tv"],
    "user": list(range(8)),
}
WINNERS = ["a", "b", "c", None, "d", None, "a", None]


@pytest.mark.parametrize(
    "convert",
    [
        dict,
        pa.table,
        pa.record_batch,
        pd.DataFrame,
        lambda columns: pd.DataFrame(columns).astype("category"),
        lambda columns: pd.DataFrame(columns).convert_dtypes(),
        lambda columns: {name: np.array(values, object) for name, values in columns.items()},
        lambda columns: pa.concat_tables([pa.table(columns).slice(0, 3), pa.table(columns).slice(3)]),
        lambda columns: columns | {"device": ["phone", np.nan, 7, "tv", "tv", "tv", "phone", "tv"]},
    ],
)
def test_a_batch_takes_columns_in_any_usual_form(bidder, convert):
    bids = bidder.bid_batch("news", convert(COLUMNS))
    assert bids.contract_id.tolist() == WINNERS
    assert np.array_equal(np.isnan(bids.bid_cpm), bids.contract == -1)


def test_single_calls_find_the_same_segments(bidder):
    bids = [bidder.bid("news", request) for request in pa.table(COLUMNS).to_pylist()]
    assert [bid and bid.contract_id for bid in bids] == WINNERS
    assert bidder.bid("news", CA).contract_id == "b"
    assert bidder.bid(" news", {"region": "NY", "device": 7.0}).contract_id == "c"


def test_empty_batches_and_publishers_without_a_plan(bidder):
    assert len(bidder.bid_batch("news", {"region": [], "device": []}).contract) == 0
    assert bidder.bid("blog", CA) is None
    assert bidder.bid_batch("blog", COLUMNS).contract_id.tolist() == [None] * 8


def test_requests_that_would_be_misread_are_refused(bidder):
    with pytest.raises(InputError, match="has 'Device' but no 'device'"):
        bidder.bid("news", {"region": "CA", "Device": "phone"})
    with pytest.raises(InputError, match="has 'Device' but no 'device'"):
        bidder.bid_batch("news", {"region": ["CA"], "Device": ["phone"]})
    with pytest.raises(InputError, match="no one spelling"):
        bidder.bid("news", {"region": 1.5, "device": "phone"})
    with pytest.raises(InputError, match=r"region is \['CA', 'NY'\].*logs.multi_valued"):
        bidder.bid("news", {"region": ["CA", "NY"], "device": "phone"})
    with pytest.raises(InputError, match="flat list"):
        bidder.bid("news", {"region": [["CA"]], "device": "phone"})
    with pytest.raises(InputError, match="one length"):
        bidder.bid_batch("news", {"region": ["CA"], "device": ["phone", "tv"]})
    with pytest.raises(InputError, match="not rows"):
        bidder.bid_batch("news", [CA, CA])
    with pytest.raises(InputError, match="as text"):
        bidder.bid(7, CA)


def test_a_seed_fixes_the_bids_whatever_the_order_of_the_rows():
    rows = [row("a"), row("b"), row("a", segment="region=NY")]
    first, second = (Bidder.from_table(table(*order), DAY, seed=5) for order in (rows, rows[::-1]))
    assert [first.bid("news", CA) for _ in range(20)] == [second.bid("news", CA) for _ in range(20)]
    np.testing.assert_equal(first.bid_batch("news", CA, size=20), second.bid_batch("news", CA, size=20))
    assert Bidder.from_table(table(*rows), DAY).bid("news", CA) != Bidder.from_table(table(*rows), DAY).bid(
        "news", CA
    )


@pytest.mark.parametrize(
    "damage",
    [
        {"cdf": [0, 0.9]},
        {"cdf": [0, 0.5, 1]},
        {"cdf": [np.nan, 1]},
        {"cdf": None},
        {"bid_cpm": [2, 1]},
        {"bid_cpm": [1, np.inf]},
        {"bid_cpm": [], "cdf": []},
        {"bid_cpm": [1], "cdf": [1], "contract_id": "b"},
    ],
)
def test_damaged_rows_are_refused(damage):
    with pytest.raises(StoreError, match="Rerun the day"):
        Bidder.from_table(table(row("b"), row(**damage)), DAY)

"""Auctions through stored tables, and the stream that feeds them."""

import numpy as np
import pandas as pd
import pytest

from repbid.backtesting import replay
from repbid.backtesting.auctions import draw_auctions
from repbid.errors import InputError
from repbid.tables.bids import BID_TABLES
from tests.planning.books import DAY, EXACT, PRICES, book, cells, contract, on, planned, settings, steady


def auctions(count, regions=("a", "b"), publisher="news"):
    rng = np.random.default_rng(0)
    keys = rng.choice([f"region={region}" for region in regions], count)
    return pd.DataFrame({"publisher": publisher, "segment": keys, "price": rng.choice(PRICES, count)})


def fixed_bids(**contracts):
    """Rows in which each contract always bids within a hair under its (bid, cap) on unseen traffic."""
    size = len(contracts)
    same = {"publisher": "news", "segment": "*", "end_date": DAY, "targeting": "", "timezone": "UTC"}
    return BID_TABLES.rows(
        contract_id=list(contracts),
        bid_cpm=[[bid - 1e-9, bid] for bid, _ in contracts.values()],
        cdf=[[0, 1]] * size,
        daily_cap=[cap for _, cap in contracts.values()],
        remaining_impressions=[10**6] * size,
        segment_by=[["region"]] * size,
        **{name: [value] * size for name, value in same.items()},
    )


def test_a_replay_wins_what_was_planned():
    rows = planned(book(contract("x", 4_000, 4.0), contract("y", 3_000, 5.0, "region=b")), **EXACT).bid_tables
    offered = auctions(100_000).assign(weight=0.1)
    result = replay(rows, offered, DAY)
    assert result.contracts.impressions.tolist() == pytest.approx([2_000, 1_500], rel=0.03)
    assert result.contracts.mean_cpm.tolist() == pytest.approx([4, 5], rel=0.02)
    assert set(offered.segment[result.winner == "y"]) == {"region=b"}
    assert result.winner.equals(replay(rows, offered, DAY).winner)
    assert not result.winner.equals(replay(rows, offered, DAY, seed=1).winner)


def test_a_contract_stops_at_its_cap_and_the_next_bid_takes_over():
    offered = pd.DataFrame({"publisher": "news", "segment": "region=a", "price": [1, 5, np.nan, 1, 2, 1, 1]})
    result = replay(fixed_bids(high=(5, 2), low=(2, 2)), offered.set_axis(list("tuvwxyz")), DAY)
    assert result.winner.to_dict() == dict(
        zip("tuvwxyz", ["high", None, "high", "low", None, "low", None], strict=True)
    )
    assert result.contracts.spend.tolist() == [0.001, 0.002]


def test_a_day_part_is_kept_to_the_minute():
    rows = fixed_bids(c=(99, 99))
    for name, value in (("dayparts", [6 * 60, 12 * 60]), ("format_version", 2)):
        rows = rows.set_column(rows.column_names.index(name), name, [[value]])
    times = pd.to_datetime([f"{DAY} {clock}+02:00" for clock in ("07:59", "08:00", "13:59", "14:00")])
    assert replay(rows, auctions(4).assign(time=times), DAY).winner.tolist() == [None, "c", "c", None]
    assert replay(rows, auctions(4), DAY).winner.tolist() == [None, "c", None, None]
    for wrong in (times.tz_localize(None), times + pd.Timedelta(days=1)):
        with pytest.raises(InputError, match="lacks a zone, or is not on 2026-06-15"):
            replay(rows, auctions(4).assign(time=wrong), DAY)


def test_a_weighted_auction_is_split_at_the_cap():
    assert replay(fixed_bids(c=(99, 25)), auctions(9).assign(weight=10), DAY).contracts.impressions[0] == 25


def test_unseen_traffic_is_served_within_the_targeting_and_up_to_the_goal():
    rows = planned(book(contract("only_a", 500, None, "region=a"), contract("any", 500))).bid_tables
    assert replay(rows, auctions(50_000, ["z"]), DAY).contracts.impressions.tolist() == [500, 0]


def test_ended_contracts_and_other_publishers_win_nothing():
    assert replay(fixed_bids(c=(99, 5)), auctions(9), on(1)).winner.isna().all()
    assert replay(fixed_bids(c=(99, 5)), auctions(9, publisher="other"), DAY).contracts.impressions[0] == 0


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda rows: rows.drop(columns="segment"), "lacks segment"),
        (lambda rows: rows.assign(price=-1), "price that is negative"),
        (lambda rows: rows.assign(price="high"), "price that is negative or no number"),
        (lambda rows: rows.assign(weight=np.nan), "weight that is"),
        (lambda rows: rows.assign(segment=None), "no segment"),
    ],
)
def test_bad_auctions_are_refused(spoil, message):
    with pytest.raises(InputError, match=message):
        replay(fixed_bids(c=(1, 1)), spoil(auctions(3)), DAY)


def test_a_large_day_is_thinned_and_keeps_its_weight_at_every_price():
    day = cells(steady(days=[0], volume=lambda k: 1e9))
    drawn = draw_auctions(day, DAY, settings(), np.random.default_rng(0), most=1_000)
    assert len(drawn.weight) < 1_100
    assert np.bincount(drawn.price.astype(int), drawn.weight)[1:] == pytest.approx(np.full(10, 2e8))


def test_hidden_prices_are_drawn_within_their_bounds():
    day = cells([*steady("a"), (0, "a", None, 0, 3.5, 3_000)])
    drawn = draw_auctions(day, DAY, settings(), np.random.default_rng(0))
    assert drawn.price.max() < 3.5
    assert drawn.price.mean() == pytest.approx(2, rel=0.05)

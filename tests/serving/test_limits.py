from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

from repbid.errors import InputError
from repbid.serving import Bidder
from tests.serving.rows import CA, DAY, row, table

NEXT = DAY + timedelta(1)


def serve_all(bidder):
    """Win every auction until nobody bids."""
    wins = 0
    while bid := bidder.bid("news", CA):
        bidder.record_win("news", bid.contract_id)
        wins += 1
    return wins


def test_a_contract_pauses_at_its_cap_and_stops_at_its_goal():
    bidder = Bidder.from_table(table(row(remaining_impressions=25, daily_cap=10)), DAY)
    served = []
    for offset in range(4):
        bidder.refresh(DAY + timedelta(offset))
        served.append(serve_all(bidder))
    assert served == [10, 10, 5, 0]
    assert bidder.bid_batch("news", CA, size=5).contract_id.tolist() == [None] * 5


def test_the_next_plan_has_taken_in_earlier_wins():
    rows = table(row(remaining_impressions=25, daily_cap=10), row(plan_date=NEXT, remaining_impressions=15))
    bidder = Bidder.from_table(rows, DAY)
    assert serve_all(bidder) == 10
    assert bidder.refresh(NEXT)
    assert serve_all(bidder) == 15
    assert bidder.wins() == {("news", "spring", DAY): 10, ("news", "spring", NEXT): 15}


def test_the_others_go_on_when_one_stops_in_every_segment():
    high = {"bid_cpm": [5, 6], "daily_cap": 3}
    rows = table(
        row("a", **high), row("a", segment="*", targeting="", **high), row("b"), row("a", publisher="sport")
    )
    bidder = Bidder.from_table(rows, DAY)
    assert bidder.bid("news", CA).contract_id == "a"
    bidder.record_win("news", "a", 3)
    assert bidder.bid("news", CA).contract_id == "b"
    assert bidder.bid("news", {"region": "TX"}) is None
    assert bidder.bid("sport", CA).contract_id == "a"


def test_claims_from_many_threads_never_pass_the_goal():
    bidder = Bidder.from_table(table(row(remaining_impressions=5000)), DAY)
    with ThreadPoolExecutor(8) as threads:
        granted = threads.map(lambda _: sum(bidder.claim("news", "spring", 3) for _ in range(300)), range(8))
    assert sum(granted) == 5000
    assert bidder.wins() == {("news", "spring", DAY): 5000}
    assert bidder.remaining("news", "spring") == 0


def test_wins_of_other_servers_count_once():
    first, second = (Bidder.from_table(table(row(daily_cap=10)), DAY) for _ in range(2))
    first.record_win("news", "spring", 2)
    early = first.wins()
    first.record_win("news", "spring", 4)
    for totals in (first.wins(), first.wins(), early):
        second.merge_wins(totals)
    assert serve_all(second) == 4
    first.merge_wins(second.wins())
    assert first.bid("news", CA) is None


def test_null_limits_are_no_limits():
    bidder = Bidder.from_table(table(row(remaining_impressions=None, daily_cap=None, end_date=None)), DAY)
    assert bidder.claim("news", "spring", 10**12) == 10**12
    assert bidder.remaining("news", "spring") == float("inf")


def test_a_late_win_of_a_contract_that_left_the_plan_is_taken():
    bidder = Bidder.from_table(table(row("a"), row("b", plan_date=NEXT)), DAY)
    bidder.refresh(NEXT)
    bidder.record_win("news", "a")
    assert bidder.wins() == {("news", "a", NEXT): 1}
    assert bidder.claim("news", "a") == 0


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (("sprang",), "no contract 'sprang'"),
        (("spring", -1), "whole number"),
        (("spring", 1.8), "whole number"),
    ],
)
def test_a_win_that_would_be_lost_is_refused(arguments, said):
    with pytest.raises(InputError, match=said):
        Bidder.from_table(table(row()), DAY).record_win("news", *arguments)

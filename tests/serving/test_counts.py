"""The library's bidder on a store of counts. tests/integration runs some of these against Valkey too."""

import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from repbid.errors import InputError, StoreError
from repbid.serving import load
from repbid.serving.counts import Win, open_counts
from tests.serving.rows import CA, DAY, row, store

NEXT = DAY + timedelta(1)


@pytest.fixture
def counts(tmp_path):
    return tmp_path / "counts.db"


def test_bidders_that_share_a_store_never_pass_the_goal_together(tmp_path, counts):
    store(tmp_path, row(remaining_impressions=200))

    def serve(_):
        bidder = load(tmp_path, DAY, counts=counts)
        return sum(bidder.claim("news", "spring", 3) for _ in range(30))

    with ThreadPoolExecutor(4) as threads:
        assert sum(threads.map(serve, range(4))) == 200
    assert load(tmp_path, DAY, counts=counts).bid("news", CA) is None


def test_counts_outlive_a_bidder_and_reach_the_others(tmp_path, counts):
    store(tmp_path, row(remaining_impressions=25, daily_cap=10))
    first, second, third = (load(tmp_path, DAY, counts=counts) for _ in range(3))
    first.record_win("news", "spring", 4)
    assert (second.remaining("news", "spring"), second.claim("news", "spring", 9)) == (6, 6)
    assert [first.wins(), second.wins()] == [{("news", "spring", DAY): n} for n in (4, 6)]
    assert first.bid("news", CA)
    first.sync()
    assert not third.refresh()
    assert [bidder.bid("news", CA) for bidder in (first, second, third)] == [None] * 3

    stale = load(tmp_path, NEXT, counts=counts)
    first.record_win("news", "spring", 15)
    assert (stale.claim("news", "spring"), stale.bid("news", CA)) == (0, None)
    with pytest.raises(InputError, match="Call sync"):
        first.merge_wins(second.wins())


def test_a_store_keeps_names_minutes_and_large_counts_as_they_are(tmp_path, counts):
    name, at = 'a "b", ] 新\n1', datetime(2026, 6, 1, 9, 30, 59, tzinfo=UTC)
    store(tmp_path, row(name, publisher=name, remaining_impressions=10**15, daily_cap=None))
    assert load(tmp_path, DAY, counts=counts).claim(name, name, 10**15 - 1, at=at) == 10**15 - 1
    with closing(open_counts(counts)) as opened:
        assert opened.minutes(DAY) == {(name, name, int(at.timestamp()) // 60): 10**15 - 1}
        win = Win("p", "c", NEXT, 0, notice="n", forget_at=int(time.time()) + 60)
        assert opened.add([win, win, win._replace(notice="m")]) == [(1, 1), (0, 1), (1, 2)]
        assert opened.totals(NEXT) == {("p", "c", NEXT): 2}


def test_the_file_forgets_old_notices_and_minutes_but_no_total(counts):
    for day, forget_at in ((DAY, 1), (DAY + timedelta(9), 2**40)):
        with closing(open_counts(counts)) as opened:
            opened.add([Win("p", "c", day, 0, notice="n", forget_at=forget_at)])
            minutes, totals = opened.minutes(DAY), opened.totals()
    assert (minutes, len(totals)) == ({}, 2)
    assert sqlite3.connect(counts).execute("SELECT count(*) FROM notices").fetchone() == (1,)


def test_another_programs_database_is_left_alone(counts):
    with closing(sqlite3.connect(counts)) as other:
        other.execute("CREATE TABLE wins (x)")
    before = counts.read_bytes()
    with pytest.raises(StoreError, match="another program's database"):
        open_counts(counts)
    assert counts.read_bytes() == before

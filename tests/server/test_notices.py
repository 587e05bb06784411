"""Counting. tests/integration runs some of these against Valkey too."""

import shutil
import sqlite3
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from datetime import UTC, datetime, timedelta
from http.client import HTTPException

import pytest

from repbid.serving.counts import sqlite
from tests.server.rig import Process, configure, in_thread, totals, until
from tests.serving.rows import DAY, row, store

QUICK = {"sync_seconds": 0.05, "refresh_seconds": 0.05}
KEY = "news", "spring", DAY


@pytest.fixture
def counts(tmp_path):
    return str(tmp_path / "counts.db")


def test_a_notice_counts_once_wherever_and_whenever_it_comes(tmp_path, counts):
    config = configure(store(tmp_path, row(daily_cap=3)), counts=counts, **QUICK)
    with in_thread(config) as first, in_thread(config) as second:
        repeated, elsewhere, after_restart, _never_rendered = (first.bid() for _ in range(4))
        assert totals(counts) == {}
        with ThreadPoolExecutor(6) as threads:
            assert set(threads.map(lambda server: server.notify(repeated), [first, second] * 3)) == {204}
        assert second.notify(elsewhere) == 204
        assert totals(counts) == {KEY: 2}
        with in_thread(config) as restarted:
            assert [restarted.notify(bid) for bid in (repeated, after_restart)] == [204, 204]
            assert restarted.bid() is None
        until(lambda: first.bid() is None)
    assert totals(counts) == {KEY: 3}


def test_a_notice_after_midnight_counts_for_the_day_of_its_bid_until_it_expires(
    tmp_path, counts, monkeypatch
):
    def set_clock(minutes):
        monkeypatch.setattr(
            time, "time", (datetime(2026, 6, 2, tzinfo=UTC) + timedelta(minutes=minutes)).timestamp
        )

    set_clock(-1)
    with in_thread(configure(store(tmp_path, row(daily_cap=1)), counts=counts, date=None)) as server:
        late, too_late = server.bid(), server.bid()
        set_clock(58)
        assert [server.notify(late), server.notify(late)] == [204, 204]
        assert server.winner() == "spring"
        assert (server.health()["status"], server.metric("stale")) == ("degraded", 1)
        set_clock(60)
        assert server.notify(too_late) == 410
    assert totals(counts) == {KEY: 1}


def test_only_a_notice_that_the_server_signed_counts(tmp_path, counts):
    store(tmp_path, row())
    with in_thread(configure(tmp_path, counts="another.db")) as stranger:
        foreign = stranger.bid()["burl"]
    with in_thread(configure(tmp_path, counts=counts)) as server:
        url = server.bid()["burl"]
        start = url.rindex("/") + 1
        changed = [url[:i] + "AB"[url[i] == "A"] + url[i + 1 :] for i in range(start, len(url), 7)]
        forged = [
            *changed,
            foreign,
            url[:-1],
            url + "A",
            url.rpartition(".")[0],
            url[:start] + "%FF%00.%E2%82%AC",
        ]
        assert {server.notify({"burl": burl}) for burl in forged} == {403}
        assert server.send("HEAD", url.removeprefix(server.url)).status == 405
        assert server.metric("notices_total", outcome="forged") == len(forged)
    assert totals(counts) == {}


def test_plans_are_refreshed_and_outlast_an_outage_of_their_storage(tmp_path):
    with in_thread(configure(store(tmp_path, row(daily_cap=1)), **QUICK)) as server:
        assert server.notify(server.bid()) == 204
        assert (server.bid(), server.health()["status"]) == (None, "ok")
        store(tmp_path, row(daily_cap=5, run_id="replan"))
        until(server.bid)
        assert server.metric("remaining_impressions", publisher="news", contract="spring") == 4

        (tmp_path / "bid_tables").rename(tmp_path / "away")
        until(lambda: server.health()["status"] == "degraded")
        assert "refresh failed" in server.health()["problems"][0]
        assert (server.winner(), server.metric("refresh_ok")) == ("spring", 0)
        (tmp_path / "away").rename(tmp_path / "bid_tables")
        until(lambda: server.health()["status"] == "ok")


def test_a_failed_refresh_shows_no_password(tmp_path, caplog):
    folder = tmp_path / "s3:" / "key:hunter2@bucket"  # A local folder whose path reads as a URI.
    with in_thread(configure(store(folder, row()), **QUICK)) as server:
        shutil.rmtree(folder / "bid_tables")
        said = until(lambda: server.health()["problems"])[0] + caplog.text
    assert "key:***@bucket" in said
    assert "hunter2" not in said


def outlasts(server, counts, outage):
    """While the store is down, notices are held and bidding stops. Afterwards none is lost."""
    before, during = server.bid(), server.bid()
    assert server.notify(before) == 204
    with outage:
        assert [server.notify(bid) for bid in (during, during, before)] == [503] * 3
        until(lambda: server.bid() is None)
        assert server.send("GET", "/healthz").status == 503
        assert (server.metric("held_notices"), server.metric("store_ok"), server.metric("bidding")) == (
            2,
            0,
            0,
        )
    until(lambda: server.health()["status"] == "ok")
    assert (server.winner(), totals(counts)) == ("spring", {KEY: 2})


def test_a_locked_file_loses_no_notice(tmp_path, counts, monkeypatch):
    class Locked:
        def __enter__(self):
            self.other = sqlite3.connect(counts)
            self.other.execute("BEGIN IMMEDIATE")

        def __exit__(self, *error):
            self.other.close()

    monkeypatch.setattr(sqlite, "TIMEOUT", 0.05)
    with in_thread(configure(store(tmp_path, row()), outage_seconds=1, **QUICK)) as server:
        outlasts(server, counts, Locked())


def test_two_servers_under_load_and_a_kill_count_exactly_and_keep_the_bound(tmp_path, counts):
    goal, clients = 400, 6
    rows = row("goal", remaining_impressions=goal, bid_cpm=[5, 6]), row("rest")
    config = configure(store(tmp_path, *rows), counts=counts, sync_seconds=0.1)
    shown, limit = [], [goal // 2]

    def taken(server, bid):
        with suppress(OSError, HTTPException):
            return server.notify(bid) == 204

    def browse(number):
        """Show each bid. Its notice goes to the server that made it and, if that fails, to the other."""
        while len(shown) < limit[0]:
            server = servers[number % 2]
            try:
                bid = server.bid()
            except (OSError, HTTPException):
                return
            if not taken(server, bid):
                until(lambda bid=bid: taken(servers[0], bid))
            shown.append(bid)

    with ExitStack() as stack, ThreadPoolExecutor(clients) as threads:
        *servers, spare = (stack.enter_context(Process(config)) for _ in range(3))
        assert all(server.ready().url.startswith("http://127.0.0.1:") for server in [*servers, spare])
        browsing = threads.map(browse, range(clients))
        until(lambda: len(shown) > goal / 4)
        servers[1].process.kill()
        list(browsing)
        servers[1], limit[0] = spare, 2 * goal
        list(threads.map(browse, range(clients)))
        assert set(threads.map(spare.notify, shown[::10])) == {204}

    won = Counter(bid["dealid"] for bid in shown)
    assert totals(counts) == {("news", name, DAY): count for name, count in won.items()}
    # Each notice tells its server the total, so a client has at most one bid in flight when the goal is
    # reached, and a server that has not heard of it yet is told by the notice of its next bid.
    assert goal <= won["goal"] < goal + clients

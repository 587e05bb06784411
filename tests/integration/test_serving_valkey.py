"""The tests of counts and notices, with a real Valkey server in place of SQLite."""

import shutil
import subprocess
from contextlib import contextmanager, suppress

import pytest
import redis

from repbid.errors import StoreError
from repbid.serving import load
from tests.integration.rig import free_ports
from tests.server import test_notices as notices
from tests.server.rig import configure, in_thread, until
from tests.serving import test_counts as library
from tests.serving.rows import CA, DAY, row, store

PASSWORD = "not-a-real-secret"


class Valkey:
    def __init__(self, folder):
        (self.port,) = free_ports(1)
        self.folder, self.url = folder, f"valkey://:{PASSWORD}@127.0.0.1:{self.port}/1"

    def start(self):
        program = shutil.which("valkey-server") or "redis-server"
        options = f"--bind 127.0.0.1 --port {self.port} --requirepass {PASSWORD}"
        options += " --appendonly yes --appendfsync always"
        self.process = subprocess.Popen(
            [program, *options.split()], cwd=self.folder, stdout=subprocess.DEVNULL
        )
        until(self.answers)

    def answers(self):
        with suppress(redis.RedisError), redis.Redis("127.0.0.1", self.port, password=PASSWORD) as client:
            return client.dbsize() >= 0

    def kill(self):
        self.process.kill()
        self.process.wait()

    @contextmanager
    def down(self):
        self.kill()
        yield
        self.start()


@pytest.fixture
def valkey(tmp_path_factory):
    server = Valkey(tmp_path_factory.mktemp("valkey"))
    server.start()
    yield server
    server.kill()


@pytest.mark.parametrize(
    "test",
    [
        library.test_bidders_that_share_a_store_never_pass_the_goal_together,
        library.test_counts_outlive_a_bidder_and_reach_the_others,
        library.test_a_store_keeps_names_minutes_and_large_counts_as_they_are,
        notices.test_a_notice_counts_once_wherever_and_whenever_it_comes,
        notices.test_only_a_notice_that_the_server_signed_counts,
        notices.test_two_servers_under_load_and_a_kill_count_exactly_and_keep_the_bound,
    ],
)
def test_as_with_sqlite(test, tmp_path, valkey):
    test(tmp_path, valkey.url)


def test_midnight_and_expiry(tmp_path, valkey, monkeypatch):
    notices.test_a_notice_after_midnight_counts_for_the_day_of_its_bid_until_it_expires(
        tmp_path, valkey.url, monkeypatch
    )


def test_a_killed_store_loses_no_notice(tmp_path, valkey):
    config = configure(store(tmp_path, row()), counts=valkey.url, outage_seconds=1, **notices.QUICK)
    with in_thread(config) as server:
        notices.outlasts(server, valkey.url, valkey.down())


def test_the_library_bids_on_while_the_store_is_down_but_grants_nothing(tmp_path, valkey):
    bidder = load(store(tmp_path, row(daily_cap=5)), DAY, counts=valkey.url)
    assert bidder.claim("news", "spring", 2) == 2
    with valkey.down():
        assert bidder.bid("news", CA)
        with pytest.raises(StoreError, match="cannot be used") as raised:
            bidder.claim("news", "spring")
        assert PASSWORD not in str(raised.value)
    assert bidder.claim("news", "spring", 9) == 3

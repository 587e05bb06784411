import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import psutil
import pytest

import repbid
from repbid.errors import JVM_STOPPED
from repbid.serving import load
from repbid.store.delta import Warehouse
from tests.world import CONTRACTS, DAY, DAY_TABLES, NEWS, SPORT, comparable, with_impressions


class Killed(BaseException):
    """Passes every handler, as the death of the process would."""


def start_run(world, environment):
    command = [sys.executable, "-m", "repbid", "run", "--config", world.config, "--date", str(DAY)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return subprocess.Popen(command, env=environment, text=True, start_new_session=True, **pipes)


def assert_serves(world):
    bidder = load(world.warehouse, DAY, seed=0)
    assert not bidder.stale
    for publisher in (NEWS, SPORT):
        assert any(bidder.bid(publisher, {"region": "CA"}) for _ in range(200))


def test_death_before_any_write_leaves_a_whole_plan_and_a_rerun_mends(spark, published, monkeypatch):
    old = published.plan()["bid_tables"]
    published.write_contracts(with_impressions(0.5))
    write, served = Warehouse._write, {}
    for fatal in (*DAY_TABLES, "runs"):

        def dying(self, table, rows, *args, fatal=fatal):
            if table.name == fatal and rows.num_rows:
                raise Killed
            write(self, table, rows, *args)

        with monkeypatch.context() as patch, pytest.raises(Killed):  # noqa: PT012
            patch.setattr(Warehouse, "_write", dying)
            repbid.run(published.config, DAY, spark=spark)
        served[fatal] = published.plan()["bid_tables"]
        assert_serves(published)

    rerun = repbid.run(published.config, DAY, spark=spark)
    new = published.plan()["bid_tables"]
    assert new != old
    assert served == dict.fromkeys(DAY_TABLES, old) | {"runs": new}
    assert published.writers() == {name: {rerun.run_id} for name in DAY_TABLES}


def test_sigkill_amid_the_write_of_bid_tables(spark, published, quick_environment):
    old = published.plan()["bid_tables"]
    published.write_contracts(with_impressions(0.5))
    partition = published.warehouse / "bid_tables" / f"plan_date={DAY}"
    files = set(partition.iterdir())
    process = start_run(published, quick_environment)
    while set(partition.iterdir()) == files and process.poll() is None:
        time.sleep(0.005)
    os.killpg(process.pid, signal.SIGKILL)
    output, _ = process.communicate()
    assert process.returncode == -signal.SIGKILL, output
    served = published.plan()["bid_tables"]
    assert_serves(published)

    rerun = repbid.run(published.config, DAY, spark=spark)
    assert served in (old, published.plan()["bid_tables"])
    assert published.writers() == {name: {rerun.run_id} for name in DAY_TABLES}


def test_the_jvms_death_is_explained_and_leaves_the_plan(spark, published, quick_environment):
    before = published.plan()
    process = start_run(published, quick_environment)
    while "Reducing" not in process.stdout.readline():
        assert process.poll() is None
    for child in psutil.Process(process.pid).children(recursive=True):
        child.kill()
    with process.stdout:
        output = process.stdout.read()
    assert process.wait() == 1
    assert f"error: {JVM_STOPPED}" in output
    assert published.plan() == before


def test_two_processes_make_the_first_run_of_the_same_day(first_run, world, quick_environment):
    processes = [start_run(world, quick_environment) for _ in range(2)]
    ends = sorted((process.communicate()[0], process.returncode)[::-1] for process in processes)

    assert ends[0][0] == 0, ends
    assert ends[1][0] == 0 or "was set aside" in ends[1][1], ends
    latest = world.table("runs").sort_by("ticket")["run_id"][-1].as_py()
    assert world.writers() == {name: {latest} for name in DAY_TABLES}
    assert world.plan() == first_run[0].plan()
    assert world.table("runs").num_rows == 2


def test_two_first_runs_of_different_days_both_finish(spark, first_run, world):
    days = DAY, DAY + timedelta(1)
    with ThreadPoolExecutor() as threads:
        results = list(threads.map(lambda day: repbid.run(world.config, day, spark=spark.newSession()), days))
    for day, result in zip(days, results, strict=True):
        assert world.writers(day) == {name: {result.run_id} for name in DAY_TABLES}
    assert world.plan() == first_run[0].plan()


def test_one_publishers_failure_keeps_its_plan_and_spares_the_others(spark, published, cli):
    def rows_of(publisher):
        tables = {name: published.table(name).to_pylist() for name in DAY_TABLES}
        return {
            name: sorted(repr(r) for r in rows if r["publisher"] == publisher)
            for name, rows in tables.items()
        }

    news, sport = rows_of(NEWS), rows_of(SPORT)
    for age in (1, 2):
        published.write_log(DAY - timedelta(age), sizes=(3, 2400))
    status, out, _ = cli("run", "--config", published.config, "--date", DAY, "--json", "-")

    summary = json.loads(out)
    assert (status, summary["outcome"], list(summary["runs"][0]["failures"])) == (3, "partial", [NEWS])
    assert rows_of(NEWS) == news
    assert all(rows_of(SPORT)[name] != sport[name] for name in DAY_TABLES)
    assert_serves(published)


def empty_logs(world):
    for file in (world.folder / "logs").iterdir():
        file.write_text("timestamp,publisher,region,price\n")


def collapsed_days(world):
    for age in (1, 2):
        world.write_log(DAY - timedelta(age), sizes=(5, 5))


def thinned_logs(world):
    for age in range(9):
        world.write_log(DAY - timedelta(age), sizes=(100, 100))


def targets_per_impression(world):
    world.write_contracts([(*row[:5], row[5] and f"{row[5] / 1000:.4f}", *row[6:]) for row in CONTRACTS])


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (empty_logs, "no auctions"),
        (collapsed_days, "Publisher"),
        (thinned_logs, "supply.collapse_share"),
        (targets_per_impression, "logs.price_unit"),
    ],
)
def test_bad_input_does_not_replace_a_good_plan(spark, published, cli, damage, cause):
    before = {name: published.table(name) for name in DAY_TABLES}
    damage(published)
    status, _, errors = cli("run", "--config", published.config, "--date", DAY)

    assert status == 2
    assert cause in errors
    assert published.plan() == {name: comparable(rows) for name, rows in before.items()}
    assert sorted(published.table("runs")["outcome"].to_pylist()) == ["published", "refused"]

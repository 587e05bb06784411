import shutil
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake

import repbid
from repbid.errors import StoreError
from repbid.settings.job import OutputSettings
from repbid.spark import light_work, scoped_conf
from repbid.spark.launch import OUR_SESSION
from repbid.store import delta
from repbid.store.delta import Fence, Warehouse, on_day
from repbid.store.publish import Attempt, publish
from repbid.store.tickets import take_ticket
from repbid.tables.bids import BID_TABLES
from repbid.tables.planned import PLANS
from repbid.tables.table import PUBLISHER, SEGMENT, Table
from tests.world import DAY, DAY_TABLES, read_table


def test_somebody_elses_table_is_left_alone(spark, world):
    write_deltalake(world.warehouse / "plans", pa.table({"mine": [1]}))
    warehouse = Warehouse(spark, OutputSettings(path=str(world.warehouse)))
    with pytest.raises(StoreError, match="not a repbid table"):
        warehouse.append(PLANS, Attempt(DAY).stamp(PLANS.body.empty_table()))
    assert DeltaTable(world.warehouse / "plans").version() == 0


@pytest.mark.parametrize("litter", ["_delta_log/.0.json.tmp", ".DS_Store"])
def test_a_folder_with_no_table_in_it_is_refused_until_it_is_moved(spark, tmp_path, monkeypatch, litter):
    monkeypatch.setattr(delta, "CREATION_SECONDS", 0)
    file = tmp_path / "plans" / litter
    file.parent.mkdir(parents=True)
    file.write_text("mine")
    warehouse, rows = Warehouse(spark, OutputSettings(path=str(tmp_path))), PLANS.body.empty_table()
    with pytest.raises(StoreError, match="plans is not empty, and holds no table"):
        warehouse.append(PLANS, Attempt(DAY).stamp(rows))
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [file]
    (tmp_path / "plans").rename(tmp_path / "aside")
    warehouse.append(PLANS, Attempt(DAY).stamp(rows))
    assert DeltaTable(tmp_path / "plans").metadata().partition_columns == ["plan_date"]


def test_a_table_that_another_process_is_creating_is_waited_for(spark, first_run, tmp_path, monkeypatch):
    commit, planned = Path("plans", "_delta_log", f"{0:020}.json"), first_run[0].table("plans")
    (tmp_path / commit).parent.mkdir(parents=True)

    def the_other_commits(seconds):
        shutil.copy(first_run[0].warehouse / commit, tmp_path / commit)

    monkeypatch.setattr(delta, "time", SimpleNamespace(monotonic=time.monotonic, sleep=the_other_commits))
    Warehouse(spark, OutputSettings(path=str(tmp_path))).append(PLANS, planned)
    assert DeltaTable(tmp_path / "plans").metadata().partition_columns == ["plan_date"]
    assert read_table(tmp_path / "plans").num_rows == planned.num_rows


def test_a_session_sees_a_table_that_another_process_made_since_it_looked(spark, first_run, tmp_path):
    warehouse = Warehouse(spark, OutputSettings(path=str(tmp_path)))
    assert warehouse.frame(PLANS).count() == 0
    shutil.copytree(first_run[0].warehouse / "plans", tmp_path / "plans")
    assert warehouse.frame(PLANS).count() == first_run[0].table("plans").num_rows > 0


def test_a_later_format_is_refused(spark, published):
    table = DeltaTable(published.warehouse / "plans")
    table.alter.set_table_properties({"repbid.format_version": "2"}, raise_if_not_exists=False)
    with pytest.raises(StoreError, match="Upgrade repbid"):
        repbid.table(published.config, "plans", spark=spark)


def test_the_later_run_prevails_whatever_the_clocks_say(spark, published):
    warehouse = Warehouse(spark, OutputSettings(path=str(published.warehouse)))
    rows = {name: published.table(name).drop_columns(["plan_date", "run_id"]) for name in DAY_TABLES}
    ahead = datetime.now(UTC) + timedelta(hours=8)
    # The release's lock: a fence at the time of a fast clock.
    lock = Fence(f"repbid/{DAY}", int(ahead.timestamp() * 1e6))
    with light_work(spark):
        warehouse.replace(BID_TABLES, published.table("bid_tables").slice(0, 0), on_day(DAY), fence=lock)
    earlier, later = Attempt(DAY, take_ticket(warehouse), ahead), Attempt(DAY, take_ticket(warehouse))

    assert earlier.ticket.number // 10**9 < later.ticket.number // 10**9  # Not by lot.
    publish(warehouse, later, rows)
    with pytest.raises(StoreError, match=f"The plan of run {later.run_id} stands"):
        publish(warehouse, earlier, rows)
    assert published.writers() == {name: {later.run_id} for name in DAY_TABLES}

    # A new runs table counts from the start again, and must not be locked out by the old count.
    shutil.rmtree(published.warehouse / "runs")
    anew = take_ticket(Warehouse(spark, OutputSettings(path=str(published.warehouse))))
    assert anew.number < later.ticket.number
    assert anew.fence(DAY).name != later.ticket.fence(DAY).name


def test_a_write_adds_the_columns_that_an_older_table_lacks(spark, tmp_path):
    old = Table("t", "A table.", (PUBLISHER,), partition_by=())
    new = replace(old, columns=(PUBLISHER, SEGMENT))
    with light_work(spark):
        Warehouse(spark, OutputSettings(path=str(tmp_path))).append(old, old.rows(publisher=["a"]))
        warehouse = Warehouse(spark, OutputSettings(path=str(tmp_path)))
        assert warehouse.frame(new).collect() == [("a", None)]
        warehouse.replace(new, new.rows(publisher=["b"], segment=["s"]), "publisher = 'b'")
    assert read_table(tmp_path / "t").sort_by("publisher")["segment"].to_pylist() == [None, "s"]
    assert DeltaTable(tmp_path / "t").schema().fields[1].metadata["comment"] == SEGMENT.comment


def test_tables_do_not_go_into_a_catalog_that_ends_with_the_job(spark, world, cli):
    world.write_settings(output={"database": "lost"})
    with scoped_conf(spark, {OUR_SESSION: "true"}):
        status, _, errors = cli("run", "--config", world.config, "--date", DAY)
    assert (status, "Set output.path" in errors, spark.catalog.databaseExists("lost")) == (2, True, False)

from datetime import UTC, datetime, timedelta

import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake

import repbid
from repbid.errors import StoreError
from repbid.settings.job import OutputSettings
from repbid.spark import scoped_conf
from repbid.spark.launch import OUR_SESSION
from repbid.store.delta import Warehouse
from repbid.store.publish import Attempt, publish
from repbid.store.schemas.planned import PLANS
from tests.world import DAY, DAY_TABLES


def test_somebody_elses_table_is_left_alone(spark, world):
    write_deltalake(world.warehouse / "plans", pa.table({"mine": [1]}))
    warehouse = Warehouse(spark, OutputSettings(path=str(world.warehouse)))
    with pytest.raises(StoreError, match="not a repbid table"):
        warehouse.append(PLANS, Attempt(DAY).stamp(PLANS.body.empty_table()))
    assert DeltaTable(world.warehouse / "plans").version() == 0


def test_a_later_format_is_refused(spark, published):
    table = DeltaTable(published.warehouse / "plans")
    table.alter.set_table_properties({"repbid.format_version": "2"}, raise_if_not_exists=False)
    with pytest.raises(StoreError, match="Upgrade repbid"):
        repbid.table(published.config, "plans", spark=spark)


def test_a_run_that_started_earlier_cannot_replace_a_later_ones_plan(spark, published):
    writers = published.writers()
    rows = {name: published.table(name).drop_columns(["plan_date", "run_id"]) for name in DAY_TABLES}
    slow = Attempt(DAY, started=datetime.now(UTC) - timedelta(hours=2))
    with pytest.raises(StoreError, match="its plan stands"):
        publish(Warehouse(spark, OutputSettings(path=str(published.warehouse))), slow, rows)
    assert published.writers() == writers


def test_tables_do_not_go_into_a_catalog_that_ends_with_the_job(spark, world, cli):
    world.write_settings(output={"database": "lost"})
    with scoped_conf(spark, {OUR_SESSION: "true"}):
        status, _, errors = cli("run", "--config", world.config, "--date", DAY)
    assert (status, "Set output.path" in errors, spark.catalog.databaseExists("lost")) == (2, True, False)

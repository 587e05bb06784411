"""No table is published that serving cannot load."""

import json

import pytest

from repbid.errors import StoreError
from repbid.serving import load
from repbid.settings.job import OutputSettings
from repbid.spark import light_work, scoped_conf
from repbid.store import protocol
from repbid.store.delta import Warehouse, on_day
from repbid.store.publish import Attempt, publish
from repbid.tables.bids import BID_TABLES
from tests.world import DAY, NEWS

DEFAULTS = {
    "enableTypeWidening": "true",
    "enableDeletionVectors": "true",
    "enableIcebergCompatV2": "true",
    "enableVariantShredding": "true",
    "columnMapping.mode": "name",
    "checkpointPolicy": "v2",
    "appendOnly": "true",
    "feature.vacuumProtocolCheck": "supported",
    "minReaderVersion": "3",
    "minWriterVersion": "7",
}


def serves(folder):
    bidder = load(folder, DAY, seed=0)
    return any(bidder.bid(NEWS, {"region": "CA"}) for _ in range(200))


def test_a_clusters_defaults_do_not_reach_a_new_table(spark, first_run, tmp_path, monkeypatch):
    monkeypatch.setitem(protocol.PLAIN_TABLE, "delta.enableWhatThisDeltaLacks", "false")
    conf = {f"spark.databricks.delta.properties.defaults.{key}": value for key, value in DEFAULTS.items()}
    warehouse = Warehouse(spark, OutputSettings(path=str(tmp_path)))
    with light_work(spark), scoped_conf(spark, conf | {"spark.sql.parquet.compression.codec": "lzo"}):
        warehouse.replace(BID_TABLES, first_run[0].table("bid_tables"), on_day(DAY))
    assert warehouse.create(BID_TABLES)["delta.minReaderVersion"] == "1"
    assert serves(tmp_path)


def test_nothing_is_published_into_a_table_that_serving_cannot_load(spark, published):
    table = f"delta.`{published.warehouse / 'bid_tables'}`"
    output, writers = OutputSettings(path=str(published.warehouse)), published.table("plans")["run_id"]
    with light_work(spark):
        spark.sql(f"ALTER TABLE {table} SET TBLPROPERTIES (delta.enableTypeWidening = true)")
        with pytest.raises(StoreError, match="TypeWidening"):
            serves(published.warehouse)
        with pytest.raises(StoreError, match="typeWidening, which serving cannot read") as refusal:
            publish(Warehouse(spark, output), Attempt(DAY), {})
        assert published.table("plans")["run_id"] == writers
        spark.sql(str(refusal.value).partition("Run: ")[2].partition(". Or move")[0])
    protocol.require_servable(table, Warehouse(spark, output).create(BID_TABLES))
    assert serves(published.warehouse)


def test_serving_has_every_feature_that_is_let_through(published):
    log = published.warehouse / "bid_tables" / "_delta_log"
    features = sorted(protocol.READABLE)
    action = {
        "minReaderVersion": 3,
        "minWriterVersion": 7,
        "readerFeatures": features,
        "writerFeatures": features,
    }
    (log / f"{len(list(log.glob('*.json'))):020}.json").write_text(json.dumps({"protocol": action}))
    assert serves(published.warehouse)

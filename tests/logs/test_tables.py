"""Which folders are a table's partitions, and when its files can be cached."""

import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import write_deltalake

from repbid.logs.files.dataset import LogDataset
from repbid.store.delta import Warehouse
from tests.logs.support import prices_of, read, settings_for

ROWS = pa.table(
    {
        "timestamp": ["2026-06-01T09:00:00Z"] * 2,
        "publisher": ["news", "food"],
        "region": ["CA", "NY"],
        "price": [3.0, 4.0],
    }
)


def test_folders_above_the_data_do_not_override_its_columns(spark, tmp_path):
    table, files = (tmp_path / kind / "publisher=any" / "stage=live" for kind in ("delta", "parquet"))
    write_deltalake(table, ROWS, partition_by=["region"])
    pq.write_to_dataset(ROWS, files, partition_cols=["region"])
    warehouse = Warehouse(spark, settings_for(tmp_path / "logs").output)
    for logs in (
        read(spark, table, format="delta", cache="always", warehouse=warehouse),
        read(spark, files, format="parquet"),
    ):
        found = {name: prices_of(logs, name) for name in logs.publishers}
        assert (found, logs.files_read) == ({"news": [("CA", 3, 1)], "food": [("NY", 4, 1)]}, 2)


def test_a_table_without_a_cache_says_why(spark, tmp_path):
    def warnings(least_bytes=0, **logs):
        settings = settings_for(tmp_path / "t", format="delta", **logs).logs
        return LogDataset.open(spark, settings, least_bytes=least_bytes, is_table=True).warnings

    write_deltalake(tmp_path / "t", ROWS, configuration={"delta.enableDeletionVectors": "true"})
    assert "as it uses deletionVectors" in warnings()[0]
    assert warnings(least_bytes=2**25) == []
    spark.range(1).createOrReplaceTempView("some_auctions")
    assert "it is a view" in warnings(table="some_auctions")[0]
    assert warnings(float("inf"), table="some_auctions") == []

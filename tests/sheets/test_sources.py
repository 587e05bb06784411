from datetime import date, datetime
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import write_deltalake
from pydantic import ValidationError

from repbid.contracts import parse_contracts, read_contracts
from repbid.errors import InputError
from repbid.settings.sheets import SheetSettings
from tests.sheets.files import BOOK, HEADER, NAMES, ROWS, saved, text

TYPED = pa.table(
    {
        "contract_id": [row[0] for row in ROWS],
        "publisher": ["news", "007"],
        "start_date": [date(2026, 6, 1), date(2026, 6, 3)],
        "end_date": [datetime(2026, 6, 30), datetime(2026, 7, 4)],
        "impressions": [Decimal(3_000_000), Decimal(250_000)],
        "target_cpm": pa.array([1.8, np.nan], pa.float32()),
        "targeting": [ROWS[0][6], None],
        "priority": [8.0, None],
        "tags": [["a"], []],
    }
)


def read_at(path, **options):
    return sorted(read_contracts(SheetSettings(path=str(path)), NAMES, **options), key=lambda c: c.start_date)


def test_a_parquet_file(tmp_path):
    pq.write_table(TYPED, tmp_path / "book.parquet")
    assert read_at(tmp_path / "book.parquet") == BOOK
    assert read_at(f"file://{tmp_path}/book.parquet") == BOOK


def test_a_parquet_folder_keeps_its_partition_values_as_text(tmp_path):
    pq.write_to_dataset(TYPED.slice(1), tmp_path / "one", partition_cols=["publisher"])
    assert read_at(tmp_path / "one") == BOOK[1:]


def test_a_parquet_folder_keeps_a_column_that_its_first_file_lacks(tmp_path):
    pq.write_table(TYPED.slice(1).drop_columns("priority"), tmp_path / "a.parquet")
    pq.write_table(TYPED.slice(0, 1), tmp_path / "b.parquet")
    (tmp_path / "_SUCCESS").touch()
    assert read_at(tmp_path) == BOOK


def test_a_delta_table_is_read_at_its_latest_version(tmp_path):
    write_deltalake(tmp_path, TYPED.slice(0, 1), partition_by="publisher")
    write_deltalake(tmp_path, TYPED, mode="overwrite")
    assert read_at(tmp_path) == BOOK


def test_catalog_tables_and_hadoop_uris_come_through_spark(spark, tmp_path):
    from repbid.spark.fetch import SparkFetch

    fetch = SparkFetch(spark)
    spark.createDataFrame(
        TYPED.set_column(3, "end_date", TYPED["end_date"].cast(pa.date32()))
    ).createOrReplaceTempView("book")
    assert read_contracts(SheetSettings(table="book"), NAMES, fetch=fetch) == BOOK
    spark._jsc.hadoopConfiguration().set("fs.viewfs.mounttable.sheets.link./books", tmp_path.as_uri())
    saved(tmp_path, text(separator=";").encode("utf-16"))
    assert read_at("viewfs://sheets/books/book.csv", fetch=fetch) == BOOK


def test_places_that_cannot_be_read_are_named(tmp_path):
    with pytest.raises(InputError, match=r"none\.csv: No such file or directory\. Correct contracts\.path"):
        read_at(tmp_path / "none.csv")
    with pytest.raises(InputError, match="only through Spark"):
        read_contracts(SheetSettings(table="book"), NAMES)
    saved(tmp_path, text())
    with pytest.raises(InputError, match="For CSV or xlsx, name the file"):
        read_at(tmp_path)
    pq.write_table(TYPED, tmp_path / "whole")
    with pytest.raises(InputError, match="cut short"):
        read_contracts(saved(tmp_path, (tmp_path / "whole").read_bytes()[:-20]), NAMES)


def test_an_unknown_encoding_is_a_settings_error():
    with pytest.raises(ValidationError, match="not a known encoding"):
        SheetSettings(path="book.csv", encoding="ansi-ish")


def test_dicts_get_the_same_checks():
    rows = [dict(zip(HEADER, ROWS[0], strict=True)), dict(zip(HEADER[:5], ROWS[1], strict=False))]
    rows[1] |= {"impressions": np.int64(250_000), "start_date": date(2026, 6, 3)}
    assert parse_contracts(rows, NAMES) == BOOK
    assert parse_contracts(rows[1:], NAMES) == BOOK[1:]
    with pytest.raises(InputError, match="proposal: there is no column 'target_cpm'"):
        parse_contracts([rows[1] | {"price": 2}], NAMES, name="proposal")
    with pytest.raises(InputError, match="proposal, row 1: targeting is a dict"):
        parse_contracts([rows[0] | {"targeting": {"region": "CA"}}], NAMES, name="proposal")

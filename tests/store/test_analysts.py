"""The documented queries, and readers other than Spark."""

import re
from datetime import timedelta
from importlib.resources import files
from pathlib import Path

import duckdb
import pandas as pd
import pyarrow as pa
import pytest
from deltalake import DeltaTable

import repbid
from repbid.job.tables import TABLES
from tests.world import CONTRACTS, DAY, NEWS, SPORT, comparable

DOCS = Path(__file__).parents[2] / "docs"
QUERIES = dict(
    re.findall(
        r"^## ([^\n]+)\n(?:(?!^## ).)*?```sql\n(.*?)```", (DOCS / "queries.md").read_text(), re.S | re.M
    )
)
MORROW = DAY + timedelta(1)


@pytest.fixture(scope="module")
def two_days(spark, first_run, tmp_path_factory):
    """Two plans with delivery reported between them, and a refused attempt at a day with no logs."""
    world = first_run[0].copy(tmp_path_factory.mktemp("analysts") / "world")
    rows = [(publisher, name, DAY, 300, 0.33) for name, publisher, *_ in CONTRACTS]
    delivery = pd.DataFrame(rows, columns=["publisher", "contract_id", "date", "impressions", "spend"])
    delivery.to_csv(world.folder / "delivery.csv", index=False)
    world.write_settings(delivery={"path": "delivery.csv"})
    repbid.run(world.config, MORROW, spark=spark)
    with pytest.raises(repbid.InputError):
        repbid.run(world.config, DAY + timedelta(300), spark=spark)
    return world


@pytest.fixture(scope="module")
def ask(spark, two_days):
    session = spark.newSession()
    for name in TABLES:
        repbid.table(two_days.config, name, spark=session).createOrReplaceTempView(name)
    return lambda question: session.sql(QUERIES[question]).toPandas()


def test_each_documented_query_has_a_test():
    source = Path(__file__).read_text()
    assert len(QUERIES) == 5
    assert all(f'ask("{question}")' in source for question in QUERIES)


def test_contracts_at_risk(ask):
    worst = ask("Which contracts are at risk?").iloc[0]
    assert (worst["publisher"], worst["contract_id"], worst["status"]) == (SPORT, "too big", "short")
    assert worst["share_delivered"] == round(300 / 90_000, 3)


def test_the_cost_of_the_guarantees(ask, two_days):
    answer = ask("What do the guarantees cost in spot revenue?").set_index(["plan_date", "publisher"])
    pairs = two_days.table("allocations").to_pandas()
    spend = (pairs["expected_impressions"] * pairs["expected_cpm"] / 1000).groupby(
        [pairs["plan_date"], pairs["publisher"]]
    )
    assert answer["given_up"].to_dict() == pytest.approx(spend.sum().to_dict())
    assert answer["share_kept"].between(0.1, 0.9).all()


def test_planned_against_delivered(ask):
    answer = ask("Planned against delivered")
    assert answer["plan_date"].tolist() == [DAY] * len(CONTRACTS)
    assert answer["delivered_impressions"].tolist() == [300] * len(CONTRACTS)
    assert answer["delivered_cpm"].tolist() == pytest.approx([1.1] * len(CONTRACTS))


def test_how_prices_moved(ask, two_days):
    answer = ask("How did prices move?").set_index(["publisher", "plan_date"])
    log = pd.concat(map(pd.read_csv, (two_days.folder / "logs").iterdir()))
    assert answer["mean_cpm"].tolist() == pytest.approx([log["price"].fillna(0).mean()] * 4, rel=0.03)
    before, after = answer.loc[NEWS, "mean_cpm"]
    assert answer.loc[(NEWS, MORROW), "change"] == pytest.approx(after / before - 1)


def test_days_that_need_attention(ask):
    answer = ask("Which days need attention?")
    assert answer[["plan_date", "outcome"]].to_numpy().tolist() == [[DAY + timedelta(300), "refused"]]


@pytest.mark.parametrize("name", TABLES)
def test_duckdb_and_deltalake_read_what_spark_reads(spark, two_days, name):
    (extension,) = Path(str(files("duckdb_extension_delta"))).rglob("*.duckdb_extension")
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as connection:
        connection.load_extension(str(extension))
        by_duckdb = connection.execute(
            "SELECT * FROM delta_scan(?)", [str(two_days.warehouse / name)]
        ).to_arrow_table()
    by_spark = repbid.table(two_days.config, name, spark=spark).toArrow()
    assert by_spark.num_rows > 0
    for rows in (by_duckdb, two_days.table(name)):
        assert comparable(rows.select(by_spark.column_names).cast(by_spark.schema)) == comparable(by_spark)


@pytest.mark.parametrize("name", TABLES)
def test_every_stored_column_has_a_comment_and_every_number_a_unit(first_run, name):
    schema = DeltaTable(first_run[0].warehouse / name).schema()
    comments = {field.name: field.metadata["comment"] for field in schema.fields}
    for column in TABLES[name].columns:
        kind = getattr(column.type, "item_type", getattr(column.type, "value_type", column.type))
        numeric = pa.types.is_floating(kind) or pa.types.is_integer(kind)
        assert re.fullmatch(r".+ \[.+\]\." if numeric else r".+\.", comments[column.name]), column.name

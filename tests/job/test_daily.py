import json
import shutil
from collections import defaultdict
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
from deltalake import DeltaTable

import repbid
from repbid.model.segment import segment_values
from repbid.serving import load
from repbid.store import publish
from tests.world import CONTRACTS, DAY, DAY_TABLES, NEWS, REGIONS, SCRIPT, SPORT, comparable


def test_five_tables_are_written_by_one_run(first_run):
    world, result = first_run
    for name in (*DAY_TABLES, "runs"):
        table = DeltaTable(world.warehouse / name)
        assert table.metadata().partition_columns == ["plan_date"]
        assert table.metadata().configuration["repbid.format_version"] == "1"
        assert table.protocol().min_reader_version == 1
        assert set(world.table(name)["run_id"].to_pylist()) == {result.run_id}


def test_the_runs_row_tells_what_happened(first_run):
    world, result = first_run
    (row,) = world.table("runs").to_pylist()
    assert (row["outcome"], row["version"], row["publishers"]) == ("published", repbid.__version__, 2)
    assert (row["log_rows"] >= 8 * 4800, row["contracts"]) == (True, len(CONTRACTS))
    assert row["contracts_at_risk"] == len(result.at_risk) > 0
    assert json.loads(row["settings"])["logs"]["segment_by"] == ["region"]
    assert dict(row["table_rows"]) == {name: world.table(name).num_rows for name in DAY_TABLES}
    assert dict(row["seconds"]).keys() == {"logs", "plan", "publish"}


def test_names_and_values_come_through_unchanged(first_run):
    world, _ = first_run
    plans = world.table("plans").to_pylist()
    assert {(row["contract_id"], row["publisher"]) for row in plans} == {row[:2] for row in CONTRACTS}
    segments = set(world.table("landscapes")["segment"].to_pylist()) - {"*"}
    assert {segment_values(key)["region"] for key in segments} == set(REGIONS)
    bidder = load(world.warehouse, DAY, seed=0)
    bids = [bidder.bid(NEWS, {"region": REGIONS[1]}) for _ in range(300)]
    assert {bid[0] for bid in bids if bid} == {SCRIPT, "=1+1"}


def test_bids_drawn_by_the_documented_rule_deliver_the_plan(first_run):
    world, _ = first_run
    rng, draws = np.random.default_rng(1), 1_500_000
    bids, won, paid = defaultdict(list), defaultdict(float), defaultdict(float)
    for row in world.table("bid_tables").to_pylist():
        bids[row["publisher"], row["segment"]].append(row)
    for market in world.table("landscapes").to_pylist():
        rows = bids[market["publisher"], market["segment"]]
        if not rows or not market["supply"]:
            continue
        u = rng.random((len(rows), draws))
        drawn = np.array(
            [
                np.where(v < r["cdf"][0], -1, np.interp(v, r["cdf"], r["bid_cpm"]))
                for v, r in zip(u, rows, strict=True)
            ]
        )
        prices, chances = np.array(market["price_cpm"]), np.array(market["probability"])
        beaten = prices.searchsorted(drawn.max(axis=0), "left")
        for total, gain in ((won, chances), (paid, chances * prices)):
            sums = np.bincount(drawn.argmax(axis=0), np.append(0, gain.cumsum())[beaten], len(rows))
            for row, amount in zip(rows, sums, strict=True):
                total[row["publisher"], row["contract_id"]] += amount * market["supply"] / draws
    for plan in world.table("plans").to_pylist():
        key = plan["publisher"], plan["contract_id"]
        assert won[key] == pytest.approx(plan["demand"] - plan["shortfall"], rel=0.005)
        assert paid[key] / won[key] <= 1.005 * (plan["effective_target_cpm"] or np.inf)


def test_a_rerun_replaces_its_day_and_nothing_else(spark, published):
    before, tomorrow = published.plan(), DAY + timedelta(1)
    repbid.run(published.config, tomorrow, spark=spark)
    published.write_contracts([row for row in CONTRACTS if row[1] != SPORT and row[0] != SCRIPT])
    rerun = repbid.run(published.config, str(tomorrow), spark=spark)

    assert published.plan() == before
    assert published.writers(tomorrow) == {name: {rerun.run_id} for name in DAY_TABLES}
    assert sorted(published.table("plans", tomorrow)["contract_id"].to_pylist()) == ["=1+1", "spring"]
    assert published.table("runs").num_rows == 3
    # The withdrawn contracts must not live on through the day before's plan.
    bidder = load(published.warehouse, tomorrow)
    assert not any(bidder.bid(SPORT, {"region": "CA"}) for _ in range(100))


def options(spark):
    """All but the one that Delta itself sets at each commit."""
    return {key: value for key, value in spark.conf.getAll.items() if "lastCommitVersion" not in key}


def test_catalog_names_and_uris_give_the_same_tables(spark, first_run, world):
    read = spark.read.options(header=True, escape='"').csv
    read(str(world.folder / "logs")).write.format("delta").saveAsTable("auction_logs")
    world.write_settings(
        logs={"table": "auction_logs", "format": "delta", "segment_by": ["region"]},
        contracts={"path": (world.folder / "contracts.csv").as_uri()},
        output={"database": "ad_plans"},
    )
    before = options(spark)
    repbid.run(world.config, DAY, spark=spark)

    stored = {name: comparable(spark.table(f"ad_plans.{name}").toArrow()) for name in DAY_TABLES}
    assert stored == first_run[0].plan()
    assert options(spark) == before


def test_the_example_settings_run_as_they_are(spark, tmp_path, cli):
    conf = shutil.copytree(Path(__file__).parents[2] / "conf", tmp_path / "conf")
    status, out, _ = cli("run", "--config", conf / "repbid.toml", "--date", "2026-06-15")
    assert status == 0
    assert "3 contracts, 0 at risk" in out


def test_a_large_day_is_written_table_by_table_with_the_same_rows(spark, first_run, published, monkeypatch):
    monkeypatch.setattr(publish, "SMALL_DAY_BYTES", 0)
    rerun = repbid.run(published.config, DAY, spark=spark)
    assert published.writers() == {name: {rerun.run_id} for name in DAY_TABLES}
    assert published.plan() == first_run[0].plan()

"""Real prices, through settings alone."""

from datetime import date
from pathlib import Path

import pandas as pd

import repbid
from repbid.backtesting import replay
from repbid.model.segment import segment_key
from repbid.settings.job import OutputSettings
from tests.world import read_table

CONFIG = Path(__file__).parents[2] / "conf" / "ipinyou.toml"
DAY = date(2013, 6, 11)


def test_the_plan_for_11_june_2013_delivers_on_that_days_auctions(spark, real_data, tmp_path):
    settings = repbid.load_settings(CONFIG).model_copy(update={"output": OutputSettings(path=str(tmp_path))})
    result = repbid.run(settings, DAY, spark=spark)
    assert (result.outcome, result.rejects) == ("published", {})
    assert result.plans.groupby("publisher").size().to_dict() == {"1": 5, "2": 5, "3": 5}

    log = pd.read_csv(real_data / "ipinyou_week.csv", dtype=str, keep_default_na=False)
    log = log[log["timestamp"].str.startswith("20130611")].sort_values("timestamp")
    segments = map(segment_key, log[list(settings.logs.segment_by)].to_dict("records"))
    auctions = pd.DataFrame(
        {"publisher": log["adexchange"], "segment": list(segments), "price": log["payprice"].astype(float)}
    )
    tables, keys = read_table(tmp_path / "bid_tables"), ["publisher", "contract_id"]
    replays = [replay(tables, auctions, DAY, seed).contracts for seed in range(100)]
    # The mean price of a small contract varies by 10% between replays, which says nothing of the plan.
    typical = pd.concat(replays).groupby(keys, as_index=False).agg(typical_cpm=("mean_cpm", "mean"))
    both = result.plans.merge(replays[0], on=keys).merge(typical, on=keys)

    assert (both["impressions"] <= both["goal_impressions"]).all()
    assert both["impressions"].sum() >= 0.9 * both["goal_impressions"].sum()
    limited = both.dropna(subset="target_cpm")
    assert (limited["typical_cpm"] < limited["market_cpm"]).all()
    # On exchange 3, width 300 falls from 1,271 auctions a day to 91, and cheap auctions dry up. Five ragged
    # days show no drift, so its spend is not held to the test below, but its plan must warn.
    doubted = [text.split(": ")[:2] for text in result.warnings if "under the forecast" in text]
    assert doubted == [["Publisher 3", "rectangles"], ["Publisher 3", "value"]]
    statuses = result.plans.set_index(keys)["status"]
    assert {statuses["3", "rectangles"], statuses["3", "value"]} <= {"short", "at_risk"}
    for publisher in ("1", "2"):
        steady = limited[limited["publisher"] == publisher]
        assert steady["impressions"].sum() >= 0.99 * steady["goal_impressions"].sum()
        assert 1000 * steady["spend"].sum() <= 1.05 * (steady["target_cpm"] * steady["impressions"]).sum()
        assert (steady["typical_cpm"] <= 1.07 * steady["target_cpm"]).all()

import csv
import json
from datetime import UTC, datetime, time, timedelta

from repbid.serving import load
from tests.world import DAY, DAY_TABLES, NEWS


def test_a_replan_counts_what_came_before_its_time_and_replaces_the_day(spark, published, cli):
    rows = [(DAY - timedelta(1), 900), (f"{DAY} 09:00", 70), (f"{DAY} 11:00", 30), (f"{DAY} 15:00", 500)]
    with open(published.folder / "delivery.csv", "w", newline="", encoding="utf-8") as file:
        header = ("publisher", "contract_id", "date", "impressions")
        csv.writer(file).writerows([header, *((NEWS, "spring", *row) for row in rows)])
    published.write_settings(delivery={"path": "delivery.csv"})
    bidder = load(published.warehouse, DAY, seed=0)

    flags = "--config", published.config, "--date", DAY, "--as-of", f"{DAY}T12:00", "--json", "-"
    status, out, errors = cli("run", *flags)

    assert status == 0, errors
    (run,) = json.loads(out)["runs"]
    assert datetime.fromisoformat(run["as_of"]) == datetime.combine(DAY, time(12), UTC)
    assert datetime.fromisoformat(run["latest_log_time"]) == datetime.combine(DAY, time(11), UTC)
    assert published.writers() == {name: {run["run_id"]} for name in DAY_TABLES}
    (plan,) = (row for row in run["plans"] if (row["publisher"], row["contract_id"]) == (NEWS, "spring"))
    assert (plan["delivered_impressions"], plan["today_impressions"]) == (900, 100)
    bids = [row for row in published.table("bid_tables").to_pylist() if row["publisher"] == NEWS]
    assert {row["remaining_impressions"] for row in bids if row["contract_id"] == "spring"} == {2100}
    assert bidder.refresh()

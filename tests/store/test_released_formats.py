"""Tables as each released format wrote them must open whole, and take new days."""

import shutil
from datetime import date, timedelta
from pathlib import Path

import pytest

import repbid
from repbid.job.tables import TABLES
from repbid.serving import load
from tests.world import comparable, read_table

DAY = date(2026, 6, 15)


@pytest.mark.parametrize("released", ["format_1"])
def test_released_tables_are_served_reported_and_extended(spark, tmp_path, released):
    folder = shutil.copytree(Path(__file__).with_name(released), tmp_path / released)
    config, tables = folder / "repbid.toml", folder / "tables"
    before = {name: read_table(tables / name) for name in TABLES}
    assert all(rows.num_rows for rows in before.values())

    bidder = load(tables, DAY, seed=0)
    bids = (bidder.bid("news", {"region": "CA", "device": "phone"}) for _ in range(500))
    assert {bid.contract_id for bid in bids if bid} == {"summer", "brand", "mobile"}
    assert "summer" in repbid.report(config, DAY, tmp_path / "r.html", spark=spark).read_text(
        encoding="utf-8"
    )

    assert repbid.run(config, DAY + timedelta(1), spark=spark).outcome == "published"
    for name, rows in before.items():
        assert comparable(read_table(tables / name, DAY).select(rows.column_names)) == comparable(rows)

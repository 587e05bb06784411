"""Format 2 comes only when a book needs it, and the first release's own code serves or refuses the table."""

import os
import shutil
import subprocess
import sys
from contextlib import closing
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import pytest
from deltalake import DeltaTable

import repbid
from repbid.serving import load
from repbid.serving.counts import Win, open_counts
from repbid.tables.table import FORMAT_PROPERTY
from tests import world
from tests.conftest import ROOT
from tests.world import comparable, read_table

DAY = date(2026, 6, 15)
NEXT = DAY + timedelta(1)
PHONE = {"region": "CA", "device": "phone"}

BIDS = """
import sys
from repbid.errors import StoreError
from repbid.serving import load
try:
    bidder = load(sys.argv[1], sys.argv[2], seed=0)
    print([bidder.bid(sys.argv[3], {"region": region}) for region in sys.argv[4:] * 100])
except StoreError as error:
    print(error)
"""


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """Draws bids with the code of release 7dc06fd, and gives what it printed."""
    archive = shutil.which("git") and subprocess.run(
        ["git", "archive", "7dc06fd", "lib"], cwd=ROOT, capture_output=True
    )
    if not archive or archive.returncode:
        pytest.skip("release 7dc06fd is not in this copy's history")
    folder = tmp_path_factory.mktemp("release")
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    environment = os.environ | {"PYTHONPATH": str(folder / "lib"), "PYTHONUTF8": "1"}
    return lambda *args: subprocess.check_output(
        [sys.executable, "-c", BIDS, *map(str, args)], env=environment, encoding="utf-8"
    ).strip()


def formats(tables):
    return {
        folder.name: DeltaTable(folder).metadata().configuration[FORMAT_PROPERTY]
        for folder in tables.iterdir()
    }


def winners(bidder, values, **options):
    return set(bidder.bid_batch("news", values, size=2000, **options).contract_id) - {None}


def test_the_release_draws_the_same_bids_from_a_book_with_no_new_rule(first_run, released):
    tables, regions = first_run[0].warehouse, [*world.REGIONS, "unseen"]
    assert set(formats(tables).values()) == {"1"}
    bidder = load(tables, world.DAY, seed=0)
    bids = [bidder.bid(world.NEWS, {"region": region}) for region in regions * 100]
    assert sum(map(bool, bids)) > 50
    assert released(tables, world.DAY, world.NEWS, *regions) == str(bids)


def test_the_release_refuses_format_2_and_this_one_keeps_its_rules(released):
    tables = Path(__file__).with_name("format_2") / "tables"
    assert "has format version 2, not 1. Upgrade repbid." in released(tables, DAY, "news", "CA")
    bidder = load(tables, DAY, seed=0)
    listed = {"region": "TX|CA", "device": "PHONE"}
    assert winners(bidder, listed, at=datetime(2026, 6, 15, 17, 59)) == {"summer", "brand", "mobile"}
    assert "evening" in winners(bidder, listed, at=datetime(2026, 6, 15, 18))


def test_a_day_part_upgrades_released_tables_under_a_running_server(spark, tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("format_1"), tmp_path / "old")
    config, tables = folder / "repbid.toml", folder / "tables"
    before, running = read_table(tables / "bid_tables"), load(tables, DAY, seed=0)
    header, *rows = (folder / "contracts.csv").read_text().splitlines()
    book = [
        f"{header},dayparts",
        *(f"{row}," for row in rows),
        "evening,news,2026-06-16,2026-06-21,9000,,,,18:00-22:30",
    ]
    (folder / "contracts.csv").write_text("\n".join(book))
    # The same run shows a replan taking its delivery from the server's counts.
    config.write_text(config.read_text() + "\n[serve]\ndelivery = true\n")
    noon = datetime(2026, 6, 16, 12, tzinfo=UTC)
    minute = int(noon.timestamp()) // 60
    with closing(open_counts(folder / "counts.db")) as store:
        wins = (DAY, minute - 1440, 12_000), (NEXT, minute - 1, 5000), (NEXT, minute, 77)
        store.add([Win("news", "mobile", *win) for win in wins])

    result = repbid.run(config, NEXT, as_of=noon, spark=spark)
    assert sum("is now in format 2, because the plan of news" in text for text in result.warnings) == 1
    assert {name for name, version in formats(tables).items() if version == "2"} == {"bid_tables"}
    assert comparable(read_table(tables / "bid_tables", DAY).select(before.column_names)) == comparable(
        before
    )
    mobile = result.plans.set_index("contract_id").loc["mobile"]
    assert (mobile["delivered_impressions"], mobile["today_impressions"]) == (12_000, 5000)

    assert not running.refresh()
    assert winners(running, PHONE) == {"summer", "brand", "mobile"}
    assert running.refresh(NEXT)
    open_at = [
        "evening" in winners(running, PHONE, at=noon + timedelta(minutes=m)) for m in (359, 360, 629, 630)
    ]
    assert open_at == [False, True, True, False]

"""Prebid.js from npm runs auctions in Chromium between ``repbid serve`` and an outside bidder."""

import json
import shutil
from pathlib import Path

from tests.conftest import ROOT
from tests.integration.platforms import succeed
from tests.integration.rig import free_ports
from tests.server.rig import Process, configure, totals
from tests.serving.rows import DAY, row, store

CREATIVES = """contract_id,creative_id,size,markup
spring,wide,728x90,<p id="ad">Too wide</p>
spring,box,300x250,<p id="ad">Spring sale</p>
"""


def test_the_contracts_ad_renders_when_its_bid_is_higher_and_is_counted(tmp_path):
    for name in ("package.json", "prebid_page.mjs"):
        shutil.copy(Path(__file__).with_name(name), tmp_path)
    succeed(
        "npm", "install", "--ignore-scripts", "--no-audit", "--no-fund", "--no-package-lock", cwd=tmp_path
    )
    (port,) = free_ports(1)
    (store(tmp_path, row(daily_cap=2)) / "creatives.csv").write_text(CREATIVES)
    config = configure(tmp_path, creatives="creatives.csv", origins=[f"http://127.0.0.1:{port}"])

    both, alone = ["outside", "repbid"], ["outside"]
    auctions = [  # The contract bids from 1 to 2 in CA.
        ({"cpm": 0.5}, (both, "spring", "Spring sale", 1)),
        ({"cpm": 2.5}, (both, "outside", "Outside", 0)),
        ({"cpm": 0.5, "render": False}, (both, "spring", None, 0)),
        ({"cpm": 0.5, "region": "NY"}, (alone, "outside", "Outside", 0)),
        ({"cpm": 0.9}, (both, "spring", "Spring sale", 1)),
        ({"cpm": 0.5}, (alone, "outside", "Outside", 0)),  # It has reached its cap.
    ]
    with Process(config) as server:
        options = {
            "adapter": str(ROOT / "conf" / "prebid" / "repbidBidAdapter.js"),
            "chromium": shutil.which("chromium"),
            "port": port,
            "url": f"{server.ready().url}/openrtb2/bid",
            "auctions": [{"region": "CA", "render": True} | given for given, _ in auctions],
        }
        results = json.loads(succeed("node", "prebid_page.mjs", json.dumps(options), cwd=tmp_path))
    assert [tuple(result.values()) for result in results] == [expected for _, expected in auctions]
    assert totals(tmp_path / "counts.db") == {("news", "spring", DAY): 2}

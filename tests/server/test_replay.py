"""A day over HTTP beside the library's replay of it."""

import numpy as np
import pandas as pd

from repbid.backtesting import replay
from repbid.tables.table import stamped
from tests.planning.books import DAY, PRICES, book, contract, planned, steady
from tests.server.rig import BOX, configure, in_thread, request, totals
from tests.serving.rows import store

AUCTIONS = 3000


def test_a_day_over_http_delivers_what_the_librarys_replay_does(tmp_path):
    contracts = contract("cheap", 1500, 3.0, last=3), contract("local", 1200, 5.0, "region=a", last=3)
    rows = planned(book(*contracts, rows=steady(volume=lambda _: AUCTIONS / 2))).bid_tables
    rng = np.random.default_rng(0)
    offered = pd.DataFrame(
        {"region": rng.choice(["a", "b"], AUCTIONS), "price": rng.choice(PRICES, AUCTIONS)}
    )
    auctions = offered.assign(publisher="news", segment="region=" + offered["region"])
    library = pd.concat(replay(rows, auctions, DAY, seed).contracts for seed in range(10)).groupby(
        "contract_id"
    )

    store(tmp_path, *stamped(rows, DAY).to_pylist())
    won = []
    with in_thread(configure(tmp_path, date=DAY, columns={"region": "imp.tagid"})) as server:
        for start in range(0, AUCTIONS, 30):
            page = offered["region"][start : start + 30].items()
            slots = [{"id": str(n), "tagid": region, "banner": BOX} for n, region in page]
            for bid in server.bids(request() | {"imp": slots}):
                if bid["price"] > (price := offered["price"][int(bid["impid"])]):
                    assert server.notify(bid) == 204
                    won.append((bid["dealid"], price))

    prices = pd.DataFrame(won, columns=["contract_id", "price"]).groupby("contract_id")["price"]
    assert totals(tmp_path / "counts.db") == {("news", name, DAY): n for name, n in prices.size().items()}
    expected = library["impressions"].mean()
    assert expected.min() > 200
    # The server's draws are not seeded, so five standard errors are allowed.
    assert (abs(prices.size() - expected) < 5 * np.sqrt(expected)).all()
    assert (abs(prices.mean() - library["mean_cpm"].mean()) < 5 * prices.sem()).all()

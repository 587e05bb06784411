"""From a sheet's text to a bid: no contract is served outside its targeting, on seen or unseen traffic."""

import random
from contextlib import suppress
from dataclasses import replace

import pytest

from repbid.contracts import parse_contracts
from repbid.errors import InputError
from repbid.model.labeling import Labeling
from repbid.model.segment import segment_key
from repbid.planning import PublisherInputs, plan_publisher
from repbid.serving import Bidder
from repbid.settings import Settings
from tests.model.plain_targeting import KINDS, NAMES, allows, random_auction, random_clauses, spell
from tests.planning import books

ROW = {"publisher": "news", "start_date": books.DAY, "end_date": books.DAY, "impressions": 50_000}
PLACE = {"path": "unused"}
SETTINGS = Settings(logs=PLACE | {"segment_by": NAMES} | KINDS, contracts=PLACE, output=PLACE)


@pytest.mark.parametrize("seed", range(4))
def test_every_bid_is_within_its_contracts_targeting(seed):
    rng, contracts, clauses_of = random.Random(seed), [], {}
    while len(contracts) < 6:
        name = f"c{len(contracts)}"
        clauses_of[name] = random_clauses(rng)
        with suppress(InputError):  # Clauses that contradict each other.
            contracts += parse_contracts(
                [ROW | {"contract_id": name, "targeting": spell(clauses_of[name])}], NAMES
            )
    labeling = Labeling.of([contract.targeting for contract in contracts], keep_single=["tag"], **KINDS)
    seen, unseen = ([random_auction(rng) for _ in range(count)] for count in (40, 200))
    keys = sorted({segment_key({name: labeling.label(name, row[name]) for name in NAMES}) for row in seen})
    cells = replace(books.cells(books.steady(keys, range(-7, 0))), segments=tuple(keys), labeling=labeling)
    plan = plan_publisher(PublisherInputs("news", cells, tuple(contracts)), books.DAY, SETTINGS)
    bidder = Bidder.from_table(plan.bid_tables, books.DAY, seed=seed)
    for auctions in (seen * 10, unseen * 5):
        bids = [(bidder.bid("news", auction), auction) for auction in auctions]
        batch = bidder.bid_batch("news", {name: [auction[name] for auction in auctions] for name in NAMES})
        won = [(bid.contract_id, auction) for bid, auction in bids if bid]
        won += [(name, auction) for name, auction in zip(batch.contract_id, auctions, strict=True) if name]
        assert len(won) > 20
        assert [(name, auction) for name, auction in won if not allows(clauses_of[name], auction)] == []

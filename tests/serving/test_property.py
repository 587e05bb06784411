"""From contracts through the planner to bids: no contract is served outside its targeting or its hours.

Each contract is made together with a plain function that says where and when it may be served.
"""

import random
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from repbid.model.contract import Contract
from repbid.model.dayparts import DayParts
from repbid.model.histogram import NO_CONTRACT, Cells
from repbid.model.labeling import Labeling
from repbid.model.segment import segment_key
from repbid.model.targeting import Targeting
from repbid.planning import PublisherInputs, plan_publisher
from repbid.serving import Bidder
from repbid.settings import Settings
from tests.serving import reference

DAY, ZONE = date(2026, 10, 25), ZoneInfo("Europe/Vienna")  # A Sunday of 25 hours.
MIDNIGHT = datetime(2026, 10, 24, 22, tzinfo=UTC)
NAMES = ["age", "country", "topic", "unit"]
KINDS = {"multi_valued": ["topic"], "ignore_case": ["country"]}
CLAUSES = {
    "age=18..34": lambda auction: auction["age"] is not None and 18 <= float(auction["age"]) <= 34,
    "age=40": lambda auction: auction["age"] in (40, "40.0"),
    "country=US|de": lambda auction: auction["country"].lower() in ("us", "de"),
    "topic=sports": lambda auction: "sports" in auction["topic"],
    "topic=betting|golf": lambda auction: bool({"betting", "golf"} & set(auction["topic"])),
    "unit=/news/kids/*": lambda auction: auction["unit"] in ("/news/kids", "/news/kids/games"),
}


def some_auction(rng):
    return {
        "age": rng.choice([None, 17, 18, "34.0", "34.5", 40, "40.0"]),
        "country": rng.choice(["US", "us", "De", "FR"]),
        "topic": rng.sample(["sports", "betting", "golf", "chess", "tax"], rng.randrange(4)),
        "unit": rng.choice(["/news", "/news/kids", "/news/kids/games", "/news/kidsafe"]),
    }


def some_contract(rng, name):
    """A contract, and whether it may be served in an auction at an instant."""
    chosen = {
        text: rng.random() < 0.5 for text in rng.sample(sorted(set(CLAUSES) - {"age=40"}), rng.randrange(3))
    }
    if not any(text.startswith("age") for text in chosen) and rng.random() < 0.3:
        chosen["age=40"] = False
    text = ";".join(text if wanted else text.replace("=", "!=") for text, wanted in chosen.items())
    contract = Contract(
        name, "news", DAY, DAY + timedelta(1), 3000, None, Targeting.parse(text, NAMES, **KINDS)
    )
    opens, closes = sorted(rng.sample(range(0, 1440, 7), 2)) if rng.random() < 0.4 else (0, 1440)
    closes -= closes % 60 == 59
    if closes < 1440:
        spans = f"Sun {opens // 60}:{opens % 60:02}-{closes // 60}:{closes % 60:02}"
        contract = replace(contract, dayparts=DayParts.parse(spans))
    if rng.random() < 0.3:
        contract = replace(contract, start_time=MIDNIGHT + timedelta(minutes=rng.randrange(1, 600)))
    if rng.random() < 0.3:
        end = MIDNIGHT + timedelta(minutes=rng.randrange(900, 1500))
        contract = replace(contract, end_date=DAY, end_time=end)
    if rng.random() < 0.15:
        contract = replace(contract, status="paused")

    def allowed(auction, at):
        clock = at.astimezone(ZONE)
        return (
            contract.status == "active"
            and all(CLAUSES[text](auction) == wanted for text, wanted in chosen.items())
            and (
                closes == 1440 or (clock.weekday() == 6 and opens <= 60 * clock.hour + clock.minute < closes)
            )
            and (contract.start_time or at) <= at < (contract.end_time or at + timedelta(1))
            and clock.date() <= contract.end_date
        )

    return contract, allowed


def plan(contracts, seen):
    labeling = Labeling.of([contract.targeting for contract in contracts], **KINDS)
    keys = sorted({key_of(auction, labeling) for auction in seen})
    grid = np.meshgrid(DAY.toordinal() + np.arange(-7, 0), range(len(keys)), [1.0, 2.0, 4.0], indexing="ij")
    day, segment, price = (axis.ravel() for axis in grid)
    nobody, hours = np.full(len(day), NO_CONTRACT), dict.fromkeys(day.tolist(), 2**24 - 1)
    cells = Cells(tuple(keys), (), day, segment, nobody, price, price, np.full(len(day), 200.0), hours)
    places = {name: {"path": "unused"} for name in ("contracts", "output")}
    logs = {"path": "unused", "segment_by": NAMES, **KINDS}
    settings = Settings.model_validate({"timezone": ZONE.key, "logs": logs, **places})
    inputs = PublisherInputs("news", replace(cells, labeling=labeling), tuple(contracts), (), None)
    return plan_publisher(inputs, DAY, settings).bid_tables


def key_of(auction, labeling):
    texts = {name: value if name == "topic" else reference.text(value) for name, value in auction.items()}
    return segment_key({name: labeling.label(name, value) for name, value in texts.items()})


@pytest.mark.parametrize("seed", range(5))
def test_no_contract_is_served_outside_its_targeting_or_its_hours(seed):
    rng = random.Random(seed)
    contracts, tests = zip(*(some_contract(rng, f"c{j}") for j in range(7)), strict=True)
    allowed = dict(zip((contract.contract_id for contract in contracts), tests, strict=True))
    seen = [some_auction(rng) for _ in range(20)]
    rows = plan(contracts, seen)
    bidder = Bidder.from_table(rows, DAY, seed=seed)

    auctions = seen * 75 + [some_auction(rng) for _ in range(1500)]
    times = [MIDNIGHT + timedelta(seconds=rng.randrange(60 * 3600)) for _ in auctions]
    bids = [bidder.bid("news", auction, at=at) for auction, at in zip(auctions, times, strict=True)]
    columns = {name: [auction[name] for auction in auctions] for name in NAMES}
    stored = [
        {key: value.isoformat() if isinstance(value, date) else value for key, value in row.items()}
        | {"plan_date": str(DAY)}
        for row in rows.to_pylist()
    ]
    for winners in (
        [b and b.contract_id for b in bids],
        bidder.bid_batch("news", columns, at=times).contract_id,
    ):
        served = [(name, *auction) for name, *auction in zip(winners, auctions, times, strict=True) if name]
        assert [win for win in served if not allowed[win[0]](*win[1:])] == []
        assert min(sum(map(bool, winners[:1500])), sum(map(bool, winners[1500:]))) > 30
        for name, auction, at in served[:: len(served) // 30]:
            day = str(at.astimezone(ZONE).date())
            by_the_page = reference.bidding_rows(stored, day, "news", auction, [], at.isoformat())
            assert name in {row["contract_id"] for row in by_the_page}

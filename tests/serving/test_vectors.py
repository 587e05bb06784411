"""The published test vectors hold for the documented rule and for repbid.serving."""

import json
from datetime import date, datetime
from pathlib import Path

import numpy as np
import pytest

from repbid.serving import Bidder
from tests.bidding.oracle import stored_shares
from tests.serving import reference
from tests.serving.rows import DAY, row, table

VECTORS, VECTORS_2 = (
    json.loads((Path(__file__).parents[2] / "docs" / name).read_text("utf-8"))
    for name in ("serving-vectors.json", "serving-vectors-2.json")
)
READERS = {"plan_date": date, "end_date": date, "start_time": datetime, "end_time": datetime}


def cases(key):
    """The cases of both formats, each with what it needs of its file."""
    second = {"rows": VECTORS_2["rows"], "labeling": VECTORS_2["labeling"], "format_version": 2}
    first = {"rows": VECTORS["rows"], "labeling": {}, "format_version": 1}
    return [case | first for case in VECTORS[key]] + [case | second for case in VECTORS_2.get(key, [])]


def typed(given):
    return given | {key: kind.fromisoformat(given[key]) for key, kind in READERS.items() if given.get(key)}


def bidder_for(case):
    bidder = Bidder.from_table(table(*(row(**typed(given)) for given in case["rows"])), case["day"], seed=0)
    bidder.merge_wins(
        {(case["publisher"], w["contract_id"], w["day"]): w["count"] for w in case.get("wins", [])}
    )
    return bidder


def rows_for(case):
    asked = (case[key] for key in ("rows", "day", "publisher", "values"))
    return reference.bidding_rows(*asked, case.get("wins", []), case.get("at"), case.get("exclude", ()))


def winners(case, names, *rows):
    """Who wins the case's values, singly and in a batch."""
    shared = {"segment_by": names, "format_version": case["format_version"]}
    labeling = json.dumps(case["labeling"])
    bidder = Bidder.from_table(table(*(row(**given, **shared, labeling=labeling) for given in rows)), DAY)
    bid = bidder.bid("news", case["values"])
    columns = {name: [value] for name, value in case["values"].items()}
    return [bid and bid.contract_id, *bidder.bid_batch("news", columns, size=1).contract_id]


@pytest.mark.parametrize("case", cases("segment_keys"))
def test_segment_keys(case):
    assert reference.segment_key(case["values"], case["labeling"]) == case["segment"]
    rows = {"segment": case["segment"]}, {"segment": "*", "contract_id": "unseen"}
    assert winners(case, sorted(case["values"]), *rows) == ["spring"] * 2


@pytest.mark.parametrize("case", VECTORS["draws"])
def test_draws(case):
    assert reference.draw(case["bid_cpm"], case["cdf"], case["u"]) == case["bid"]


@pytest.mark.parametrize("case", cases("targeting"))
def test_targeting(case):
    asked = (case[key] for key in ("targeting", "values", "labeling", "format_version"))
    assert reference.matches(*asked) == case["matches"]
    names = sorted({"device", "region", *case["values"]})
    found = winners(case, names, {"segment": "*", "targeting": case["targeting"]})
    assert found == ["spring" if case["matches"] else None] * 2


@pytest.mark.parametrize("case", cases("auctions"), ids=lambda case: case["note"])
def test_auctions(case):
    rows = {given["contract_id"]: given for given in rows_for(case)}
    assert rows.keys() == case["u"].keys()
    bids = [
        (reference.draw(rows[name]["bid_cpm"], rows[name]["cdf"], u), name) for name, u in case["u"].items()
    ]
    best = max((bid for bid in bids if bid[0] is not None), default=None)
    assert (best and {"contract_id": best[1], "bid_cpm": best[0]}) == case["result"]

    bidder, asked = bidder_for(case), {"exclude": case.get("exclude")}
    asked["at"] = datetime.fromisoformat(case["at"]) if "at" in case else None
    singly = (bidder.bid(case["publisher"], case["values"], **asked) for _ in range(50))
    assert {bid.contract_id for bid in singly if bid} <= rows.keys()
    values = {name: "|".join(v) if isinstance(v, list) else v for name, v in case["values"].items()}
    drawn = bidder.bid_batch(case["publisher"], values, size=50_000, **asked)
    winners = drawn.contract_id[drawn.bid_cpm > 0].tolist()
    tables = [(given["bid_cpm"], given["cdf"]) for given in rows.values()]
    expected = dict(zip(rows, stored_shares(tables, np.zeros(1))[:, 0], strict=True)) if rows else {}
    assert set(winners) <= expected.keys()
    assert {name: winners.count(name) / 50_000 for name in rows} == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("case", cases("win_rates"))
def test_win_rates(case):
    rows = rows_for(case)
    exact = stored_shares([(given["bid_cpm"], given["cdf"]) for given in rows], np.array([case["price"]]))
    assert exact[:, 0] == pytest.approx([case["shares"][given["contract_id"]] for given in rows])
    drawn = bidder_for(case).bid_batch(case["publisher"], case["values"], size=200_000)
    won = drawn.contract_id[drawn.bid_cpm > case["price"]].tolist()
    assert {name: won.count(name) / 200_000 for name in case["shares"]} == pytest.approx(
        case["shares"], abs=0.004
    )

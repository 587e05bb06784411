"""The published test vectors hold for the documented rule and for repbid.serving."""

import json
from datetime import date
from pathlib import Path

import numpy as np
import pytest

from repbid.serving import Bidder
from tests.bidding.oracle import stored_shares
from tests.serving import reference
from tests.serving.rows import DAY, row, table

VECTORS = json.loads((Path(__file__).parents[2] / "docs" / "serving-vectors.json").read_text("utf-8"))


def bidder_for(case):
    dated = (
        {key: date.fromisoformat(given[key]) for key in ("plan_date", "end_date")}
        for given in VECTORS["rows"]
    )
    rows = table(*(row(**given | dates) for given, dates in zip(VECTORS["rows"], dated, strict=True)))
    bidder = Bidder.from_table(rows, case["day"], seed=0)
    bidder.merge_wins(
        {(case["publisher"], w["contract_id"], w["day"]): w["count"] for w in case.get("wins", [])}
    )
    return bidder


def rows_for(case):
    asked = (case[key] for key in ("day", "publisher", "values"))
    return reference.bidding_rows(VECTORS["rows"], *asked, case.get("wins", []))


@pytest.mark.parametrize("case", VECTORS["segment_keys"])
def test_segment_keys(case):
    assert reference.segment_key(case["values"]) == case["segment"]
    bidder = Bidder.from_table(table(row(segment=case["segment"], segment_by=sorted(case["values"]))), DAY)
    assert bidder.bid("news", case["values"]).contract_id == "spring"
    assert bidder.bid_batch("news", case["values"], size=1).contract_id.tolist() == ["spring"]


@pytest.mark.parametrize("case", VECTORS["draws"])
def test_draws(case):
    assert reference.draw(case["bid_cpm"], case["cdf"], case["u"]) == case["bid"]


@pytest.mark.parametrize("case", VECTORS["targeting"])
def test_targeting(case):
    assert reference.matches(case["targeting"], case["values"]) == case["matches"]
    rows = table(row(segment="*", targeting=case["targeting"], segment_by=["device", "region"]))
    bidder = Bidder.from_table(rows, DAY)
    assert (bidder.bid("news", case["values"]) is not None) == case["matches"]
    assert (bidder.bid_batch("news", case["values"], size=1).contract[0] >= 0) == case["matches"]


@pytest.mark.parametrize("case", VECTORS["auctions"], ids=lambda case: case["note"])
def test_auctions(case):
    rows = {given["contract_id"]: given for given in rows_for(case)}
    assert rows.keys() == case["u"].keys()
    bids = [
        (reference.draw(rows[name]["bid_cpm"], rows[name]["cdf"], u), name) for name, u in case["u"].items()
    ]
    best = max((bid for bid in bids if bid[0] is not None), default=None)
    assert (best and {"contract_id": best[1], "bid_cpm": best[0]}) == case["result"]

    drawn = bidder_for(case).bid_batch(case["publisher"], case["values"], size=50_000)
    winners = drawn.contract_id[drawn.bid_cpm > 0].tolist()
    tables = [(given["bid_cpm"], given["cdf"]) for given in rows.values()]
    expected = dict(zip(rows, stored_shares(tables, np.zeros(1))[:, 0], strict=True)) if rows else {}
    assert set(winners) <= expected.keys()
    assert {name: winners.count(name) / 50_000 for name in rows} == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("case", VECTORS["win_rates"])
def test_win_rates(case):
    rows = rows_for(case)
    exact = stored_shares([(given["bid_cpm"], given["cdf"]) for given in rows], np.array([case["price"]]))
    assert exact[:, 0] == pytest.approx([case["shares"][given["contract_id"]] for given in rows])
    drawn = bidder_for(case).bid_batch(case["publisher"], case["values"], size=200_000)
    won = drawn.contract_id[drawn.bid_cpm > case["price"]].tolist()
    assert {name: won.count(name) / 200_000 for name in case["shares"]} == pytest.approx(
        case["shares"], abs=0.004
    )

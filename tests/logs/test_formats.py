"""Vendors' formats, logs of bids, currencies and duplicates."""

import gzip
import json
from math import inf
from pathlib import Path

import pandas as pd
import pytest
from pydantic import ValidationError

from repbid.errors import InputError
from repbid.settings import load_settings
from tests.logs.support import HEADER, cells_of, csv_text, prices_of, read, read_with, settings_for, write

EXAMPLES = Path(__file__).parents[2] / "conf" / "formats"
NOON, NOON_MICROS = "2026-06-01T12:00:00Z", 1780315200 * 10**6


@pytest.mark.parametrize("example", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_each_example_reads_the_same_auctions(spark, example):
    logs = read_with(spark, load_settings(example))
    auctions = pd.read_csv(EXAMPLES / "samples" / "auctions.csv").fillna(0)
    assert prices_of(logs) == [
        (*key, count) for key, count in auctions.groupby(["country", "price"]).size().items()
    ]
    assert (logs.rejects, logs.warnings) == ({}, ())


def test_ad_manager_impressions_show_a_price_only_where_the_exchange_won(spark, tmp_path):
    header = ("TimeUsec2", "LineItemId", "CustomTargeting", "IsCompanion", "EstimatedBackfillRevenue")
    sold = [
        (NOON_MICROS, 0, "pos=1;section=b;Section=a=1", "false", "2.13E-3"),
        (NOON_MICROS, 0, "", "true", 0.009),
    ]
    write(
        tmp_path / "NetworkBackfillImpressions_1_20260601_12.gz",
        gzip.compress(csv_text(sold, header, delimiter="^").encode()),
    )
    served = [
        ("2026-06-02-23:59:59", item, "subsection=x", filled)
        for item, filled in ((77, "true"), (0, ""), ("", "false"))
    ]
    write(
        tmp_path / "NetworkImpressions_1_20260602_23",
        csv_text(served, ("Time", "LineItemId", "CustomTargeting", "IsFilledRequest")),
    )
    write(tmp_path / "NetworkImpressions_1_20260603_00", csv_text([], header))
    columns = {"contract": "LineItemId", "segments": {"region": "CustomTargeting.section"}}
    logs = read(
        spark,
        tmp_path,
        format="gam_impressions",
        publisher="news",
        columns=columns,
        timezone="America/New_York",
    )
    assert cells_of(logs) == [
        (1, "region=a%3D1|b", None, 2.13, 2.13, 1),
        (2, "region=", None, 0, 0, 2),
        (2, "region=", "77", 0, inf, 1),
    ]


def test_ad_manager_bids_of_one_auction_may_be_in_several_files(spark, tmp_path):
    header = ("TimeUsec2", "KeyPart", "Region", "BidPrice", "BidRejectionReason")
    early = [
        ("a", 1, "Outbid"),
        ("a", 1, "Outbid"),
        ("a", 9, "Publisher blocked"),
        ("b", "x", "No consent"),
        ("c", 0.2, "Floor"),
    ]
    write(tmp_path / "12", csv_text([(NOON_MICROS, key, "CA", *bid) for key, *bid in early], header))
    write(
        tmp_path / "23",
        csv_text([(NOON_MICROS, "a", "CA", 3, "Winner"), (NOON_MICROS + 1, "a", "CA", 4, "Winner")], header),
    )
    logs = read(spark, tmp_path, format="gam_bids", publisher="news", price_unit="cpm")
    assert (prices_of(logs), logs.rows, logs.rejects) == (
        [("CA", price, 1) for price in (0, 0.2, 3, 4)],
        7,
        {},
    )


def request(name, *tags, **more):
    return {
        "id": name,
        "imp": [{"id": tag, "tagid": tag} for tag in tags],
        "app": {"publisher": {"id": "news"}},
        **more,
    }


def response(name, *bids, seat="buyer", **more):
    return {
        "id": name,
        "seatbid": [{"seat": seat, "bid": [{"impid": tag, "price": price} for tag, price in bids]}],
        **more,
    }


BY_TAG = {"columns": {"segments": {"region": "imp.tagid"}}, "max_reject_share": 0.5}


def test_openrtb_bids_go_to_their_own_impression_in_the_runs_currency(spark, tmp_path):
    requests = [
        request("1", "a", "b", "c", timestamp=NOON),
        {"timestamp": NOON, "request": request("2", "d"), "response": response("2", ("d", 5))},
        {
            "timestamp": NOON,
            "request": request("2", "e"),
            "responses": [response("2", ("e", 6)), response("2", ("e", "7"))],
        },
        {"timestamp": "2026-06-02T12:00:00Z", "request": request("3", "f"), "response": None},
        request("4", "g", timestamp=NOON),
        request("5", "h", timestamp=NOON, test=1),
    ]
    responses = [
        response("1", ("a", 2.0), ("a", 1.0), ("b", 3.0), ("z", 9.0)),
        response("1", ("a", 1.9), ("b", 1.0), cur="EUR"),
        response("1", ("c", 50), seat="own"),
        {"id": "1", "nbr": 2},
        response("3", ("f", 8), timestamp=NOON),  # Another day's use of the id.
        response("4", ("g", "free")),
        response("unasked", ("a", 1)),
        {"neither": 1},
    ]
    for name, lines in (("requests", requests), ("responses", responses)):
        write(tmp_path / name, "".join(json.dumps(line) + "\n" for line in lines))
    options = {"format": "openrtb", "ignored_bids": {"seat": ["own"]}, **BY_TAG}
    logs = read(spark, tmp_path, rates={"EUR": 1.2}, **options)
    assert prices_of(logs) == [
        (tag, price, 1) for tag, price in zip("abcdef", (2.28, 3, 0, 5, 7, 0), strict=True)
    ]
    assert logs.rejects == {"malformed row": 2, "unreadable price": 1}
    with pytest.raises(InputError, match=r"currency without a rate: 'EUR'.*logs.rates"):
        read(spark, tmp_path, **options)


def test_prebid_passes_over_what_is_not_an_auction(spark, tmp_path):
    start = {"StartTime": "2026-06-01T14:00:00.123456789+02:00"}
    records = [
        {
            "type": "/openrtb2/auction",
            "Request": request("1", "a", "b"),
            "Response": response("1", ("a", 2.13)),
            **start,
        },
        {"type": "/openrtb2/auction", "Request": request("1", "c"), "Response": {"id": "1"}, **start},
        {"type": "/openrtb2/auction", "Request": None, "Response": None, **start},
        {
            "type": "/openrtb2/amp",
            "Request": request("2", "d"),
            "AuctionResponse": response("2", ("d", 1)),
            **start,
        },
        {"type": "/set_uid", "Bidder": "/openrtb2/auction"},
    ]
    lines = [json.dumps(record) for record in records] + [
        "Transactional Logs Error: {bad",
        json.dumps(records[0])[:70],
    ]
    path = write(tmp_path / "log", "".join(f"2026/06/01 14:00:00 DEBUG {line}\n" for line in lines))
    logs = read(spark, path, format="prebid", **BY_TAG)
    assert prices_of(logs) == [("a", 2.13, 1), ("b", 0, 1), ("c", 0, 1), ("d", 1, 1)]
    assert logs.rejects == {"malformed row": 1}


def test_duplicates_are_dropped_only_by_a_named_key(spark, tmp_path):
    rows = [(NOON, "news", "CA", 1, key) for key in ("a", "a", " a", "b", "")] + [
        (NOON, "sport", "CA", 1, "a")
    ]
    path = write(tmp_path / "a.csv", csv_text(rows, (*HEADER, "event")))
    assert prices_of(read(spark, path)) == [("CA", 1, 5)]
    logs = read(spark, path, unique_by=["event"], max_reject_share=0.5)
    assert (prices_of(logs), prices_of(logs, "sport")) == ([("CA", 1, 2)], [("CA", 1, 1)])
    assert logs.rejects == {"empty key": 1}


def test_a_currency_column_is_heeded_unasked(spark, tmp_path):
    rows = [(NOON, "news", "CA", 2, code) for code in ["EUR"] * 500 + ["", " gbp"]] + [
        (NOON, "news", "CA", "", "JPY")
    ]
    path = write(tmp_path / "a.csv", csv_text(rows, (*HEADER, "Currency")))
    with pytest.raises(InputError, match=r"a.csv: currency without a rate: 'gbp'.*The run's currency is EUR"):
        read(spark, path, currency="EUR")
    logs = read(spark, path, currency="EUR", rates={"GBP": 1.15})
    assert prices_of(logs) == [("CA", 0, 1), ("CA", 2, 501), ("CA", 2.3, 1)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"format": "gam_bids"}, "name no publisher.*Also: gam_bids needs price_unit"),
        ({"valid_bids": {"status": ["won"]}}, "set auction_by too"),
        ({"auction_by": ["id"], "columns": {"price_below": "own"}}, "shows every price"),
        ({"columns": {"segments": {"device": "d"}}}, "device, which segment_by lacks"),
        ({"segment_by": ["a", "A"]}, "names a column twice"),
        ({"rates": {"USD": 2}}, "the run's own currency"),
        ({"encoding": "klingon"}, "not a known encoding"),
        ({"encoding": "base64"}, "not a known encoding"),
    ],
)
def test_settings_that_cannot_work_together_are_refused(options, message):
    with pytest.raises(ValidationError, match=message):
        settings_for("logs", **options)

"""What the vendors' logs say of price and supply: buckets, deals, pods, quantities and failures."""

import json
from math import inf

import pytest

from repbid.errors import InputError
from tests.logs.support import HEADER, cells_of, csv_text, prices_of, read, write
from tests.logs.test_formats import BY_TAG, NOON, NOON_MICROS, request, response

AD_MANAGER = {"format": "gam_impressions", "publisher": "news"}


def bounds_of(logs):
    return {segment.partition("=")[2]: (low, high) for _, segment, _, low, high, _ in cells_of(logs)}


def test_ad_manager_prices_header_bidding_wins_by_their_bucket(spark, tmp_path):
    header = ("Region", "LineItemId", "OrderId", "CustomTargeting", "DealType", "EstimatedBackfillRevenue")
    rows = {
        ("exchange", 0, 0, "hb_pb=0.70", "", 0.0015): (1.5, 1.5),
        ("header", 7, 1, "pos=1;HB_PB=3.10;hb_pb_acme=9.00", "", ""): (3.1, 3.1),
        ("capped", 7, 1, "hb_pb=20.00", "", ""): (20, inf),
        ("direct", 8, 2, "hb_pb=2.50", "", ""): (2.5, inf),
        ("zero", 7, 1, "hb_pb=0.00", "", ""): (0, inf),
        ("junk", 7, 1, "hb_pb=undefined", "", ""): (0, inf),
        ("unfilled", 0, 1, "hb_pb=1.00", "", ""): (0, 0),
        ("own deal", 0, 0, "", "Programmatic guaranteed", 0.03): (0, inf),
    }
    write(tmp_path / "a", csv_text([(NOON_MICROS, *row) for row in rows], ("TimeUsec2", *header)))
    expected = {row[0]: bounds for row, bounds in rows.items()}
    logs = read(spark, tmp_path, header_bidding_wins={"OrderId": [1]}, **AD_MANAGER)
    assert (bounds_of(logs), logs.rejects) == (expected, {})
    assert "at the cap of 'CustomTargeting.hb_pb'" in logs.warnings[0]
    as_bound = bounds_of(
        read(
            spark,
            tmp_path,
            columns={"price_above": "CustomTargeting.hb_pb"},
            max_reject_share=0.2,
            **AD_MANAGER,
        )
    )
    assert (as_bound["exchange"], as_bound["header"]) == ((1.5, 1.5), (3.1, inf))


def test_each_price_column_has_its_own_unit(spark, tmp_path):
    rows = {
        ("price", 1_500_000, "", "", ""): (1.5, 1.5),
        ("below", "", 0.002, "", ""): (0, 2),
        ("above", "", "", 3, ""): (3, inf),
        ("bucket", "", "", "", 4.5): (4.5, 4.5),
        ("cap", "", 0.002, "", 8): (8, inf),
    }
    write(tmp_path / "a", csv_text([(NOON, "news", *row) for row in rows], (*HEADER, "own", "floor", "pb")))
    options = {
        "columns": {"price_below": "own", "price_above": "floor", "price_bucket": "pb"},
        "bucket_cap": 8,
    }
    units = {"price_below": "per_impression", "price_above": "cpm"}
    logs = read(spark, tmp_path, price_unit="cpm_micros", units=units, **options)
    assert bounds_of(logs) == {row[0]: bounds for row, bounds in rows.items()}


def test_a_price_column_named_hb_pb_stops_at_its_cap(spark, tmp_path):
    rows = [(NOON, "news", f"at {price}", price) for price in ("1.20", "20.00", "", "x")]
    write(tmp_path / "a", csv_text(rows, (*HEADER[:3], "hb_pb")))
    logs = read(spark, tmp_path, columns={"price": "hb_pb"}, max_reject_share=0.5)
    assert bounds_of(logs) == {"at 1.20": (1.2, 1.2), "at 20.00": (20, inf), "at": (0, 0)}
    assert logs.samples[0].endswith("unreadable price: 'x'")


def test_ad_managers_guaranteed_deals_are_not_outside_bids(spark, tmp_path):
    header = ("TimeUsec2", "KeyPart", "Region", "BidPrice", "BidRejectionReason", "BidDealType")
    bids = [
        ("a", "both", 30, "Winner", "Programmatic Guaranteed"),
        ("a", "both", 2, "Outbid", "Private auction"),
        ("b", "alone", 30, "Winner", "Programmatic guaranteed"),
    ]
    write(tmp_path / "a", csv_text([(NOON_MICROS, *bid) for bid in bids], header))
    logs = read(spark, tmp_path, format="gam_bids", publisher="news", price_unit="cpm")
    assert prices_of(logs) == [("alone", 0, 1), ("both", 2, 1)]


def test_openrtb_quantities_pods_and_guaranteed_deals(spark, tmp_path):
    imps = {
        "screen": {"qty": {"multiplier": 6.5}},
        "pod": {"video": {"poddur": 90, "maxseq": 5}},
        "short ads": {"audio": {"poddur": 60, "maxseq": 3, "rqddurs": [10, 15]}},
        "no pod": {"video": {"maxduration": 15}},
        "deal": {"pmp": {"deals": [{"id": "own", "guar": 1}, {"id": "open"}]}},
        "junk": {"qty": {"multiplier": "many"}},
    }
    asked = request("1") | {"imp": [{"id": tag, "tagid": tag, **more} for tag, more in imps.items()]}
    bids = [("screen", 4), *(("pod", price) for price in (7, 9, 5, 8)), ("short ads", 2), ("no pod", 1)]
    deals = [{"impid": "deal", "dealid": deal, "price": price} for deal, price in (("own", 40), ("open", 3))]
    answers = [response("1", *bids), {"id": "1", "seatbid": [{"seat": "idle"}, {"bid": deals}]}]
    write(
        tmp_path / "a", (json.dumps({"timestamp": NOON, "request": asked, "responses": answers}) + "\n") * 2
    )
    logs = read(spark, tmp_path, format="openrtb", unique_by=["id", "imp.id"], **BY_TAG)
    assert prices_of(logs) == [
        ("deal", 3, 1),
        ("no pod", 1, 1),
        *(("pod", price, 1) for price in (7, 8, 9)),
        ("screen", 4, 6.5),
        ("short ads", 0, 2),
        ("short ads", 2, 1),
    ]
    assert logs.rejects == {"bad weight": 2}


def prebid_log(path, *records):
    lines = (record if isinstance(record, str) else json.dumps(record) for record in records)
    return write(path, "".join(f"2026/06/01 12:00:00 DEBUG {line}\n" for line in lines))


def auction(tag, answer, status=200):
    asked = request(tag, tag, ext={"key": 1})
    return {
        "type": "/openrtb2/auction",
        "Status": status,
        "Request": asked,
        "Response": answer,
        "StartTime": NOON,
    }


def test_prebid_failures_are_no_supply_and_repeated_keys_cost_nothing(spark, tmp_path):
    repeated = json.dumps(auction("twice", response("1", ("twice", 3))))
    prebid_log(
        tmp_path / "log",
        repeated.replace('"key": 1', '"key": 1, "key": 2').replace(
            '{"type"', '{"Errors": 1, "Errors": 2, "type"'
        ),
        auction("no bids", {"id": "1"}),
        auction("null", None),
        auction("error", {"id": "1"}, status=503),
        auction("refused", {"id": "1", "nbr": 2}),
        auction("unreadable", None, status=400) | {"Request": None},
    )
    logs = read(spark, tmp_path, format="prebid", columns=BY_TAG["columns"])
    assert (prices_of(logs), logs.rejects) == ([("no bids", 0, 1), ("twice", 3, 1)], {})
    assert logs.warnings[0].startswith("Passed over 4 failed requests")


def test_a_prebid_log_without_auctions_says_why(spark, tmp_path):
    java = prebid_log(tmp_path / "java", {"type": "/openrtb2/auction", **response("1", ("a", 1))})
    with pytest.raises(InputError, match="Prebid Server Java logs no requests"):
        read(spark, java, format="prebid")
    logs = read(spark, prebid_log(tmp_path / "syncs", {"type": "/cookie_sync"}), format="prebid")
    assert "Only records of the types" in logs.warnings[0]

import copy
import gzip
import json
import socket
from datetime import datetime
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

import pytest

from repbid.errors import InputError, StoreError
from repbid.server import app
from repbid.server.openrtb import MAX_BYTES, MAX_DEPTH, MAX_IMPRESSIONS
from repbid.server.run import serve
from repbid.settings import load_settings
from tests.server.rig import BOX, configure, in_thread, request, totals
from tests.serving.rows import DAY, row, store

ODD = 'a"b\\ </div><script>x</script> /?#%2F&${AUCTION_PRICE}\n新'
WIDE = {"banner": {"format": [{"w": 728, "h": 90}, {"w": 1, "h": 1}]}}
TOPICS = '{"region": {"multi_valued": true, "values": ["CA", "TX"], "paths": [], "ranges": []}}'
CREATIVES = """contract_id,id,size,markup,url,advertiser_domain
high,box,300x250,"<b>Buy, ""now""</b>",,Shop.Example
low,box,300 x 250,,https://cdn.example/a.png?x=1&y=2,
low,wide,728x90,,http://cdn.example/page,
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("server")
    (folder / "creatives.csv").write_text(CREATIVES)
    lists = {"publisher": "lists", "segment": "*", "labeling": TOPICS, "format_version": 2}
    return store(
        folder,
        row("high", bid_cpm=[5, 6]),
        row("low"),
        row("low", segment="*", targeting="region!=TX"),
        row("low", publisher="7"),
        row("low", targeting="region=CA;region!=TX", **lists),
        row(ODD, publisher=ODD),
    )


@pytest.fixture(scope="module")
def server(folder):
    config = configure(
        folder, {"currency": "EUR"}, creatives="creatives.csv", origins=["https://news.example"]
    )
    with in_thread(config) as client:
        yield client


def test_a_bid_has_all_that_prebid_asks_for(server):
    response = server.post(request())
    answer = json.loads(response.body)
    (bid,) = answer["seatbid"][0]["bid"]
    assert (response.getheader("content-type"), answer["id"], answer["cur"]) == (
        "application/json",
        "r1",
        "EUR",
    )
    assert 5 <= bid.pop("price") <= 6
    assert bid.pop("burl").startswith(f"{server.url}/billing/")
    assert bid.pop("id")
    fixed = {
        "impid": "1",
        "dealid": "high",
        "crid": "box",
        "adm": '<b>Buy, "now"</b>',
        "mtype": 1,
        "exp": 300,
    }
    assert bid == fixed | BOX | {"adomain": ["shop.example"]}


def test_each_impression_has_its_own_draw_among_the_creatives_that_fit(server):
    slots = [{"banner": BOX}, {"banner": BOX}, WIDE, {"banner": {"w": 9, "h": 9}}, {"video": BOX}]
    bids = server.bids(request() | {"imp": [{"id": str(n), **slot} for n, slot in enumerate(slots)]})
    found = [(bid["impid"], bid["dealid"], bid["w"]) for bid in bids]
    assert found == [("0", "high", 300), ("1", "high", 300), ("2", "low", 728)]
    assert bids[0]["price"] != bids[1]["price"]
    assert bids[2]["adm"].startswith('<iframe src="http://cdn.example/page" width="728"')
    assert server.bid(region="NY")["adm"].startswith('<img src="https://cdn.example/a.png?x=1&amp;y=2"')


@pytest.mark.parametrize(
    ("changes", "winner"),
    [
        ({"cur": ["USD"]}, None),
        ({"cur": ["USD", "eur"]}, "high"),
        ({"badv": ["example"]}, "low"),
        ({"badv": ["op.example"]}, "high"),
        ({"imp": WIDE | {"secure": 1}}, None),
        ({"imp": {"bidfloor": 7, "bidfloorcur": "EUR"}}, None),
        ({"imp": {"bidfloor": 700, "bidfloorcur": "JPY"}}, "high"),
        ({"imp": {"bidfloor": 7, "bidfloorcur": "EUR", "pmp": {"deals": [{"id": "high"}]}}}, "high"),
        ({"imp": {"pmp": {"private_auction": 1, "deals": [{"id": "low"}]}}}, "low"),
        ({"imp": {"qty": {"multiplier": 14.5}}}, None),
        ({"publisher": "blog"}, None),
        ({"publisher": 7.0}, "low"),
        ({"site": None, "app": {"publisher": {"id": "news"}}}, "high"),
        ({"region": "TX"}, None),
        ({"region": None}, "low"),
        ({"region": {"name": "TX"}}, None),
        ({"region": ["CA", "TX"]}, None),
        ({"device": "TX"}, None),
        ({"publisher": "lists", "region": ["NY", "CA"]}, "low"),
        ({"publisher": "lists", "region": ["TX", "CA"]}, None),
    ],
    ids=str,
)
def test_the_request_decides_who_may_bid(server, changes, winner):
    assert server.winner(**changes) == winner


def test_a_test_auction_is_not_billable(server):
    assert "burl" not in server.bid(test=1)


def test_no_value_in_any_field_is_an_error_of_the_server(server):
    market = {"private_auction": 0, "deals": [{"id": "high", "bidfloor": 1, "bidfloorcur": "EUR"}]}
    imp = {
        "banner": BOX | WIDE["banner"],
        "pmp": market,
        "qty": {"multiplier": 1},
        "bidfloor": 1,
        "secure": 0,
    }
    whole = request(imp=imp, cur=["EUR"], badv=["a"], test=0)

    def paths(node, path=()):
        keys = node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ()
        return [deeper for key in keys for deeper in [(*path, key), *paths(node[key], (*path, key))]]

    statuses = set()
    for *parents, last in paths(whole):
        for value in (None, True, -1, 1e308, 10**30, "\x00", [], [[None]], [1.5, "x"], {"a": {}}):
            changed = holder = copy.deepcopy(whole)
            for key in parents:
                holder = holder[key]
            holder[last] = value
            statuses.add(server.post(changed).status)
    assert statuses == {200, 204, 400}


def nested(depth):
    return json.dumps(request(ext="here")).replace('"here"', "[" * (depth - 1) + "]" * (depth - 1)).encode()


def padded(size):
    return json.dumps(request()).encode().ljust(size)


def with_impressions(count):
    return request() | {"imp": [{"id": str(n), "banner": BOX} for n in range(count)]}


def test_requests_past_the_limits_get_a_4xx(server, monkeypatch):
    within = [nested(MAX_DEPTH), padded(MAX_BYTES), with_impressions(MAX_IMPRESSIONS), request(ext="[" * 99)]
    assert [server.post(body).status for body in within] == [200] * 4
    bad = [b"", b"[]", b"\xff", b'{"id": "\\ud800"}', nested(MAX_DEPTH + 1), nested(50_000)]
    bad += [with_impressions(0), with_impressions(MAX_IMPRESSIONS + 1)]
    assert [server.post(body).status for body in bad] == [400] * 8
    packed = {"content-encoding": "gzip"}
    bodies = gzip.compress(padded(999)), gzip.compress(padded(50 * MAX_BYTES)), padded(999)
    assert [server.post(body, packed).status for body in bodies] == [200, 413, 400]
    assert server.post(padded(999), {"content-encoding": "br"}).status == 415

    def status_of(rest):
        address = urlsplit(server.url)
        with socket.create_connection((address.hostname, address.port), 20) as connection:
            connection.sendall(b"POST /openrtb2/bid HTTP/1.1\r\nhost: here\r\n" + rest)
            return int(connection.recv(99).split()[1])

    assert status_of(b"content-length: 99999999999\r\n\r\n") == 413
    chunk = b"transfer-encoding: chunked\r\n\r\n%x\r\n%s" % (MAX_BYTES + 1, padded(MAX_BYTES + 1))
    assert status_of(chunk) == 413
    monkeypatch.setattr(app, "BODY_SECONDS", 0.05)
    assert status_of(b"content-length: 99\r\n\r\n{") == 408


def test_names_stay_text_and_no_user_id_is_kept(server, folder):
    bid = server.bid(ODD, user={"id": "reader-4711"})
    assert bid["dealid"] == ODD
    assert (bid["adm"].count("<"), "${" in bid["adm"]) == (2, False)
    assert server.notify(bid) == 204
    assert totals(folder / "counts.db") == {(ODD, ODD, DAY): 1}
    assert server.metric("wins_total", publisher=ODD, contract=ODD) == 1
    assert not any(b"reader-4711" in file.read_bytes() for file in folder.glob("counts.db*"))


def test_only_the_named_sites_may_read_an_answer(server):
    def allowed(origin):
        return server.post(request(), {"origin": origin}).getheader("access-control-allow-origin")

    assert [allowed("https://news.example"), allowed("https://other.example")] == [
        "https://news.example",
        None,
    ]


def test_a_contract_without_a_creative_is_named_and_leaves_its_auctions_to_the_others(tmp_path):
    store(tmp_path, row("bare", bid_cpm=[8, 9]), row("high"))
    (tmp_path / "creatives.csv").write_text(CREATIVES)
    options = {"creatives": "creatives.csv", "placeholder": False, "url": "https://ads.example/r/"}
    with in_thread(configure(tmp_path, **options)) as server:
        assert server.winner() == "high"
        assert server.bid()["burl"].startswith("https://ads.example/r/billing/")
        assert "no creative, and do not bid: bare of news" in server.health()["problems"][0]


def test_a_trial_keeps_day_parts_by_the_present_time_of_day(tmp_path):
    clock = datetime.now(ZoneInfo("Asia/Tokyo"))
    near = [max(60 * clock.hour - 60, 0), 60 * clock.hour + 120] if clock.hour < 23 else [0, 60, 1380, 1440]
    timed = {"timezone": "Asia/Tokyo", "format_version": 2}
    far = [60 * ((clock.hour + 12) % 24) + minute for minute in (0, 30)]
    store(tmp_path, row("near", dayparts=near, **timed), row("far", dayparts=far, bid_cpm=[5, 6], **timed))
    with in_thread(configure(tmp_path)) as server:
        assert server.winner() == "near"


def test_a_plan_with_a_column_that_the_settings_lack_gets_no_bids(tmp_path, caplog):
    store(tmp_path, row(segment="*", targeting="topic!=betting", segment_by=["region", "topic"]))
    with in_thread(configure(tmp_path)) as server:
        assert (server.bid(), server.metric("impressions_total", outcome="odd_field")) == (None, 1)
    assert "lacks the plan's column 'topic'" in caplog.text


def test_paths_are_those_of_an_openrtb_log_unless_renamed(tmp_path):
    store(tmp_path, row(segment="region=CA;slot=top", segment_by=["region", "slot"]))
    columns = {"publisher": "site.domain", "segments": {"region": "site.cat[1]", "slot": "unused"}}
    logs = {"format": "openrtb", "segment_by": ["region", "slot"], "columns": columns}
    with in_thread(configure(tmp_path, logs, columns={"slot": "imp.tagid"})) as server:
        assert server.winner(imp={"tagid": "top"}, site={"domain": "news", "cat": ["NY", "CA"]}) == "spring"
        assert server.winner(imp={"tagid": "top"}, site={"domain": "news", "cat": ["CA"]}) is None


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"placeholder": False}, "Set serve.creatives"),
        ({"columns": {"regoin": "a"}}, "serve.columns has regoin"),
        ({"counts": "s3://bucket/counts"}, "Give a local file"),
        ({"counts": "nowhere/counts.db"}, "cannot be used"),
        ({"counts": "repbid.toml"}, "not a database"),
        ({"date": "2026-05-01"}, "no plan for 2026-05-01"),
        (
            {"creatives": "bad.csv"},
            r"(?s)row 2: size is 'big'.*row 3: give either.*row 4: url is 'javascript",
        ),
    ],
)
def test_a_server_that_could_not_work_does_not_start(tmp_path, options, said):
    rows = "a,1,big,x,\nb,1,1x1,,\nc,1,1x1,,javascript:alert(1)\n"
    (store(tmp_path, row()) / "bad.csv").write_text("contract_id,creative_id,size,markup,url\n" + rows)
    with pytest.raises((InputError, StoreError), match=said):
        app.application(load_settings(configure(tmp_path, **options)))


def test_a_port_that_is_taken_is_named(server, tmp_path):
    settings = load_settings(configure(store(tmp_path, row())))
    with pytest.raises(InputError, match="Change --host or --port"):
        serve(settings, "127.0.0.1", urlsplit(server.url).port, print)

"""Reads OpenRTB requests and responses, bare or in Prebid Server's file log, as one row an impression."""

from pyspark.sql import DataFrame, SparkSession

from repbid.logs.files.dataset import FileGroup
from repbid.logs.layouts import bid_filter
from repbid.logs.numbers import NAN
from repbid.logs.source import TAG, Field, Source
from repbid.logs.sql import case, one_of
from repbid.logs.times import unix_seconds
from repbid.settings.logs import LogSettings
from repbid.spark.quoting import literal

_REQUEST_KEYS = ("request", "Request", "bid_request", "bidRequest", "BidRequest")
_RESPONSE_KEYS = ("response", "Response", "bid_response", "bidResponse", "BidResponse", "AuctionResponse")
_PREBID_AUCTIONS = ("/openrtb2/auction", "/openrtb2/amp", "/openrtb2/video")

#: A response on a line of its own answers a request with its id that is no further away, in seconds.
_ANSWER_WITHIN = 600


def openrtb_source(spark: SparkSession, group: FileGroup, logs: LogSettings) -> Source:
    """One row for each impression of each request, with its highest bid in the run's currency."""
    text = group.load(spark.read.format("text")).selectExpr("value", f"{TAG} AS tag")
    text = text.where("trim(value) != ''")
    lines = _prebid(text) if logs.format == "prebid" else _paired(_openrtb(text), logs)
    impressions = lines.selectExpr("*", f"explode_outer({_list('request', 'imp')}) AS imp")
    frame = impressions.selectExpr("*", f"{_offers(logs)} AS offers")
    rates = {**logs.rates, logs.currency: 1.0}
    rate = case(((f"o.cur = '{code}'", f"{value!r}D") for code, value in rates.items()), 1)
    unrated = f"filter(offers, o -> o.price IS NOT NULL AND NOT {one_of('o.cur', rates)})"
    fixed = {
        "price": Field(f"array_max(transform(offers, o -> o.price * {rate}))", "double"),
        "currency": Field(f"get({unrated}, 0).cur"),
        "publisher": Field(
            f"coalesce({', '.join(_at(f'{kind}.publisher.id') for kind in ('site', 'app', 'dooh'))})"
        ),
    }
    if logs.format == "prebid":
        fixed["timestamp"] = Field(_get("line", "StartTime"))
    return Source(
        logs.name,
        frame,
        lambda name: fixed.get(name) or Field(_at(name)),
        malformed="IF(imp IS NULL, value, NULL)",
        tag="tag",
    )


def _get(variant: str, path: str, kind: str = "string") -> str:
    """The value at a dotted path, or null. A step may end in an index, as in ``cat[0]``."""
    return f"try_variant_get({variant}, {literal('$.' + path)}, '{kind}')"


def _list(variant: str, path: str) -> str:
    return _get(variant, path, "array<variant>")


def _at(path: str) -> str:
    """A column: a path into the impression, the request, or the line around the request."""
    if path.startswith("imp."):
        return _get("imp", path.removeprefix("imp."))
    return f"coalesce({_get('request', path)}, {_get('line', path)})"


def _member(keys: tuple[str, ...]) -> str:
    members = (_get("line", key, "variant") for key in keys)
    return case((f"NOT is_variant_null({member}) AND {member} IS NOT NULL", member) for member in members)


def _prebid(text: DataFrame) -> DataFrame:
    """Other records and plain messages share the file. A request that is null never became an auction."""
    auctions = text.where(" OR ".join(f"contains(value, '\"{kind}\"')" for kind in _PREBID_AUCTIONS))
    parsed = auctions.selectExpr("*", "try_parse_json(substr(value, instr(value, '{'))) AS line")
    lines = parsed.selectExpr(
        "*", f"{_member(_REQUEST_KEYS)} AS request", f"array({_member(_RESPONSE_KEYS)}) AS responses"
    )
    is_auction = f"{one_of(_get('line', 'type'), _PREBID_AUCTIONS)} AND request IS NOT NULL"
    is_broken = "line IS NULL AND contains(value, '{')"
    return lines.where(f"{is_broken} OR {is_auction} AND NOT {_IS_TEST}")


_IS_TEST = one_of(_get("request", "test"), ["1"])


def _openrtb(text: DataFrame) -> DataFrame:
    """A line is a request, a response, or an object that holds either or both."""
    is_request = f"{_get('line', 'imp', 'variant')} IS NOT NULL"
    is_bare = f"request IS NULL AND {_get('line', 'id')} IS NOT NULL"
    responses = (
        f"coalesce({_list('line', 'responses')}, try_cast(response AS ARRAY<VARIANT>), "
        f"IF(response IS NOT NULL, array(response), IF({is_bare}, array(line), NULL)))"
    )
    return (
        text.selectExpr("*", "try_parse_json(value) AS line")
        .selectExpr(
            "*",
            f"IF({is_request}, line, {_member(_REQUEST_KEYS)}) AS request",
            f"{_member(_RESPONSE_KEYS)} AS response",
        )
        .selectExpr("value", "tag", "line", "request", f"{responses} AS responses")
    )


def _paired(lines: DataFrame, logs: LogSettings) -> DataFrame:
    """Give each request that has no response on its own line those that stand alone with its id."""
    request_id = f"coalesce({_get('request', 'id')}, {_get('get(responses, 0)', 'id')})"
    seconds = unix_seconds(Field(_at(logs.columns.time or "timestamp")), logs.time_format)
    keyed = lines.selectExpr("*", f"nvl({request_id}, value) AS id", f"{seconds} AS seconds")
    alone = "IF(request IS NULL AND responses IS NOT NULL, struct(seconds, responses), NULL)"
    grouped = keyed.selectExpr(
        "*",
        f"collect_list({alone}) OVER (PARTITION BY id) AS answers",
        "count(request) OVER (PARTITION BY id) AS asked",
    )
    near = f"filter(answers, a -> nvl(abs(a.seconds - seconds) <= {_ANSWER_WITHIN}, true))"
    # A response that nothing asked for stays, to be rejected.
    kept = grouped.where(f"IF(request IS NULL, responses IS NULL OR asked = 0, NOT {_IS_TEST})")
    answered = f"nvl(responses, flatten(transform({near}, a -> a.responses)))"
    return kept.selectExpr("value", "tag", "line", "request", f"{answered} AS responses")


def _offers(logs: LogSettings) -> str:
    """For each response: its currency, and its highest bid that counts for the impression."""
    counts = bid_filter(
        logs.valid_bids, logs.ignored_bids, lambda name, _: _get("s" if name == "seat" else "b", name)
    )
    price = _get("b", "price", "double")
    bids = f"filter({_list('s', 'bid')}, b -> {_get('b', 'impid')} = {_get('imp', 'id')} AND {counts})"
    of_seat = f"array_max(transform({bids}, b -> IF({price} >= 0, {price}, {NAN})))"
    of_response = f"array_max(transform({_list('r', 'seatbid')}, s -> {of_seat}))"
    currency = f"upper(nvl(nullif(trim({_get('r', 'cur')}), ''), 'USD'))"
    return f"transform(responses, r -> named_struct('cur', {currency}, 'price', {of_response}))"

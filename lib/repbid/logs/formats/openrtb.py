"""OpenRTB requests and responses, one JSON object a line, read as one row for each impression.

Objects stay JSON text until a value is taken from them, so fields that are not read cannot spoil a line.
"""

import re
from dataclasses import replace

from pyspark.sql import Column, DataFrame, SparkSession, Window
from pyspark.sql import functions as F

from repbid.errors import InputError
from repbid.logs.fields import Defaults, Fields, bid_filter, find_fields
from repbid.logs.files.columns import WantedColumns
from repbid.logs.files.groups import FileGroup
from repbid.logs.files.json_keys import sniff_json_lines
from repbid.logs.formats import Format
from repbid.logs.raw import Field, RawFrame, any_of, file_tag, first_of, or_empty
from repbid.logs.scan.numbers import NAN
from repbid.logs.scan.times import Clock
from repbid.settings.logs import LogSettings
from repbid.spark.compat import try_double

REQUEST_KEYS = ("request", "Request", "bid_request", "bidRequest", "BidRequest")
RESPONSE_KEYS = ("response", "Response", "bid_response", "bidResponse", "BidResponse", "AuctionResponse")

#: A response on a line of its own answers a request with its id that is no further away, in seconds.
_ANSWER_WITHIN = 600

#: Only the gap between two times is needed here, so the session's zone will do.
_CLOCK = Clock("UTC", is_sessions=True)

#: The ends of the paths at which OpenRTB has a list of plain values.
_LIST = re.compile(
    r"(^|\.)((b|page|section|a)?cat|kwarray|badv|bapp|wlang|wseat|bseat|mimes|api|battr|protocols)$"
)

_PATH = re.compile(r"[^.\[\]]+(\.[^.\[\]]+|\[\d+\]|\['[^']+'\])*")


def value_at(json: Column | str, path: str) -> Column:
    """The value at a dotted path as text, or null. A step may end in an index, as in ``cat[0]``."""
    if not _PATH.fullmatch(path):
        raise InputError(f"The column {path!r} in [logs] is not a path such as site.cat[0].")
    return F.get_json_object(json, f"$.{path}")


def members(json: Column) -> Column:
    """An object's members by key, each as text. Null if the text is not a JSON object."""
    return F.from_json(json, "map<string,string>")


def member(keys: tuple[str, ...]) -> Column:
    """The line's member under the first of some keys that it has."""
    return F.coalesce(*(F.try_element_at("members", F.lit(key)) for key in keys))


def is_test() -> Column:
    """Whether the line's request is marked as a test."""
    return any_of([value_at("request", "test") == "1"])


def text_lines(spark: SparkSession, group: FileGroup) -> DataFrame:
    """Each ``line`` that is not blank, with its file's ``tag``."""
    lines = group.load(spark.read.format("text")).select(
        F.col("value").alias("line"), file_tag().alias("tag")
    )
    return lines.where(F.trim("line") != "")


def impressions(lines: DataFrame, logs: LogSettings, **named: Field) -> RawFrame:
    """One row for each impression of lines that have a ``request`` and a list of ``responses``.

    Its price is the highest bid, in the run's currency. ``named`` adds columns that are not paths.
    """
    rows = lines.withColumn("imp", F.explode_outer(_items(value_at("request", "imp"))))
    rates = {**logs.rates, logs.currency: 1.0}

    def converted(offer: Column) -> Column:
        return offer["price"] * first_of(((offer["cur"] == code, rate) for code, rate in rates.items()), 1.0)

    unrated = F.filter("offers", lambda offer: offer["price"].isNotNull() & ~offer["cur"].isin(*rates))
    publishers = (_column(f"{kind}.publisher.id") for kind in ("site", "app", "dooh"))
    named |= {
        "price": Field(F.array_max(F.transform("offers", converted)), "double"),
        "currency": Field(F.get(unrated, 0)["cur"]),
        "publisher": Field(F.coalesce(*publishers)),
    }
    return RawFrame(
        logs.name,
        rows.withColumn("offers", F.transform("responses", lambda response: _offer(response, logs))),
        lambda name: (
            named.get(name) or Field(_column(name), "json array" if _LIST.search(name) else "string")
        ),
        malformed=F.when(F.col("imp").isNull(), F.col("line")),
        tag=F.col("tag"),
    )


def load(spark: SparkSession, group: FileGroup, wanted: WantedColumns, logs: LogSettings) -> RawFrame:
    """A line is a request, a response, or an object that holds either or both."""
    line, request, response = F.col("line"), F.col("request"), F.col("response")
    parsed = text_lines(spark, group).withColumns({"members": members(line), "json": line})
    is_request = member(("imp",)).isNotNull()
    parts = parsed.withColumns(
        {
            "request": F.when(is_request, line).otherwise(member(REQUEST_KEYS)),
            "response": member(RESPONSE_KEYS),
        }
    )
    is_bare_response = request.isNull() & member(("id",)).isNotNull()
    single = F.when(response.isNotNull(), F.array(response)).when(is_bare_response, F.array(line))
    responses = F.coalesce(_items(member(("responses",))), _items(response), single)
    lines = parts.select("line", "json", "tag", "request", responses.alias("responses"))
    return impressions(_paired(lines, logs), logs)


def fields(raw: RawFrame, logs: LogSettings, defaults: Defaults) -> Fields:
    """The settings that choose among bids have been applied already, inside each response."""
    return replace(find_fields(raw, logs, defaults), is_bid=None)


def _items(json: Column) -> Column:
    return F.from_json(json, "array<string>")


def _column(path: str) -> Column:
    """A path into the impression, the request, or the object around the request."""
    if path.startswith("imp."):
        return value_at("imp", path.removeprefix("imp."))
    return F.coalesce(value_at("request", path), value_at("json", path))


def _paired(lines: DataFrame, logs: LogSettings) -> DataFrame:
    """Give each request that has no response on its own line those that stand alone with its id."""
    request, responses, seconds = F.col("request"), F.col("responses"), F.col("seconds")
    auction = F.coalesce(value_at(request, "id"), value_at(F.get(responses, 0), "id"), "line")
    time = Field(_column(logs.columns.time or "timestamp"))
    keyed = lines.withColumns({"id": auction, "seconds": _CLOCK.unix_seconds(time, logs.time_format)})
    stands_alone, same_id = request.isNull() & responses.isNotNull(), Window.partitionBy("id")
    answers = F.collect_list(F.when(stands_alone, F.struct(seconds, responses))).over(same_id)
    grouped = keyed.withColumns({"answers": answers, "requests": F.count(request).over(same_id)})
    # A response that nothing asked for stays, to be rejected.
    kept = grouped.where(~(stands_alone & (F.col("requests") > 0)) & ~is_test())
    near = F.filter("answers", lambda answer: ~any_of([F.abs(answer["seconds"] - seconds) > _ANSWER_WITHIN]))
    return kept.withColumn("responses", F.coalesce(responses, F.flatten(near["responses"])))


def _offer(response: Column, logs: LogSettings) -> Column:
    """A response's currency, and its highest bid that counts for the row's impression."""

    def highest(seat: Column) -> Column:
        def price(bid: Column) -> Column:
            counts = bid_filter(
                logs.valid_bids,
                logs.ignored_bids,
                lambda key, _: value_at(seat if key == "seat" else bid, key),
            )
            amount = try_double(value_at(bid, "price"))
            is_for_imp = value_at(bid, "impid") == value_at("imp", "id")
            return F.when(is_for_imp & counts, F.when(amount >= 0, amount).otherwise(NAN))

        return F.array_max(F.transform(_items(value_at(seat, "bid")), price))

    code = F.upper(F.trim(or_empty(value_at(response, "cur"))))
    best = F.array_max(F.transform(_items(value_at(response, "seatbid")), highest))
    return F.struct(F.when(code != "", code).otherwise("USD").alias("cur"), best.alias("price"))


FORMAT = Format(
    sniff_json_lines, load, fields=fields, spans_files=True, no_rows="Requests with test = 1 are left out."
)

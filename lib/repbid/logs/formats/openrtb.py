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
from repbid.logs.scan.numbers import NAN, number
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

#: Where the audience of a screen is, and the most that is not taken for a placeholder.
_QUANTITY, _MOST_VIEWERS = "imp.qty.multiplier", 1e6

#: A dynamic pod is taken to hold ads of this length, where it allows them, and so many at most.
_AD_SECONDS, _MOST_SLOTS = 30.0, 50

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

    Its price is the highest bid, in the run's currency. A dynamic pod has a row for each of its slots, and
    the n-th slot has the n-th highest bid. ``named`` adds columns that are not paths.
    """
    rates = {**logs.rates, logs.currency: 1.0}

    def converted(offer: Column) -> Column:
        return offer["price"] * first_of(((offer["cur"] == code, rate) for code, rate in rates.items()), 1.0)

    rows = (
        lines.withColumn("imp", F.explode_outer(_items(value_at("request", "imp"))))
        .withColumn("offers", F.flatten(F.transform("responses", lambda response: _offers(response, logs))))
        .withColumn("slot", F.explode(F.sequence(F.lit(0), _slots() - 1)))
    )
    unrated = F.filter("offers", lambda offer: ~offer["cur"].isin(*rates))
    publishers = (_column(f"{kind}.publisher.id") for kind in ("site", "app", "dooh"))
    named |= {
        "price": Field(F.get(F.sort_array(F.transform("offers", converted), asc=False), "slot"), "double"),
        "currency": Field(F.get(unrated, 0)["cur"]),
        "publisher": Field(F.coalesce(*publishers)),
    }
    return RawFrame(
        logs.name,
        rows,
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
    """An impression stands for as many as its quantity says. Bids were chosen inside each response."""
    found = find_fields(raw, logs, defaults)
    columns, weight = dict(found.columns), F.lit(1.0)
    if logs.columns.weight != _QUANTITY:
        written = _column(_QUANTITY)
        quantity = try_double(written)
        weight = F.when(written.isNull(), 1.0).when(quantity <= _MOST_VIEWERS, quantity).otherwise(NAN)
    if "weight" in columns:
        weight *= number(columns["weight"], logs.decimal)
    columns["weight"] = Field(weight, "double")
    for key in ("auction", "unique"):  # The slots of a pod share all that a key can name.
        if f"{key}0" in columns:
            columns[f"{key}_slot"] = Field(F.col("slot"), "integer")
    return replace(found, columns=columns, is_bid=None)


def _slots() -> Column:
    """How many ads of the usual length fit the row's impression. That is one, but for a dynamic pod."""
    medium = F.coalesce(value_at("imp", "video"), value_at("imp", "audio"))

    def positive(key: str) -> Column:
        return F.when((amount := try_double(value_at(medium, key))) > 0, amount)

    allowed = F.transform(_items(value_at(medium, "rqddurs")), try_double)
    longest = F.least(F.lit(_AD_SECONDS), positive("maxduration"), F.array_max(allowed))
    seconds = F.greatest(longest, positive("minduration"), F.array_min(allowed), F.lit(1.0))
    fitting = F.least(positive("poddur") / seconds, positive("maxseq"), F.lit(_MOST_SLOTS))
    is_pod = F.col("imp").contains('"poddur"') & positive("poddur").isNotNull()
    return F.when(is_pod, F.greatest(fitting.cast("int"), F.lit(1))).otherwise(1)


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


def _offers(response: Column, logs: LogSettings) -> Column:
    """The currency and the price of each outside bid that a response has for the row's impression."""
    code = F.upper(F.trim(or_empty(value_at(response, "cur"))))
    currency = F.when(code != "", code).otherwise("USD").alias("cur")

    def of_seat(seat: Column) -> Column:
        def counts(bid: Column) -> Column:
            is_chosen = bid_filter(
                logs.valid_bids,
                logs.ignored_bids,
                lambda key, _: value_at(seat if key == "seat" else bid, key),
            )
            return (value_at(bid, "impid") == value_at("imp", "id")) & is_chosen & ~_is_guaranteed(bid)

        def offer(bid: Column) -> Column:
            amount = try_double(value_at(bid, "price"))
            return F.struct(currency, F.when(amount >= 0, amount).otherwise(NAN).alias("price"))

        return F.transform(F.filter(_listed(seat, "bid"), counts), offer)

    return F.flatten(F.transform(_listed(response, "seatbid"), of_seat))


def _is_guaranteed(bid: Column) -> Column:
    """Whether a bid is on one of the publisher's own guaranteed deals."""
    deal_id = value_at(bid, "dealid")

    def is_its_deal(deal: Column) -> Column:
        return (value_at(deal, "id") == deal_id) & (value_at(deal, "guar") == "1")

    return any_of([deal_id.isNotNull() & F.exists(_listed(F.col("imp"), "pmp.deals"), is_its_deal)])


def _listed(json: Column, path: str) -> Column:
    return F.coalesce(_items(value_at(json, path)), F.array().cast("array<string>"))


FORMAT = Format(
    sniff_json_lines, load, fields=fields, spans_files=True, no_rows="Requests with test = 1 are left out."
)

"""Google Ad Manager's Data Transfer files of impressions.

They show revenue only where the exchange won. Where a line item won, the outside price is the bucket of the
best header bid if the row has one, and otherwise unknown.
"""

from dataclasses import replace

from pyspark.sql import Column
from pyspark.sql import functions as F

from repbid.logs.fields import Defaults, Fields, find_fields, is_bucket_name
from repbid.logs.files.columns import fold
from repbid.logs.formats import csv
from repbid.logs.raw import Field, RawFrame, any_of, or_empty
from repbid.logs.scan.numbers import number
from repbid.settings.logs import LogSettings
from repbid.spark.compat import try_double

TIMES = {"TimeUsec2": "epoch", "Time": "yyyy-MM-dd-HH:mm:ss"}

#: The type of deal of the publisher's own guaranteed demand, which is no outside bid.
GUARANTEED = "programmatic guaranteed"

#: Pages set this key, so it may hold anything. A bucket of 0 says nothing of the exchange's bids.
_BUCKET = r"(?i)(?:^|;)hb_pb=(?![0.]*(?:;|$))(\d*\.?\d+)(?:;|$)"


def with_key_values(raw: RawFrame) -> RawFrame:
    """Let ``CustomTargeting.key`` name the values of one key, sorted and joined by ``|``."""

    def find(name: str) -> Field | None:
        column, _, key = name.partition(".")
        if not key or fold(column) != "customtargeting" or (pairs := raw.find(column)) is None:
            return raw.find(name)
        own = F.filter(F.split(pairs.column, ";"), lambda pair: F.lower(pair).startswith(key.lower() + "="))
        values = F.transform(own, lambda pair: F.substr(pair, F.lit(len(key) + 2)))
        return Field(F.array_join(F.sort_array(values), "|"))

    return replace(raw, find=find)


def fields(raw: RawFrame, logs: LogSettings, defaults: Defaults) -> Fields:
    """An impression that a line item won costs "at least 0". Companions are not auctions of their own."""

    def is_one_of(name: str, *values: str) -> Column:
        field = raw.find(name)
        return F.lower(F.trim(or_empty(field.label))).isin(*values) if field else F.lit(False)

    def find(name: str) -> Field | None:
        """A file of line items' impressions has no column of revenue."""
        may_lack = name == defaults.price and not logs.columns.price and raw.find("LineItemId")
        return raw.find(name) or (Field(F.lit(None).cast("double"), "double") if may_lack else None)

    found = find_fields(with_key_values(replace(raw, find=find)), logs, defaults)
    columns, decimal = dict(found.columns), raw.decimal or logs.decimal
    bounds = [number(columns["above"], decimal)] if "above" in columns else []
    is_guaranteed = is_one_of("DealType", GUARANTEED)
    is_filled = is_guaranteed
    if raw.find("LineItemId"):
        is_filled |= ~(is_one_of("LineItemId", "", "0", "null") | is_one_of("IsFilledRequest", "false", "0"))
    if raw.find("LineItemId") or raw.find("DealType"):
        bounds.append(F.when(is_filled, 0.0))
    if "bucket" in columns and not (logs.columns.price_bucket or is_bucket_name(logs.columns.price)):
        pairs = raw.find("CustomTargeting") or Field(F.concat(F.lit("hb_pb="), columns["bucket"].label))
        columns["bucket"] = Field(
            F.when(is_filled, try_double(F.regexp_extract(pairs.column, _BUCKET, 1))), "double"
        )
    if bounds:
        columns["above"] = Field(F.coalesce(*bounds), "double")
    if "contract" in columns:
        line_item = F.trim(columns["contract"].label)
        columns["contract"] = Field(F.when(line_item != "0", line_item))
    has_revenue = any_of([number(columns["price"], decimal) != 0])
    is_bid = has_revenue & ~is_guaranteed & (F.lit(True) if found.is_bid is None else found.is_bid)
    return replace(found, columns=columns, is_bid=is_bid, skip=is_one_of("IsCompanion", "true", "1"))


FORMAT = csv.FORMAT._replace(
    defaults=Defaults(TIMES, "EstimatedBackfillRevenue", "per_impression", bucket="CustomTargeting.hb_pb"),
    fields=fields,
)

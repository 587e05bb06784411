"""Finds each fact about an auction among a log's columns: by the settings, or by the format's defaults."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import NamedTuple

from pyspark.sql import Column
from pyspark.sql import functions as F

from repbid.errors import InputError
from repbid.logs.files.columns import WantedColumns, fold, no_column
from repbid.logs.raw import Field, RawFrame, any_of, trimmed
from repbid.settings.logs import LogSettings

_CPM_PER_UNIT = {"cpm": 1.0, "cpm_micros": 1e-6, "per_impression": 1e3}

BidValues = Mapping[str, Sequence[str | int]]


class Defaults(NamedTuple):
    """What a format means where the settings are silent."""

    #: The columns that may hold the time, best first, each with its ``logs.time_format``.
    times: Mapping[str, str | None] = MappingProxyType({"timestamp": None})
    price: str = "price"
    price_unit: str = "cpm"
    auction_by: tuple[str, ...] = ()  #: The columns that, with the time, identify a bid's auction.
    valid_bids: BidValues = MappingProxyType({})
    ignored_bids: BidValues = MappingProxyType({})  #: Applied where a file has the column.
    bucket: str | None = None  #: The column of header bids, used where a file has it.


@dataclass(frozen=True)
class Fields:
    """Where one ``RawFrame`` has each fact."""

    #: By role: time, publisher, price, segment0..., and where the log has them contract, below, above,
    #: bucket, is_header_win, weight, currency, auction0... and unique0....
    columns: Mapping[str, Field]
    time_format: str | None
    cpm_per_unit: Mapping[str, float]  #: For the roles price, below, above and bucket.
    is_bid: Column | None = None  #: Whether the row's price counts as an outside bid. By default it does.
    skip: Column | None = None  #: Whether the row is no auction at all.


def segment_roles(logs: LogSettings) -> list[str]:
    """The names that the segment columns go by in the scan, in the order of a segment's key."""
    return [f"segment{index}" for index in range(len(logs.segment_by))]


def wanted_columns(logs: LogSettings, defaults: Defaults) -> WantedColumns:
    """The columns to look for in a file, before it is read."""
    names = logs.columns
    numbers = (
        names.price or defaults.price,
        names.weight,
        names.price_below,
        names.price_above,
        names.price_bucket,
    )
    publisher = None if logs.publisher else names.publisher or "publisher"
    keys = (
        *(logs.auction_by or defaults.auction_by),
        *logs.unique_by,
        *(logs.valid_bids or defaults.valid_bids),
        *logs.ignored_bids,
        *logs.header_bidding_wins,
    )
    others = (publisher, names.contract, names.currency or "currency", *logs.segment_columns.values(), *keys)
    times = (names.time,) if names.time else tuple(defaults.times)
    return WantedColumns(times, (*filter(None, numbers),), (*filter(None, others),))


def is_bucket_name(name: str | None) -> bool:
    """Whether a column is named as Prebid names a price bucket, which is always a CPM.

    >>> [is_bucket_name(name) for name in ("CustomTargeting.hb_pb", "HB_PB_acme", "price")]
    [True, True, False]
    """
    return re.fullmatch(r"(.*\.)?hb_pb(_\w+)?", fold(name or "")) is not None


def bucket_column(logs: LogSettings, defaults: Defaults) -> str | None:
    """The column that holds price buckets, if the settings or the format know of one."""
    names = logs.columns
    if names.price_bucket or logs.auction_by or defaults.auction_by:
        return names.price_bucket
    if is_bucket_name(names.price):
        return names.price
    return None if is_bucket_name(names.price_above) else defaults.bucket


def bid_filter(valid: BidValues, ignored: BidValues, text_of: Callable[[str, str], Column]) -> Column:
    """Whether a bid counts. ``text_of`` gives the column that a setting names. Letter case is ignored."""

    def has(name: str, setting: str, values: Sequence[str | int]) -> Column:
        return F.lower(trimmed(text_of(name, setting))).isin([str(v).strip().lower() for v in values])

    is_invalid = any_of(~has(name, "logs.valid_bids", values) for name, values in valid.items())
    is_ignored = any_of(has(name, "logs.ignored_bids", values) for name, values in ignored.items())
    return ~(is_invalid | is_ignored)


def find_fields(raw: RawFrame, logs: LogSettings, defaults: Defaults) -> Fields:
    """Find every field. Raises one ``InputError`` with all the columns that are missing."""
    names, problems = logs.columns, []

    def need(name: str, setting: str) -> Field:
        if (found := raw.find(name)) is None:
            problems.append(no_column(raw.name, name, setting, raw.columns))
        return found or Field(F.lit(""))

    time = names.time or next(filter(raw.find, defaults.times), next(iter(defaults.times)))
    bucket = bucket_column(logs, defaults)
    if bucket and bucket == defaults.bucket and not names.price_bucket and not raw.find(bucket):
        bucket = None
    named = {
        "time": time,
        "publisher": None if logs.publisher else names.publisher or "publisher",
        "price": names.price or defaults.price,
        "weight": names.weight,
        "contract": names.contract,
        "price_below": names.price_below,
        "price_above": names.price_above,
        "price_bucket": bucket,
        "currency": names.currency or (raw.find("currency") and "currency"),
    }
    columns = {
        role.removeprefix("price_"): need(name, f"logs.columns.{role}")
        for role, name in named.items()
        if name
    }
    if logs.publisher:
        columns["publisher"] = Field(F.lit(logs.publisher))
    lists = {
        "segment": logs.segment_columns.values(),
        "auction": logs.auction_by or (defaults.auction_by and (*defaults.auction_by, time)),
        "unique": logs.unique_by,
    }
    for role, listed in lists.items():
        columns |= {f"{role}{index}": need(name, f"logs.{role}_by") for index, name in enumerate(listed)}

    def text_of(name: str, setting: str) -> Column:
        return need(name, setting).label

    valid, is_bid = logs.valid_bids or defaults.valid_bids, None
    chosen = {*map(fold, (*logs.valid_bids, *logs.ignored_bids))}
    ignored = {
        name: v for name, v in defaults.ignored_bids.items() if fold(name) not in chosen and raw.find(name)
    }
    if valid or ignored or logs.ignored_bids:
        is_bid = bid_filter(valid, {**ignored, **logs.ignored_bids}, text_of)
    if bucket and bucket == names.price:
        is_bid = F.lit(False)  # The price comes by way of the bucket.
    if bucket and logs.header_bidding_wins:
        is_win = bid_filter(logs.header_bidding_wins, {}, lambda n, _: text_of(n, "logs.header_bidding_wins"))
        columns["is_header_win"] = Field(is_win, "boolean")
    if problems:
        raise InputError(problems)
    return Fields(columns, logs.time_format or defaults.times.get(time), _units(logs, defaults), is_bid)


def _units(logs: LogSettings, defaults: Defaults) -> dict[str, float]:
    """What one unit of each price column is worth, as CPM."""
    names, price = logs.columns, logs.price_unit or defaults.price_unit
    usual = {
        "price": price,
        "price_below": "cpm" if is_bucket_name(names.price_below) else price,
        "price_above": "cpm" if is_bucket_name(names.price_above) else price,
        "price_bucket": (is_bucket_name(names.price) and not names.price_bucket and logs.price_unit) or "cpm",
    }
    return {
        role.removeprefix("price_"): _CPM_PER_UNIT[unit]
        for role, unit in [*usual.items(), *logs.units.items()]
    }

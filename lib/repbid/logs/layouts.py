"""Says where in a source each fact about an auction is: by the settings, or by a vendor's convention."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from repbid.errors import InputError
from repbid.logs.files.columns import WantedColumns, fold
from repbid.logs.numbers import number
from repbid.logs.source import ABSENT, Field, Source
from repbid.logs.sql import one_of, trimmed
from repbid.settings.logs import AD_MANAGER_FORMATS, OPENRTB_FORMATS, LogSettings
from repbid.spark.quoting import literal

_CPM_PER_UNIT = {"cpm": 1.0, "cpm_micros": 1e-6, "per_impression": 1e3}

_AD_MANAGER_TIMES = {"TimeUsec2": "epoch", "Time": "yyyy-MM-dd-HH:mm:ss"}
_PRICES = {"gam_impressions": "EstimatedBackfillRevenue", "gam_bids": "BidPrice"}

#: The reasons that Ad Manager gives a bid that was fit to take part, whether or not it met a floor.
_FIT_BIDS = {"BidRejectionReason": ("Winner", "Outbid", "Floor", "Optimized pricing")}


@dataclass(frozen=True)
class Layout:
    """The fields of one source. Strings are SQL conditions."""

    time: Field
    time_format: str | None
    publisher: Field
    segments: tuple[Field, ...]
    price: Field
    cpm_per_unit: float
    weight: Field | None
    contract: Field | None
    below: Field | None
    above: Field | None
    currency: Field | None
    auction_key: tuple[Field, ...]
    unique_key: tuple[Field, ...]
    counts: str  #: Whether the row's price is an outside bid.
    skip: str = "false"  #: Whether the row is no auction at all.


def wanted_columns(logs: LogSettings) -> WantedColumns:
    """The columns to look for in a file, before it is read."""
    names = logs.columns
    times = tuple(_AD_MANAGER_TIMES) if logs.format in AD_MANAGER_FORMATS else ("timestamp",)
    numbers = (
        names.price or _PRICES.get(logs.format, "price"),
        names.weight,
        names.price_below,
        names.price_above,
    )
    others = (
        None if logs.publisher else names.publisher or "publisher",
        names.contract,
        names.currency or "currency",
        *logs.segment_columns.values(),
        *logs.auction_by,
        *logs.unique_by,
        *logs.valid_bids,
        *logs.ignored_bids,
    )
    return WantedColumns(
        (names.time,) if names.time else times, (*filter(None, numbers),), (*filter(None, others),)
    )


def has_bid_rows(logs: LogSettings) -> bool:
    """Whether several rows may make one auction."""
    return bool(logs.auction_by) or logs.format == "gam_bids"


def is_additive(logs: LogSettings) -> bool:
    """Whether each row counts by itself, whatever the other rows are."""
    return not (has_bid_rows(logs) or logs.unique_by)


def bid_filter(
    valid: Mapping[str, Sequence[str | int]],
    ignored: Mapping[str, Sequence[str | int]],
    text_of: Callable[[str, str], str],
) -> str:
    """Whether a bid counts. ``text_of`` gives the column that a setting names. Letter case is ignored."""

    def has(name: str, setting: str, values: Sequence[str | int]) -> str:
        return one_of(f"lower({trimmed(text_of(name, setting))})", (str(v).strip().lower() for v in values))

    tests = [has(name, "logs.valid_bids", values) for name, values in valid.items()]
    tests += [f"NOT {has(name, 'logs.ignored_bids', values)}" for name, values in ignored.items()]
    return f"({' AND '.join(tests) or 'true'})"


def label(field: Field) -> str:
    """A value as text. A whole number has no point: a column of ids with a gap is often saved as floats."""
    if field.type not in ("float", "double", "decimal"):
        return f"CAST({field.sql} AS STRING)"
    whole = f"try_cast({field.sql} AS BIGINT)"
    return f"IF({whole} = {field.sql}, CAST({whole} AS STRING), CAST(nanvl({field.sql}, NULL) AS STRING))"


def layout(source: Source, logs: LogSettings) -> Layout:
    """Find every field. Raises ``InputError`` with all the columns that are missing."""
    names, problems = logs.columns, []
    if logs.format in AD_MANAGER_FORMATS:
        source = _with_key_values(source)

    def need(name: str, setting: str) -> Field:
        try:
            return source.require(name, setting)
        except InputError as error:
            problems.extend(error.problems)
            return ABSENT

    def optional(role: str) -> Field | None:
        name = getattr(names, role)
        return name and need(name, f"logs.columns.{role}")

    time, time_format = _time(source, logs)
    price = names.price or _PRICES.get(logs.format, "price")
    line_items_only = (
        logs.format == "gam_impressions" and not source.find(price) and source.find("LineItemId")
    )
    is_bids = logs.format == "gam_bids"
    valid = logs.valid_bids or (_FIT_BIDS if is_bids else {})
    auction_by = logs.auction_by or (("KeyPart", time) if is_bids else ())
    unit = logs.price_unit or ("per_impression" if logs.format == "gam_impressions" else "cpm")
    found = Layout(
        time=need(time, "logs.columns.time"),
        time_format=time_format,
        publisher=Field(literal(logs.publisher))
        if logs.publisher
        else need(names.publisher or "publisher", "logs.columns.publisher"),
        segments=tuple(need(column, "logs.segment_by") for column in logs.segment_columns.values()),
        price=ABSENT if line_items_only and not names.price else need(price, "logs.columns.price"),
        cpm_per_unit=_CPM_PER_UNIT[unit],
        weight=optional("weight"),
        contract=optional("contract"),
        below=optional("price_below"),
        above=optional("price_above"),
        currency=optional("currency") or source.find("currency"),
        auction_key=tuple(need(name, "logs.auction_by") for name in auction_by),
        unique_key=tuple(need(name, "logs.unique_by") for name in logs.unique_by),
        counts="true"  # An OpenRTB source has already chosen among the bids.
        if logs.format in OPENRTB_FORMATS
        else bid_filter(valid, logs.ignored_bids, lambda name, setting: label(need(name, setting))),
    )
    if problems:
        raise InputError(problems)
    return _impressions(source, found) if logs.format == "gam_impressions" else found


def _with_key_values(source: Source) -> Source:
    """Let ``CustomTargeting.key`` name the values of one key, sorted and joined by ``|``."""

    def find(name: str) -> Field | None:
        column, _, key = name.partition(".")
        if not key or fold(column) != "customtargeting" or (pairs := source.find(column)) is None:
            return source.find(name)
        start = literal(key.lower() + "=")
        own = f"filter(split({pairs.sql}, ';'), pair -> startswith(lower(pair), {start}))"
        values = f"transform({own}, pair -> substr(pair, {len(key) + 2}))"
        return Field(f"array_join(sort_array({values}), '|')")

    return replace(source, find=find)


def _time(source: Source, logs: LogSettings) -> tuple[str, str | None]:
    name = logs.columns.time
    if logs.format not in AD_MANAGER_FORMATS:
        return name or "timestamp", logs.time_format
    name = name or ("Time" if source.find("Time") and not source.find("TimeUsec2") else "TimeUsec2")
    return name, logs.time_format or _AD_MANAGER_TIMES.get(name)


def _impressions(source: Source, found: Layout) -> Layout:
    """Ad Manager shows revenue only where the exchange won. Where a line item won, the price is unknown."""

    def flag(name: str, values: tuple[str, ...]) -> str:
        field = source.find(name)
        return one_of(f"lower(trim(nvl({label(field)}, '')))", values) if field else "false"

    filled = "false"
    if source.find("LineItemId"):
        filled = f"NOT ({flag('LineItemId', ('', '0', 'null'))} OR {flag('IsFilledRequest', ('false', '0'))})"
    above = number(found.above, source.decimal) if found.above else "NULL"
    return replace(
        found,
        counts=f"nvl({number(found.price, source.decimal)} != 0, false)",
        above=Field(f"coalesce({above}, IF({filled}, 0D, NULL))", "double"),
        contract=found.contract and Field(f"nullif(trim({label(found.contract)}), '0')"),
        skip=flag("IsCompanion", ("true", "1")),
    )

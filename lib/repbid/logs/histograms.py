"""Reduces auctions to one row for each day, publisher, segment and winner, with its cells in arrays."""

from datetime import date

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from repbid.logs.auctions import NO_DAY, segment_columns
from repbid.logs.bins import ABOVE, BELOW, EXACT, KINDS, MICROS, UNPRICED, WEIGHT_UNITS, base_sql, unit_sql
from repbid.logs.layouts import is_additive
from repbid.logs.rejects import Fault
from repbid.logs.sql import case, literal, trimmed
from repbid.logs.usual import Usual
from repbid.segments import ESCAPES, escape
from repbid.settings.logs import LogSettings
from repbid.store.schemas.cache import HISTOGRAMS

#: What tells one histogram from another.
KEYS = ("publisher", "day", "segment", "contract_id", "floor")
CELLS = ("codes", "weights", "excesses")
COLUMNS = ("fault", *KEYS, *CELLS, "hours", "rows", "samples", "first_tag", "last_tag")
SCHEMA = pa.schema(HISTOGRAMS.body.field(name) for name in COLUMNS)

_TAGS = ("min(first_tag) AS first_tag", "max(last_tag) AS last_tag")

#: More than the days from 1970 to any readable time.
_DAYS = 2**17


def binned(auctions: DataFrame) -> DataFrame:
    """Add each auction's ``code``, ``floor``, ``micros``, ``units`` of weight and ``excess``."""
    # An upper bound of 0 leaves room for no bid, and bounds that meet give the price.
    censored = "price IS NULL AND fault = 0"
    kind = case(
        [
            (f"{censored} AND below > nvl(above, 0)", BELOW),
            (f"{censored} AND below IS NULL AND above IS NOT NULL", ABOVE),
        ],
        EXACT,
    )
    value = "IF(fault = 0, coalesce(price, below, above, 0D), 0D)"
    return (
        auctions.selectExpr("*", f"{kind} AS kind", f"CAST({value} * {MICROS} + 0.5D AS BIGINT) AS nearest")
        .selectExpr("*", f"IF(kind = {BELOW}, greatest(nearest, 1L), nearest) AS micros")
        .selectExpr("*", f"{unit_sql('micros')} AS unit")
        .selectExpr("*", "micros DIV unit AS digits")
        .selectExpr("*", f"{base_sql('micros', 'unit', 'digits', 'kind')} AS base")
        .selectExpr(
            "*",
            f"base * {KINDS} + kind AS code",
            f"IF(kind = {BELOW} AND above > 0, {_floor()}, 0L) AS floor",
            f"CAST(IF(fault = 0, weight, 1D) * {WEIGHT_UNITS} + 0.5D AS BIGINT) AS units",
            "CAST(IF(fault = 0, weight, 1D) * (micros - base) + 0.5D AS BIGINT) AS excess",
        )
    )


def _floor() -> str:
    """The lower of two bounds, rounded down to three digits and kept under the upper one."""
    micros = f"least(CAST(above * {MICROS} + 0.5D AS BIGINT), micros - 1)"
    return f"{micros} - {micros} % {unit_sql(micros)}"


def label_columns(logs: LogSettings) -> list[str]:
    """The columns of an auction that hold text."""
    return ["publisher", *segment_columns(logs), *(["contract"] if logs.records_wins else [])]


def histograms(auctions: DataFrame, logs: LogSettings, usual: Usual) -> DataFrame:
    """Rows of ``COLUMNS``. Rows with a fault have no cells, and there is one for each day and fault.

    Labels are trimmed and escaped after the auctions are counted, so two rows may have the same ``KEYS``.
    """
    names = label_columns(logs)
    floor = ["floor"] if logs.columns.price_below else []
    cells = _cells(usual.numbered(binned(auctions)), logs, [*names, *floor])
    # Rows without a day are counted file by file, so that one file's loss leaves the others' counts good.
    file = f"IF(day = {NO_DAY} AND fault > 0, first_tag, 0L) AS file"
    gathered = cells.groupBy("day", "fault", "usual", F.expr(file), *names, *floor).agg(
        *_all(
            "collect_list(IF(fault = 0, struct(code, units, excess), NULL)) AS cells",
            "bit_or(hours) AS hours",
            "sum(rows) AS rows",
            "min(evidence) AS oldest",
            "max(evidence) AS newest",
            *_TAGS,
        )
    )
    if usual.slots:
        gathered = gathered.withColumns({name: F.expr(usual.label(name)) for name in names})
    named = gathered.selectExpr("*", *(f"{label} AS _{name}" for name, label in labels(logs).items()))
    samples = (
        f"make_valid_utf8(nvl({end}, concat(first_tag, ' ', _segment)))" for end in ("oldest", "newest")
    )
    return named.selectExpr(
        f"CAST(IF(fault = 0 AND _publisher = '', {Fault.PUBLISHER.value}, fault) AS BIGINT) AS fault",
        "_publisher AS publisher",
        "date_from_unix_date(day) AS day",
        "_segment AS segment",
        "_contract_id AS contract_id",
        f"{'nvl(floor, 0L)' if floor else '0L'} AS floor",
        "cells.code AS codes",
        "cells.units AS weights",
        "cells.excess AS excesses",
        "hours",
        "rows",
        f"IF(_publisher = '', array({', '.join(samples)}), NULL) AS samples",
        "first_tag",
        "last_tag",
    )


def _cells(auctions: DataFrame, logs: LogSettings, keys: list[str]) -> DataFrame:
    """The one grouping that sees every auction, so its key is kept narrow.

    The day shares a column with the labels' number. A fault and its evidence borrow code and publisher.
    """
    rows = auctions.selectExpr(
        f"usual * {_DAYS} + day AS place",
        "IF(fault = 0, code, -2 - fault) AS code",
        "IF(usual > 0, NULL, IF(fault = 0, publisher, evidence)) AS publisher",
        *(
            f"IF(fault = 0{'' if key == 'floor' else ' AND usual = 0'}, {key}, NULL) AS {key}"
            for key in keys[1:]
        ),
        *("units", "excess", "hour", "rows", "first_tag", "last_tag"),
    )
    sums = _all(
        f"{'sum(units)' if logs.columns.weight else f'count(1) * {WEIGHT_UNITS}'} AS units",
        f"{'count(1)' if is_additive(logs) else 'sum(rows)'} AS rows",
        "sum(excess) AS excess",
        "bit_or(shiftleft(1L, hour)) AS hours",
        *_TAGS,
    )
    return (
        rows.groupBy("place", "code", *keys)
        .agg(*sums)
        .selectExpr(
            f"CAST(place % {_DAYS} AS INT) AS day",
            f"CAST(place DIV {_DAYS} AS INT) AS usual",
            "IF(code < 0, -2 - code, 0) AS fault",
            "IF(code < 0, publisher, NULL) AS evidence",
            "IF(code < 0, NULL, publisher) AS publisher",
            *keys[1:],
            *("code", "units", "excess", "hours", "rows", "first_tag", "last_tag"),
        )
    )


def _all(*expressions: str) -> list[Column]:
    return [F.expr(expression) for expression in expressions]


def labels(logs: LogSettings) -> dict[str, str]:
    """The ``publisher``, ``segment`` and ``contract_id`` of an auction, as the tables spell them."""

    def clean(column: str) -> str:
        return trimmed(f"make_valid_utf8({column})")

    pairs = []
    for name, column in zip(logs.segment_columns, segment_columns(logs), strict=True):
        value = clean(column)
        for character, code in ESCAPES:
            value = f"replace({value}, {literal(character)}, {literal(code)})"
        pairs.append(f"concat({literal(escape(name) + '=')}, {value})")
    return {
        "publisher": clean("publisher"),
        "segment": f"concat_ws(';', {', '.join(pairs)})" if pairs else "''",
        "contract_id": clean("contract") if logs.records_wins else "''",
    }


def coarsened(rows: DataFrame, priced_from: date) -> DataFrame:
    """Before a date, keep only the volume of the auctions that no contract won. Rejects lose their cells."""
    coarse = f"day < DATE'{priced_from}' AND contract_id = ''"
    total = "aggregate(weights, 0L, (total, weight) -> total + weight)"
    replacements = {"codes": f"{UNPRICED}L", "weights": total, "excesses": "0L"}
    columns = {
        name: F.expr(case([("fault != 0", "array()"), (coarse, f"array({value})")], name))
        for name, value in replacements.items()
    }
    return rows.withColumns({**columns, "floor": F.expr(f"IF({coarse}, 0L, floor)")})

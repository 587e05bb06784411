"""Reduces auctions to one row for each day, publisher, segment and winner, with its cells in arrays."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from repbid.logs.auctions import NO_DAY, segment_columns
from repbid.logs.bins import ABOVE, BELOW, EXACT, KINDS, MICROS, UNPRICED, WEIGHT_UNITS, base_sql, unit_sql
from repbid.logs.rejects import Fault
from repbid.logs.sql import case, literal, trimmed
from repbid.segments import ESCAPES, escape
from repbid.settings.logs import LogSettings

#: What tells one histogram from another.
KEYS = ("publisher", "day", "segment", "contract_id", "floor")
CELLS = ("codes", "weights", "excesses")
COLUMNS = ("fault", *KEYS, *CELLS, "hours", "rows", "samples", "first_tag", "last_tag")


def binned(auctions: DataFrame) -> DataFrame:
    """Add each auction's ``code``, ``floor``, ``micros``, ``units`` of weight and ``excess``. See ``bins``."""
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


def histograms(auctions: DataFrame, logs: LogSettings) -> DataFrame:
    """Rows of ``COLUMNS``. Rows with a fault have no cells, and there is one for each day and fault.

    The first grouping is the only step that sees every auction. Labels are trimmed and escaped after
    it, so two rows may have the same ``KEYS``.
    """
    names = ["publisher", *segment_columns(logs), *(["contract"] if logs.records_wins else [])]
    two_bounds = logs.columns.price_below and (logs.columns.price_above or logs.format == "gam_impressions")
    keys = [*names, *(["floor"] if two_bounds else [])]
    rows = binned(auctions).selectExpr(
        "day",
        "IF(fault = 0, code, -2 - fault) AS code",
        "IF(fault = 0, publisher, evidence) AS publisher",
        *(f"IF(fault = 0, {name}, NULL) AS {name}" for name in keys[1:]),
        *("units", "excess", "hour", "rows", "first_tag", "last_tag"),
    )
    cells = rows.groupBy("day", "code", *keys).agg(
        *_all(
            "sum(units) AS units", "sum(excess) AS excess", "bit_or(shiftleft(1L, hour)) AS hours", *_TALLIES
        )
    )
    cells = cells.selectExpr(
        "*", "IF(code < 0, -2 - code, 0) AS fault", "IF(code < 0, publisher, NULL) AS evidence"
    )
    cells = cells.withColumn("publisher", F.expr("IF(code < 0, NULL, publisher)"))
    # Rows without a day are counted file by file, so that the loss of one file leaves the others' counts good.
    file = F.expr(f"IF(day = {NO_DAY} AND fault > 0, first_tag, 0L) AS file")
    gathered = cells.groupBy("day", "fault", file, *keys).agg(
        *_all(
            "collect_list(IF(fault = 0, struct(code, units, excess), NULL)) AS cells",
            "bit_or(hours) AS hours",
            "min(evidence) AS oldest",
            "max(evidence) AS newest",
            *_TALLIES,
        )
    )
    named = gathered.selectExpr("*", *(f"{label} AS _{name}" for name, label in labels(logs).items()))
    sample = "make_valid_utf8(nvl({}, concat(first_tag, ' ', _segment)))"
    return named.selectExpr(
        f"CAST(IF(fault = 0 AND _publisher = '', {Fault.PUBLISHER.value}, fault) AS BIGINT) AS fault",
        "_publisher AS publisher",
        "date_from_unix_date(day) AS day",
        "_segment AS segment",
        "_contract_id AS contract_id",
        f"{'nvl(floor, 0L)' if two_bounds else '0L'} AS floor",
        "cells.code AS codes",
        "cells.units AS weights",
        "cells.excess AS excesses",
        "hours",
        "rows",
        f"IF(_publisher = '', array({sample.format('oldest')}, {sample.format('newest')}), NULL) AS samples",
        "first_tag",
        "last_tag",
    )


_TALLIES = ("sum(rows) AS rows", "min(first_tag) AS first_tag", "max(last_tag) AS last_tag")


def _all(*expressions: str) -> list[F.Column]:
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


def coarsened(rows: DataFrame, priced_from: str) -> DataFrame:
    """Before a date, keep only the volume of the auctions that no contract won. Rejects lose their cells."""
    coarse = f"day < DATE'{priced_from}' AND contract_id = ''"
    total = "aggregate(weights, 0L, (total, weight) -> total + weight)"
    replacements = {"codes": f"{UNPRICED}L", "weights": total, "excesses": "0L"}
    columns = {
        name: F.expr(case([("fault != 0", "array()"), (coarse, f"array({value})")], name))
        for name, value in replacements.items()
    }
    return rows.withColumns({**columns, "floor": F.expr(f"IF({coarse}, 0L, floor)")})

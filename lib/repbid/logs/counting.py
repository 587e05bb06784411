"""Puts each auction in a cell and counts the cells: the one grouping that sees every auction.

Its time goes to waiting for memory, so its key is as narrow as can be, and like rows have like keys.
"""

from collections.abc import Sequence

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from repbid.logs import bins
from repbid.logs.auctions import SKIPPED
from repbid.logs.bins import ABOVE, BELOW, EXACT, KINDS, MICROS, WEIGHT_UNITS
from repbid.logs.labels import FILE, hashed, label_columns
from repbid.logs.layouts import is_additive
from repbid.logs.sql import case
from repbid.settings.logs import LogSettings

_TAGS = ("min(first_tag) AS first_tag", "max(last_tag) AS last_tag")

#: A day's room for the numbers of cells, and after them the faults. Its size scatters the days in a map.
_STRIDE = 1_296_121
_NO_FAULT = bins.NUMBERS - SKIPPED


def binned(auctions: DataFrame) -> DataFrame:
    """Add each auction's ``code``, ``number``, ``floor``, ``micros``, ``units`` of weight and ``excess``."""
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
        .selectExpr("*", f"{bins.unit_sql('micros')} AS unit")
        .selectExpr("*", "micros DIV unit AS digits")
        .selectExpr("*", "digits * unit = micros AS is_round")
        .selectExpr("*", f"{bins.edge_sql('digits', 'is_round', 'kind')} AS edge")
        .selectExpr("*", "edge * unit + 1 - CAST(is_round AS INT) AS base")
        .selectExpr(
            "*",
            f"base * {KINDS} + kind AS code",
            f"{bins.number_sql('micros', 'edge', 'is_round', 'kind')} AS number",
            f"IF(kind = {BELOW} AND above > 0, {_floor()}, 0L) AS floor",
            f"CAST(IF(fault = 0, weight, 1D) * {WEIGHT_UNITS} + 0.5D AS BIGINT) AS units",
            "CAST(IF(fault = 0, weight, 1D) * (micros - base) + 0.5D AS BIGINT) AS excess",
        )
    )


def _floor() -> str:
    """The lower of two bounds, rounded down to three digits and kept under the upper one."""
    micros = f"least(CAST(above * {MICROS} + 0.5D AS BIGINT), micros - 1)"
    return f"{micros} - {micros} % {bins.unit_sql(micros)}"


def by_texts(auctions: DataFrame, logs: LogSettings) -> DataFrame:
    """One row for each day and set of labels, with its ``cells``; and one for each day and fault.

    A fault has its ``oldest`` and ``newest`` evidence, which borrows the publisher's place on the way.
    """
    segments = label_columns(logs)[1:]
    keys = {"publisher": "IF(fault = 0, publisher, evidence)"}
    keys |= {name: f"IF(fault = 0, {name}, NULL)" for name in segments}
    cells = _cells(auctions, logs, [f"nvl({text}, '') AS {name}" for name, text in keys.items()])
    evidence = "IF(fault > 0, publisher, NULL)"
    return _gathered(
        cells,
        logs,
        ["IF(fault = 0, publisher, NULL) AS publisher", *segments, f"{FILE} AS file"],
        [f"min({evidence}) AS oldest", f"max({evidence}) AS newest"],
    )


def by_hash(auctions: DataFrame, logs: LogSettings) -> DataFrame:
    """The same, much sooner, with ``hashed`` in place of the labels and the evidence."""
    return _gathered(_cells(auctions, logs, [f"{hashed(logs)} AS hashed"]), logs, ["hashed"])


def _cells(auctions: DataFrame, logs: LogSettings, keys: Sequence[str]) -> DataFrame:
    """No key may be null, or Spark sends the row to its slower map."""
    floor = [f"nvl({name}, 0L) AS {name}" for name in _floors(logs)]
    place = f"nvl(day * {_STRIDE}L + IF(fault = 0, number, {_NO_FAULT} + fault), 0L) AS place"
    sums = _all(
        f"{'sum(units)' if logs.columns.weight else f'count(1) * {WEIGHT_UNITS}'} AS units",
        f"{'count(1)' if is_additive(logs) else 'sum(rows)'} AS rows",
        "sum(excess) AS excess",
        "bit_or(shiftleft(1L, hour)) AS hours",
        *_TAGS,
    )
    cells, number = binned(auctions).groupBy(*_all(*keys, *floor, place)).agg(*sums), f"place % {_STRIDE}"
    return cells.selectExpr(
        "*",
        f"CAST(place DIV {_STRIDE} AS INT) AS day",
        f"IF({number} < {bins.NUMBERS}, 0L, {number} - {_NO_FAULT}) AS fault",
        f"{bins.code_sql(number)} AS code",
    )


def _gathered(
    cells: DataFrame, logs: LogSettings, keys: Sequence[str], more: Sequence[str] = ()
) -> DataFrame:
    totals = _all(
        "collect_list(IF(fault = 0, struct(code, units, excess), NULL)) AS cells",
        "bit_or(hours) AS hours",
        "sum(rows) AS rows",
        *_TAGS,
        *more,
    )
    return cells.groupBy(*_all("day", "fault", *keys, *_floors(logs))).agg(*totals)


def _floors(logs: LogSettings) -> list[str]:
    return ["floor"] if logs.columns.price_below else []


def _all(*expressions: str) -> list[Column]:
    return [F.expr(expression) for expression in expressions]

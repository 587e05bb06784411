"""The form of a histogram: one row for a day, publisher, segment and winner, with its cells in arrays."""

from datetime import date

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from repbid.logs.auctions import segment_columns
from repbid.logs.bins import UNPRICED
from repbid.logs.rejects import Fault
from repbid.logs.sql import case, trimmed
from repbid.model.segment import ESCAPES, escape
from repbid.settings.logs import LogSettings
from repbid.spark.quoting import literal
from repbid.tables.cache import HISTOGRAMS

#: What tells one histogram from another.
KEYS = ("publisher", "day", "segment", "contract_id", "floor")
CELLS = ("codes", "weights", "excesses")
COLUMNS = ("fault", *KEYS, *CELLS, "hours", "rows", "samples", "first_tag", "last_tag")
SCHEMA = pa.schema(HISTOGRAMS.body.field(name) for name in COLUMNS)


def histograms(counted: DataFrame, logs: LogSettings) -> DataFrame:
    """Rows of ``COLUMNS``. Rows with a fault have no cells, and there is one for each day and fault.

    Labels are trimmed and escaped after the auctions are counted, so two rows may have the same ``KEYS``.
    """
    named = counted.selectExpr("*", *(f"{label} AS _{name}" for name, label in labels(logs).items()))
    samples = (
        f"make_valid_utf8(nvl({end}, concat(first_tag, ' ', _segment)))" for end in ("oldest", "newest")
    )
    return named.selectExpr(
        f"CAST(IF(fault = 0 AND _publisher = '', {Fault.PUBLISHER.value}, fault) AS BIGINT) AS fault",
        "_publisher AS publisher",
        "date_from_unix_date(day) AS day",
        "_segment AS segment",
        "_contract_id AS contract_id",
        f"{'floor' if logs.columns.price_below else '0L'} AS floor",
        "cells.code AS codes",
        "cells.units AS weights",
        "cells.excess AS excesses",
        "hours",
        "rows",
        f"IF(_publisher = '', array({', '.join(samples)}), NULL) AS samples",
        "first_tag",
        "last_tag",
    )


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

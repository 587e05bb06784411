"""Takes heavy prices that are not round, such as a floor net of a revenue share, out of their bins.

Counting every distinct price would shuffle nearly every row. Instead, a bin that stands out from its
neighbours gives the point away, and a second look at that day's files counts the prices in such bins.
"""

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from repbid.arrays import Ints
from repbid.logs.auctions import where
from repbid.logs.bins import EXACT, KINDS, price_edges
from repbid.logs.collected import Merged
from repbid.logs.counting import binned
from repbid.logs.histograms import KEYS, labels
from repbid.settings.logs import LogSettings

#: A heavy price has this share of its histogram's auctions.
HEAVY = 0.02

#: By how many standard errors its bin must exceed what the bins beside it suggest.
_STANDS_OUT = 5.0

_EDGES = price_edges()


def spikes(merged: Merged) -> pa.Table:
    """The bins that seem to hide a heavy price: ``KEYS``, ``code`` and that price's ``least`` weight."""
    keys, histogram, code, weight, _ = merged
    total = np.bincount(histogram, weight, keys.num_rows)
    base, kind = np.divmod(code, KINDS)
    edge = np.searchsorted(_EDGES, base - 1).clip(1, len(_EDGES) - 3)
    inside = np.flatnonzero((kind == EXACT) & (_EDGES[edge] == base - 1))
    histogram, edge, mass = histogram[inside], edge[inside], weight[inside].astype(float)
    width = np.diff(_EDGES)[edge]
    density, touch = mass / width, (np.diff(histogram) == 0) & (np.diff(edge) == 1)
    beside = np.zeros(len(inside))
    beside[1:] += density[:-1] * touch
    beside[:-1] += density[1:] * touch
    row_weight = np.minimum(total / keys["rows"].to_numpy(), _lightest(merged))[histogram]
    least = HEAVY * total[histogram]
    found = (mass >= least) & (mass - beside / 2 * width >= _STANDS_OUT * np.sqrt(mass * row_weight))
    table = keys.select(KEYS).take(histogram[found])
    return table.append_column("code", pa.array(code[inside[found]])).append_column(
        "least", pa.array(least[found])
    )


def _lightest(merged: Merged) -> Ints:
    """In logs that were summed up beforehand, one row may be many auctions. The lightest cell shows one."""
    lightest = np.full(merged.keys.num_rows, np.iinfo(np.int64).max)
    np.minimum.at(lightest, merged.histogram, merged.weight)
    return lightest


def corrections(auctions: DataFrame, bins: pa.Table, logs: LogSettings) -> DataFrame:
    """Histograms to add, which move each heavy price in ``bins`` from its bin to a cell of its own."""
    codes = ", ".join(map(str, np.unique(bins["code"].to_numpy())))
    rows = where(binned(auctions), f"fault = 0 AND code IN ({codes})").selectExpr(
        *(f"{label} AS {name}" for name, label in labels(logs).items()),
        *("date_from_unix_date(day) AS day", "floor", "code", "micros", "units", "excess"),
    )
    wanted = F.broadcast(auctions.sparkSession.createDataFrame(bins))
    prices = rows.join(wanted, [*KEYS, "code"], "inner").groupBy(*KEYS, "code", "micros", "least")
    heavy = prices.agg(F.sum("units").alias("units"), F.sum("excess").alias("excess")).where("units >= least")
    return heavy.selectExpr(
        "0L AS fault",
        *KEYS,
        f"array(code, micros * {KINDS} + {EXACT}) AS codes",
        "array(-units, units) AS weights",
        "array(-excess, 0L) AS excesses",
        "0L AS hours",
        "0L AS rows",
        "CAST(NULL AS ARRAY<STRING>) AS samples",
        "0L AS first_tag",
        "0L AS last_tag",
    )

"""Gives a cell of its own to each price atom: a heavy price that is not round, such as a net floor.

Counting every distinct price would shuffle nearly every row. Instead the histograms show where to look.
Take a bin of width w that holds the weight m, where a row weighs r, and let d be the mean weight per unit of
price in the two bins beside it. Smooth prices would give it about d w, with a Poisson standard error near
sqrt(m r). A bin that exceeds d w by five such errors is a *spike*. A second scan, of the days with spikes,
counts the distinct prices in those bins alone.
"""

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from repbid.arrays import Ints
from repbid.logs.collected import Merged
from repbid.logs.histograms import KEYS, PRICES
from repbid.logs.raw import or_empty
from repbid.logs.scan.bins import EXACT, KINDS, binned, price_edges
from repbid.logs.scan.labels import labels
from repbid.logs.scan.times import EPOCH
from repbid.settings.logs import LogSettings
from repbid.spark.compat import from_arrow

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
    code, units, zero = F.col("code"), F.col("units"), F.lit(0)
    is_candidate = F.col("reason").isNull() & code.isin(np.unique(bins["code"].to_numpy()).tolist())
    # No filter, and no key that can be null: Spark would move the filter first, and parse everything in it.
    rows = binned(auctions, logs).select(
        *(or_empty(F.when(is_candidate, label)).alias(name) for name, label in labels(logs).items()),
        F.coalesce("day", F.lit(EPOCH)).alias("day"),
        *(F.coalesce(name, zero).alias(name) for name in ("floor", "code")),
        *("micros", "units", "excess"),
    )
    wanted = F.broadcast(from_arrow(auctions.sparkSession, bins))
    prices = rows.join(wanted, [*KEYS, "code"], "inner").groupBy(*KEYS, "code", "micros", "least")
    totals = prices.agg(F.sum(units).alias("units"), F.sum("excess").alias("excess"))
    return totals.where(units >= F.col("least")).select(
        F.lit(PRICES).alias("fault"),
        *KEYS,
        F.array(code, F.col("micros") * KINDS + EXACT).alias("codes"),
        F.array(-units, units).alias("weights"),
        F.array(-F.col("excess"), zero).alias("excesses"),
        *(zero.alias(name) for name in ("hours", "rows")),
        F.lit(None).cast("array<string>").alias("samples"),
        *(zero.alias(name) for name in ("first_tag", "last_tag")),
    )

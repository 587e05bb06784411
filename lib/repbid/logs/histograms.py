"""The form of a histogram: one row for a day, publisher, segment and winner, with its cells in arrays.

``fault`` says what kind of row it is. Besides histograms of prices, there are two of the same form:

- ``HOURS``: a segment's auctions by hour of the local clock, whoever won them. A cell's code is twice the
  hour, plus one if the outside price is known and above zero. Its excess is the weighted sum of the natural
  logarithms of those prices in CPM, times ``LOG_UNITS``.
- A count of the log rows that were set aside for one reason, without cells.
"""

from datetime import date

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from repbid.logs.scan.bins import UNPRICED
from repbid.logs.scan.checks import Reason
from repbid.tables.cache import HISTOGRAMS

#: What tells one histogram from another.
KEYS = ("publisher", "day", "segment", "contract_id", "floor")
CELLS = ("codes", "weights", "excesses")
COLUMNS = ("fault", *KEYS, *CELLS, "hours", "rows", "samples", "first_tag", "last_tag")
SCHEMA = pa.schema(HISTOGRAMS.body.field(name) for name in COLUMNS)

#: The values of ``fault``. Those of rejects are above zero.
HOURS, LATER, SKIPPED, PRICES = range(-3, 1)
FAULTS = {reason: code for code, reason in enumerate([*list(Reason)[:2], "", *list(Reason)[2:]], LATER)}

LOG_UNITS = 2**20


def coarsened(rows: DataFrame, priced_from: date) -> DataFrame:
    """Before a date, keep only the volume of the auctions that no contract won."""
    is_coarse = (F.col("fault") == PRICES) & (F.col("day") < priced_from) & (F.col("contract_id") == "")
    zero = F.lit(0).cast("long")
    volume = F.aggregate("weights", zero, lambda total, weight: total + weight)
    coarse = {"codes": F.array(zero + UNPRICED), "weights": F.array(volume), "excesses": F.array(zero)}
    return rows.withColumns(
        {
            name: F.when(is_coarse, new).otherwise(F.col(name))
            for name, new in {**coarse, "floor": zero}.items()
        }
    )

"""The price bins, and the whole numbers that stand for a cell.

Everything is summed as integers, so that no order of summing can change a bit of the result.

- A price is in *micros*: millionths of a CPM.
- A *round* price, one with at most three significant digits, is a bin of its own.
- Other prices fall between neighbouring edges 1, 1.05 ... 2, 2.1 ... 5, 5.2 ... 10, times a power of ten.
  The edges for the bounds of censored prices are five times as close.
- A cell's *base* is its round price, or one micro above its lower edge. Its *code* is ``4 * base + kind``,
  where the kind says whether the price is exact, below the base or above it.
- A cell's *excess* is the sum of weight times (price - base). Its mean price is base + excess / weight.
"""

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from repbid.arrays import Floats, Ints
from repbid.logs.raw import first_of
from repbid.settings.logs import LogSettings

MICROS = 10**6

#: Weights are whole multiples of one over this. A power of two keeps their sums exact as floats too.
WEIGHT_UNITS = 2**24

KINDS = 4
EXACT, BELOW, ABOVE = range(3)

#: The code of "at least 0": auctions without a word on their price.
UNPRICED = ABOVE

#: The width of a bin, in units of the third digit, where the first three digits are below each limit.
_WIDTHS = {200: 5, 500: 10, 1000: 20}
_FINER = 5


def binned(auctions: DataFrame, logs: LogSettings) -> DataFrame:
    """Add each row's ``code``, ``micros``, ``units`` of weight and ``excess``.

    A price with two bounds has the upper one as its ``micros``, and the lower one as its ``floor``.
    """
    price, below, above = F.col("price"), F.col("below"), F.col("above")
    kind, micros, unit, base = F.col("kind"), F.col("micros"), F.col("unit"), F.col("base")
    is_auction = F.col("reason").isNull()
    is_censored = is_auction & price.isNull()
    bounds, floor = [(is_censored & below.isNull() & above.isNotNull(), ABOVE)], F.lit(0)
    if logs.columns.price_below:
        # An upper bound of 0 leaves room for no bid, and bounds that meet give the price.
        bounds.append((is_censored & (below > F.coalesce(above, F.lit(0.0))), BELOW))
        lower = F.least(_rounded(above * MICROS), micros - 1)
        floor = F.when((kind == BELOW) & (above > 0), lower - lower % _third_digit(lower)).otherwise(0)
    value = F.when(is_auction, F.coalesce(price, below, above, F.lit(0.0))).otherwise(0.0)
    *narrow, (_, widest) = _WIDTHS.items()
    width = unit * first_of(((micros < unit * top, steps) for top, steps in narrow), widest)
    width = F.when(kind == EXACT, width).otherwise((width / _FINER).cast("long"))
    weight = F.when(is_auction, F.col("weight")).otherwise(1.0)
    sums = {"units": _rounded(weight * WEIGHT_UNITS), "excess": _rounded(weight * (micros - base))}
    return (
        auctions.withColumn("kind", first_of(bounds, EXACT))
        .withColumn("micros", F.greatest(_rounded(value * MICROS), (kind == BELOW).cast("long")))
        .withColumn("unit", _third_digit(micros))
        .withColumn("base", F.when(micros % unit == 0, micros).otherwise(micros - micros % width + 1))
        .withColumns({"code": base * KINDS + kind, "floor": floor, **sums})
    )


def price_edges() -> Ints:
    """Every lower edge of a bin of prices, in micros."""
    lows = [100, *_WIDTHS]
    digits = [np.arange(low, top, width) for low, (top, width) in zip(lows, _WIDTHS.items(), strict=False)]
    return np.outer(10 ** np.arange(1, 15), np.concatenate(digits)).ravel()


def decode(code: Ints, floor: Ints, weight: Ints, excess: Ints) -> tuple[Floats, Floats]:
    """The ``low`` and ``high`` of cells, in CPM. ``floor`` is the lower bound where there are two."""
    base, kind = np.divmod(code, KINDS)
    mean = (base + excess / (weight / WEIGHT_UNITS)) / MICROS
    if not kind.any():
        return mean, mean
    return np.where(kind == BELOW, floor / MICROS, mean), np.where(kind == ABOVE, np.inf, mean)


def _rounded(value: Column) -> Column:
    return (value + 0.5).cast("long")


def _third_digit(micros: Column) -> Column:
    """The place value of a price's third significant digit."""
    return first_of(((micros < 10 ** (power + 3), 10**power) for power in range(12)), 10**12)

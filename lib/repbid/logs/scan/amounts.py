"""Reads a row's weight and its prices, each in its own unit, as CPM in the run's currency."""

from collections.abc import Mapping

from pyspark.sql import Column
from pyspark.sql import functions as F

from repbid.logs.raw import Field, first_of, or_empty
from repbid.logs.scan.numbers import number
from repbid.parsing.numbers import CURRENCY_SIGNS
from repbid.settings.logs import LogSettings


def amounts(
    raw: Mapping[str, Field], decimal: str | None, cpm_per_unit: Mapping[str, float], logs: LogSettings
) -> dict[str, Column]:
    """The weight, and the prices in CPM. A price in a currency without a ``rate`` is left unconverted.

    Where a row has no price, its bucket is the price. The bucket is only a lower bound if it is the cap, or
    if something other than the header bid won.
    """
    rate, sign = F.lit(1.0), CURRENCY_SIGNS.get(logs.currency, "")
    if "currency" in raw:
        code = F.upper(F.trim(or_empty(raw["currency"].label)))
        rates = {"": 1.0, logs.currency: 1.0, **logs.rates}
        rate, sign = first_of((code == name, value) for name, value in rates.items()), ""
    exchange = F.coalesce(rate, F.lit(1.0))

    def cpm(role: str) -> Column:
        if role not in raw:
            return F.lit(None).cast("double")
        return number(raw[role], decimal, sign) * (cpm_per_unit[role] * exchange)

    price, below, above = F.when(F.col("is_bid"), cpm("price")), cpm("below"), cpm("above")
    if "bucket" in raw:
        bucket = cpm("bucket")
        is_bound = F.abs(bucket / exchange - logs.bucket_cap) < 1e-6
        if "is_header_win" in raw:
            is_bound |= ~raw["is_header_win"].column
        price, least = F.coalesce(price, F.when(~is_bound, bucket)), F.when(is_bound, bucket)
        above = F.greatest(above, least)
        if "below" in raw:  # A guaranteed line item can win against a higher header bid.
            below = F.when(least.isNull() | (below > least), below)
    return {
        "price_cpm": price,
        "below_cpm": below,
        "above_cpm": above,
        "auctions": number(raw["weight"], decimal, sign) if "weight" in raw else F.lit(1.0),
        "rate": rate,
    }

"""What can be wrong with a row. Each check is a column: null when the row is fine, and a reason otherwise."""

from collections.abc import Iterator, Mapping
from enum import StrEnum

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from repbid.logs.raw import Field, any_of, first_of, or_empty

#: Above these, a CPM, a weight or their product is taken for a placeholder. They keep sums within 64 bits.
MAX_PRICE, MAX_WEIGHT, MAX_VALUE = 1e8, 1e10, 1e14

_EVIDENCE_LENGTH = 120


class Reason(StrEnum):
    """Why a row is set aside, as the runs table says it. The cache stores a reason by its place here."""

    LATER = "later"  #: Nothing is wrong: the row is of the planned day, but not before the as-of time.
    SKIPPED = "skipped"  #: Nothing is wrong: the row is of another day, or is no auction.
    MALFORMED = "malformed row"
    TIME = "unreadable time"
    PRICE = "unreadable price"
    NEGATIVE_PRICE = "negative price"
    BOUND = "bad price bound"
    WEIGHT = "bad weight"
    CURRENCY = "currency without a rate"
    KEY = "empty key"
    PUBLISHER = "no publisher"  #: Checked in ``aggregate``, once labels are trimmed.
    OPEN_QUOTE = "a quote that swallows the lines after it"
    FAILED = "failed request"  #: Neither supply nor a fault of the log: it is only counted.
    NO_REQUEST = "a response without its request"


def checked(rows: DataFrame, raw: Mapping[str, Field], unwanted: Column) -> DataFrame:
    """Add the ``reason`` of the first check that a row fails, and the ``evidence`` for it.

    ``unwanted`` is null, or the reason why a row is left out unchecked.
    """
    checks = list(_checks(raw))
    results = (F.when(fails, reason.value) for reason, fails, _ in checks)
    shown = first_of((fails, value.cast("string")) for _, fails, value in checks)
    evidence = F.concat(F.col("tag").cast("string"), F.lit(" "), or_empty(shown).substr(1, _EVIDENCE_LENGTH))
    judged = rows.withColumn("reason", F.coalesce(unwanted, *results))
    return judged.withColumn(
        "evidence", F.when(~F.col("reason").isin(Reason.LATER.value, Reason.SKIPPED.value), evidence)
    )


def _checks(raw: Mapping[str, Field]) -> Iterator[tuple[Reason, Column, Column]]:
    """Each check's reason, when it fails, and the value to show. In Spark, NaN exceeds every number."""
    price, below, above, weight = map(F.col, ("price_cpm", "below_cpm", "above_cpm", "auctions"))
    line, time, any_price = F.col("malformed"), F.col("time").cast("string"), F.coalesce(price, below, above)
    written = F.col("price").cast("string")
    if "bucket" in raw:
        written = F.concat_ws(" or ", F.array_distinct(F.array(written, F.col("bucket").cast("string"))))
    yield Reason.FAILED, F.col("unusable") == Reason.FAILED.value, F.lit("")
    yield Reason.NO_REQUEST, F.col("unusable") == Reason.NO_REQUEST.value, line
    yield Reason.OPEN_QUOTE, F.col("open_quote"), F.coalesce(line, time)
    yield Reason.MALFORMED, line.isNotNull(), line
    yield Reason.TIME, F.col("local").isNull(), time
    yield Reason.PRICE, price > MAX_PRICE, written
    yield Reason.NEGATIVE_PRICE, price < 0, written
    for role, bound in (("below", below), ("above", above)):
        if role in raw:
            yield Reason.BOUND, price.isNull() & ~bound.between(0, MAX_PRICE), F.col(role)
    if "bucket" in raw:
        yield Reason.PRICE, price.isNull() & ~above.between(0, MAX_PRICE), written
    if "below" in raw and "above" in raw:
        yield Reason.BOUND, price.isNull() & (above > below), F.concat_ws(" to ", "above", "below")
    if "weight" in raw:
        is_absurd = ~weight.between(0, MAX_WEIGHT) | (weight * any_price > MAX_VALUE)
        yield Reason.WEIGHT, weight.isNull() | is_absurd, F.col("weight")
    if "currency" in raw:
        yield Reason.CURRENCY, F.col("rate").isNull() & (any_price > 0), F.col("currency")
    if keys := [
        F.trim(or_empty(f.label)) for role, f in raw.items() if role.startswith(("auction", "unique"))
    ]:
        yield Reason.KEY, any_of(key == "" for key in keys), F.concat_ws(", ", *keys)

"""Turns raw rows into one checked row for each auction.

The columns of the result are the same for every format:

- ``day`` and ``hour``: the local day, counted from 1970, and hour. ``NO_DAY`` where the time is unreadable.
- ``fault``: 0 for an auction, ``SKIPPED`` for a row that is not wanted, else a ``Fault``.
- ``publisher``, ``contract``, ``segment0``...: labels, not yet trimmed.
- ``evidence``: for a fault, the file's tag, a space, and the value at fault.
- ``price``, ``below``, ``above``: CPM in the run's currency. ``weight``; ``rows``: the log rows behind it.
- ``first_tag``, ``last_tag``: the least and greatest ``LogFile.tag`` of those rows.
"""

from collections.abc import Collection, Sequence
from datetime import timedelta
from functools import reduce
from itertools import groupby

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from repbid.logs.layouts import Layout, has_bid_rows, label, layout
from repbid.logs.numbers import number
from repbid.logs.rejects import Fault
from repbid.logs.source import Field, Source
from repbid.logs.sql import case, one_of, trimmed
from repbid.logs.times import DAY, EPOCH, local_seconds, near, unix_seconds
from repbid.parsing.numbers import CURRENCY_SIGNS
from repbid.settings import Settings
from repbid.settings.logs import LogSettings

NO_DAY, SKIPPED = 0, -1

#: Above these, a CPM or a weight is taken for a placeholder. They also keep sums within 64 bits.
MAX_PRICE, MAX_WEIGHT = 1e8, 1e10

_EVIDENCE_LENGTH = 120

#: Raw rows, and the days to take from them.
Part = tuple[Source, Collection[int]]


def segment_columns(logs: LogSettings) -> list[str]:
    """The names of the result's segment columns, in the order of a segment's key."""
    return [f"segment{index}" for index in range(len(logs.segment_by))]


def checked_rows(parts: Sequence[Part], settings: Settings, *, every_day: bool) -> DataFrame:
    """The rows of all the parts, each with its fields read and its fault named.

    Rows of other days are ``SKIPPED``. Unless ``every_day`` is set, Spark may leave them unread.
    """
    frames = (_checked(source, days, settings, every_day) for source, days in parts)
    return reduce(lambda left, right: left.union(right), frames)


def auctions(rows: DataFrame, logs: LogSettings) -> DataFrame:
    """Drop the duplicates among checked rows, and keep each auction's highest bid, as the settings ask."""
    if logs.unique_by:
        rows = _one_for_each("unique_key", rows, logs)
    return _one_for_each("auction_key", rows, logs) if has_bid_rows(logs) else rows


def where(rows: DataFrame, condition: str) -> DataFrame:
    """The checked rows that meet a condition.

    Spark would rewrite a filter in terms of the raw columns, and parse each value once for every use of it.
    """
    return rows.selectExpr("*", f"explode(IF({condition}, array(0), NULL)) AS _once")


def _checked(source: Source, days: Collection[int], settings: Settings, every_day: bool) -> DataFrame:
    logs, fields = settings.logs, layout(source, settings.logs)
    real = [day for day in days if day != NO_DAY] or [NO_DAY]
    first, stop = EPOCH + timedelta(min(real)), EPOCH + timedelta(max(real) + 1)
    numbers = _numbers(source, fields, logs)
    frame = source.frame
    if fields.time.type in ("timestamp", "timestamp_ntz", "date") and not every_day:
        frame = frame.where(near(fields.time, first, stop))
    parsed = frame.selectExpr(
        "*",
        f"{source.tag} AS _tag",
        f"{unix_seconds(fields.time, fields.time_format)} AS _seconds",
        *(f"{value} AS _{name}" for name, value in numbers.items()),
    )
    has_text = "string" in (fields.time.type, fields.price.type)
    apart = _compiled_apart if has_text else lambda rows: rows
    clock = local_seconds("_seconds", settings.timezone, first, stop)
    timed = apart(parsed).selectExpr("*", f"{clock} AS _clock")
    dated = timed.selectExpr("*", f"CAST(nvl(_clock DIV {DAY}, {NO_DAY}) AS INT) AS _day")
    checks = _checks(source, fields, logs)
    unwanted = f"NOT ({_among('_day', days)}) OR (_clock IS NULL AND {source.filler}) OR {fields.skip}"
    fault = case([(unwanted, SKIPPED), *((test, fault.value) for test, fault, _ in checks)], 0)
    evidence = case((test, f"CAST({shown} AS STRING)") for test, _, shown in checks)
    scale = f"{fields.cpm_per_unit!r}D * _rate"
    checked = dated.selectExpr("*", f"{fault} AS _fault").selectExpr(
        "_day AS day",
        f"CAST(nvl(_clock % {DAY} DIV 3600, 0) AS INT) AS hour",
        "_fault AS fault",
        f"IF(_fault > 0, concat(_tag, ' ', left(nvl({evidence}, ''), {_EVIDENCE_LENGTH})), NULL) AS evidence",
        f"{label(fields.publisher)} AS publisher",
        f"{label(fields.contract) if fields.contract else 'CAST(NULL AS STRING)'} AS contract",
        *(
            f"{label(field)} AS {name}"
            for field, name in zip(fields.segments, segment_columns(logs), strict=True)
        ),
        *(f"_{name} * ({scale}) AS {name}" for name in ("price", "below", "above")),
        "_weight AS weight",
        "1L AS rows",
        "_tag AS first_tag",
        "_tag AS last_tag",
        f"{_key(fields.auction_key)} AS auction_key",
        f"{_key(fields.unique_key)} AS unique_key",
    )
    return apart(checked)


def _compiled_apart(rows: DataFrame) -> DataFrame:
    """End the method that Spark generates: the JVM would not compile one that both parsed and counted.

    Asking for more partitions than there are changes nothing else.
    """
    return rows.coalesce(2**24)


def _numbers(source: Source, fields: Layout, logs: LogSettings) -> dict[str, str]:
    def read(field: Field | None) -> str:
        symbol = "" if fields.currency else CURRENCY_SIGNS.get(logs.currency, "")
        return number(field, source.decimal, symbol) if field else "CAST(NULL AS DOUBLE)"

    rate = "1D"
    if fields.currency:
        code, rates = (
            f"upper(trim(nvl({label(fields.currency)}, '')))",
            {"": 1.0, logs.currency: 1.0, **logs.rates},
        )
        rate = (
            f"CASE {code} {' '.join(f'WHEN {name!r} THEN {value!r}D' for name, value in rates.items())} END"
        )
    return {
        "price": f"IF({fields.counts}, {read(fields.price)}, NULL)",
        "below": read(fields.below),
        "above": read(fields.above),
        "weight": read(fields.weight) if fields.weight else "1D",
        "rate": rate,
    }


def _checks(source: Source, fields: Layout, logs: LogSettings) -> list[tuple[str, Fault, str]]:
    """Each fault's condition and the value to show, in the order of testing. NaN exceeds every number."""
    most = f"{MAX_PRICE / fields.cpm_per_unit!r}D"
    checks = [
        (source.runaway, Fault.OPEN_QUOTE, f"nvl({source.malformed}, CAST({fields.time.sql} AS STRING))"),
        (f"{source.malformed} IS NOT NULL", Fault.MALFORMED, source.malformed),
        ("_clock IS NULL", Fault.TIME, fields.time.sql),
        (f"_price > {most}", Fault.PRICE, fields.price.sql),
        ("_price < 0", Fault.NEGATIVE_PRICE, fields.price.sql),
    ]
    for name, field in (("_below", fields.below), ("_above", fields.above)):
        if field:
            checks.append((f"_price IS NULL AND ({name} < 0 OR {name} > {most})", Fault.BOUND, field.sql))
    if fields.below and fields.above:
        checks.append(("_price IS NULL AND _above > _below", Fault.BOUND, "concat(_above, ' to ', _below)"))
    if fields.weight:
        checks.append(
            (f"nvl(_weight < 0 OR _weight > {MAX_WEIGHT!r}D, true)", Fault.WEIGHT, fields.weight.sql)
        )
    if fields.currency:
        unrated = "_rate IS NULL AND coalesce(_price, _below, _above) > 0"
        checks.append((unrated, Fault.CURRENCY, fields.currency.sql))
    if keys := (*fields.auction_key, *fields.unique_key):
        empty = " OR ".join(one_of(f"trim(nvl({label(key)}, ''))", [""]) for key in keys)
        checks.append((empty, Fault.KEY, f"array_join({_key(keys)}, ', ', '')"))
    return checks


def _key(fields: Sequence[Field]) -> str:
    return f"CAST(array({', '.join(f'trim({label(field)})' for field in fields)}) AS ARRAY<STRING>)"


def _among(column: str, days: Collection[int]) -> str:
    """Membership as a few ranges, the latest first."""
    runs = [
        [day for _, day in run] for _, run in groupby(enumerate(sorted(days)), lambda pair: pair[1] - pair[0])
    ]
    return " OR ".join(f"{column} >= {run[0]} AND {column} <= {run[-1]}" for run in reversed(runs)) or "false"


def _one_for_each(key: str, rows: DataFrame, logs: LogSettings) -> DataFrame:
    """Of the rows of a day and publisher that share a key, the highest-priced stands for all.

    Its other fields break a tie, so the choice does not depend on the order of the rows.
    """
    kept = ["price", "below", "above", "weight", *segment_columns(logs), "auction_key"]
    groups = rows.groupBy(
        "day",
        "fault",
        "evidence",
        F.expr(f"{trimmed('publisher')} AS publisher"),
        F.expr(f"IF(fault = 0, {key}, NULL) AS key"),
    )
    merged = groups.agg(
        F.max(F.struct(*kept)).alias("best"),
        F.max(F.expr(trimmed("contract"))).alias("contract"),
        F.min("hour").alias("hour"),
        F.sum("rows").alias("rows"),
        F.min("first_tag").alias("first_tag"),
        F.max("last_tag").alias("last_tag"),
    )
    return merged.select("*", "best.*").drop("best", "key")

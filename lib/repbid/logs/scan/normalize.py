"""Turns the raw rows of any format into one typed DataFrame, with a row for each log row.

- ``day`` and ``hour``: of the local clock. Null where the time is unreadable.
- ``reason``: null for an auction; else why the row is set aside (see ``checks``).
- ``evidence``: for a rejected row, its file's tag, a space, and the value at fault.
- ``publisher``, ``contract``, ``segment0``...: text, not yet trimmed.
- ``price``, ``below``, ``above``: the outside price and its bounds, as CPM in the run's currency.
- ``weight``: the auctions that the row stands for. ``rows``: the log rows behind it.
- ``first_tag``, ``last_tag``: the least and greatest ``LogFile.tag`` of those rows.
- ``auction_key``, ``unique_key``: the values of ``logs.auction_by`` and ``logs.unique_by``.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from datetime import timedelta
from functools import reduce
from itertools import groupby

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from repbid.logs.cache.entry import Day
from repbid.logs.cache.manifest import ScanJob
from repbid.logs.fields import Fields, segment_roles
from repbid.logs.raw import Field, RawFrame, any_of, trimmed
from repbid.logs.scan.amounts import amounts
from repbid.logs.scan.checks import Reason, checked
from repbid.logs.scan.times import DAY, EPOCH, TIME_TYPES, Clock, near
from repbid.settings.logs import LogSettings


def normalized(
    sources: Iterable[tuple[RawFrame, Fields]],
    job: ScanJob,
    logs: LogSettings,
    clock: Clock,
    *,
    every_day: bool,
) -> Iterator[DataFrame]:
    """The typed rows of some sources. Rows of other days are skipped, and unread unless ``every_day``.

    Sources whose fields are parsed alike share one DataFrame, which keeps the query small.
    """
    dates = sorted(filter(None, job.days)) or [EPOCH]
    first, stop = dates[0], dates[-1] + timedelta(1)
    alike = defaultdict(list)
    for raw, fields in sources:
        time, frame = fields.columns["time"], _by_role(raw, fields)
        if time.type in TIME_TYPES and not every_day:
            frame = frame.where(near(Field(F.col("time"), time.type), first, stop))
        types = tuple((role, field.type) for role, field in fields.columns.items())
        spelling = (raw.decimal or logs.decimal, fields.time_format, tuple(fields.cpm_per_unit.items()))
        alike[types, spelling, frame.schema.simpleString()].append(frame)
    for (types, (decimal, time_format, cpm_per_unit), _), frames in alike.items():
        raw_fields = {role: Field(F.col(role), kind) for role, kind in types}
        seconds = clock.unix_seconds(raw_fields["time"], time_format)
        parsed = union(frames).withColumns(
            {"seconds": seconds, **amounts(raw_fields, decimal, dict(cpm_per_unit), logs)}
        )
        timed = parsed.withColumn("local", clock.local_seconds(F.col("seconds"), first, stop))
        dated = timed.withColumn("epoch_day", (F.col("local") / DAY).cast("int"))
        yield _typed(checked(dated, raw_fields, _unwanted(job)), raw_fields, logs)


def auctions(rows: DataFrame, logs: LogSettings, *, has_bid_rows: bool) -> DataFrame:
    """Drop the duplicates among typed rows, and keep each auction's highest bid, as the settings ask."""
    if logs.unique_by:
        rows = _one_for_each("unique_key", rows, logs)
    return _one_for_each("auction_key", rows, logs) if has_bid_rows else rows


def union(frames: Iterable[DataFrame]) -> DataFrame:
    """The rows of all the frames."""
    return reduce(lambda left, right: left.union(right), frames)


def _by_role(raw: RawFrame, fields: Fields) -> DataFrame:
    """The raw values, under the names of their roles."""
    flags = {
        "malformed": (raw.malformed, F.lit(None).cast("string")),
        "unusable": (raw.unusable, F.lit(None).cast("string")),
        "open_quote": (raw.open_quote, F.lit(False)),
        "filler": (raw.filler, F.lit(False)),
        "skip": (fields.skip, F.lit(False)),
        "is_bid": (fields.is_bid, F.lit(True)),
    }
    return raw.frame.select(
        *(field.column.alias(role) for role, field in fields.columns.items()),
        *((default if own is None else own).alias(name) for name, (own, default) in flags.items()),
        raw.tag.alias("tag"),
    )


def _unwanted(job: ScanJob) -> Column:
    """Null for a row that the job wants; else why it does not."""
    is_skipped = ~_among(job.days) | (F.col("local").isNull() & F.col("filler")) | F.col("skip")
    if job.since is not None:
        is_skipped |= F.col("seconds") < job.since
    reason = F.when(is_skipped, Reason.SKIPPED.value)
    if job.until is None:
        return reason
    return reason.when(F.col("local").isNotNull() & (F.col("seconds") >= job.until), Reason.LATER.value)


def _among(days: Collection[Day]) -> Column:
    """Whether a row is of one of the days, tested as a few ranges."""
    day, numbers = F.col("epoch_day"), sorted((day - EPOCH).days for day in days if day)
    runs = [[n for _, n in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    return F.when(day.isNull(), None in days).otherwise(any_of(day.between(run[0], run[-1]) for run in runs))


def _typed(rows: DataFrame, raw: dict[str, Field], logs: LogSettings) -> DataFrame:
    def key(kind: str) -> Column:
        parts = (F.trim(field.label) for role, field in raw.items() if role.startswith(kind))
        return F.array(*parts).cast("array<string>").alias(f"{kind}_key")

    labels = ("publisher", "contract", *segment_roles(logs))
    return rows.select(
        F.date_from_unix_date("epoch_day").alias("day"),
        (F.col("local") % DAY / 3600).cast("int").alias("hour"),
        "reason",
        "evidence",
        *((raw[role].label if role in raw else F.lit("")).alias(role) for role in labels),
        *(F.col(f"{role}_cpm").alias(role) for role in ("price", "below", "above")),
        F.col("auctions").alias("weight"),
        F.lit(1).cast("long").alias("rows"),
        F.col("tag").alias("first_tag"),
        F.col("tag").alias("last_tag"),
        key("auction"),
        key("unique"),
    )


def _one_for_each(key: str, rows: DataFrame, logs: LogSettings) -> DataFrame:
    """Of the rows of a day and publisher that share a key, the highest-priced stands for all.

    Its other fields break a tie, so the choice does not depend on the order of the rows.
    """
    kept = ["price", "below", "above", "weight", *segment_roles(logs), "auction_key"]
    shared = F.when(F.col("reason").isNull(), F.col(key)).alias("key")
    merged = rows.groupBy("day", "reason", "evidence", trimmed("publisher").alias("publisher"), shared).agg(
        F.max(F.struct(*kept)).alias("best"),
        F.max(trimmed("contract")).alias("contract"),
        F.min("hour").alias("hour"),
        F.sum("rows").alias("rows"),
        F.min("first_tag").alias("first_tag"),
        F.max("last_tag").alias("last_tag"),
    )
    return merged.select("*", "best.*").drop("best", "key")

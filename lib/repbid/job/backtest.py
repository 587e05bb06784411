"""Feeds real logs to the backtest."""

from datetime import date, timedelta

from pyspark.sql import SparkSession

from repbid.backtesting import Backtest, backtest_publishers
from repbid.backtesting.timetable import Duration, Timetable
from repbid.errors import InputError
from repbid.job import units
from repbid.job.check import Config, check
from repbid.job.dates import parse_span
from repbid.progress import log
from repbid.spark import job_session


def backtest(
    config: Config,
    start: date | str,
    end: date | str,
    *,
    seed: int = 0,
    spark: SparkSession | None = None,
    every: Duration | None = None,
    delay: Duration | None = None,
) -> Backtest:
    """Plan and replay each day from ``start`` to ``end`` beside the baselines. Nothing is written.

    With ``every``, such as ``"1h"``, the rest of the day is planned again at that step. Each run starts
    ``delay`` after the last auction that its logs hold: by default 30 minutes with ``every``, and else none.
    """
    timetable = Timetable.parse(every, delay)
    inputs = check(config, spark=spark)
    start, end = parse_span(start, end, inputs.settings)
    names = sorted({c.publisher for c in inputs.contracts if c.start_date <= end and c.end_date >= start})
    if not names:
        raise InputError(
            f"{inputs.settings.contracts.name}: no start_date and end_date overlap {start} to {end}. "
            "Choose days on which a contract is in flight."
        )
    with job_session(spark, inputs.settings.spark) as spark:
        log.info("Reducing the logs to histograms")
        logs = inputs.logs(spark, start, end, stop=end + timedelta(1), cache=None)
    for warning in logs.warnings:
        log.warning(warning)
    publishers = list(inputs.publishers(logs, names))
    if not any((publisher.cells.day >= start.toordinal()).any() for publisher in publishers):
        raise InputError(
            f"{inputs.settings.logs.name} has no auctions of the contracts' publishers "
            f"from {start} to {end}. Choose days that the logs cover."
        )
    ratios = (ratio for one in publishers for ratio in units.price_ratios(one, start, end).values())
    units.require_same_unit(ratios, inputs.settings)
    log.info(f"Replaying {start} to {end}")
    return backtest_publishers(publishers, start, end, inputs.settings, seed=seed, timetable=timetable)

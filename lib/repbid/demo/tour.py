"""The demo: plan a day, replay its auctions through the stored bids, and write the report."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import pandas as pd
from pyspark.sql import SparkSession

from repbid.backtesting import replay
from repbid.demo.data import DAY, auctions, generate
from repbid.job.daily import run
from repbid.job.report import report
from repbid.job.result import RunResult
from repbid.model.segment import segment_key
from repbid.progress import log
from repbid.settings import load_settings
from repbid.spark import job_session
from repbid.spark.compat import to_arrow
from repbid.store.delta import Warehouse, on_day
from repbid.tables.bids import BID_TABLES


@dataclass(frozen=True)
class Demo:
    """What the demo made."""

    config: Path
    run: RunResult
    replay: pd.DataFrame  #: The rows of ``plans``, with the ``impressions`` won and their ``mean_cpm``.
    report: Path


def run_demo(folder: str | PathLike[str], *, spark: SparkSession | None = None) -> Demo:
    """Run the whole demo in ``folder``."""
    log.info("Generating logs and contracts")
    config = generate(folder)
    settings = load_settings(config)
    with job_session(spark) as spark:
        result = run(settings, DAY, spark=spark)
        log.info(f"Replaying the auctions of {DAY}")
        bid_tables = to_arrow(Warehouse(spark, settings.output).frame(BID_TABLES).where(on_day(DAY)))
        page = Path(report(settings, DAY, config.parent / "report.html", spark=spark))
    offered = auctions(DAY)
    offered["segment"] = list(map(segment_key, offered[list(settings.logs.segment_by)].to_dict("records")))
    offered["time"] = pd.to_datetime(offered["timestamp"], utc=True)
    won = replay(bid_tables, offered, DAY).contracts
    return Demo(config, result, result.plans.merge(won, "left", ["publisher", "contract_id"]), page)

"""One side of the scan benchmark, in a process and a JVM of its own. Prints what it found as JSON.

    python logs_side.py repbid|plain|duckdb FOLDER...

The folders are scanned in turn. ``repbid`` is whichever version Python finds.
"""

import hashlib
import json
import os
import re
import sys
import time
from datetime import date
from pathlib import Path

import duckdb
import numpy as np
import psutil
from pyspark.sql import SparkSession

from repbid.logs import read_logs
from repbid.settings import Settings

FIRST, STOP = date(2026, 6, 1), date(2026, 6, 29)
SCHEMA = "timestamp TIMESTAMP, publisher STRING, region STRING, device STRING, price DOUBLE"

#: The same bins as repbid's, for prices from 0.001 to 1,000, in SQL that both Spark and DuckDB take.
MICROS = "CAST(floor(coalesce(price, 0) * 1e6 + 0.5) AS BIGINT)"
UNIT = f"CASE {' '.join(f'WHEN micros < {10 ** (n + 3)} THEN {10**n}' for n in range(6))} ELSE 1000000 END"
WIDTH = "unit * CASE WHEN micros < 200 * unit THEN 5 WHEN micros < 500 * unit THEN 10 ELSE 20 END"
GROUP_BY = f"""
    SELECT CAST(timestamp AS DATE) AS day, publisher, region, device,
        CASE WHEN micros % unit = 0 THEN micros ELSE micros - micros % ({WIDTH}) + 1 END AS bin,
        count(*) AS auctions, avg(micros) AS mean
    FROM (SELECT *, {UNIT} AS unit FROM (SELECT *, {MICROS} AS micros FROM logs))
    WHERE micros >= 0
    GROUP BY ALL"""

COMET = {
    "spark.plugins": "org.apache.spark.CometPlugin",
    "spark.shuffle.manager": "org.apache.spark.sql.comet.execution.shuffle.CometShuffleManager",
    "spark.memory.offHeap.enabled": "true",
    "spark.memory.offHeap.size": "2g",
}


def session() -> SparkSession:
    """Spark as repbid starts it, but without Delta. With Comet if COMET_JAR is set."""
    os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    conf = {
        "spark.master": "local[*]",
        "spark.driver.memory": "2g",
        "spark.driver.defaultJavaOptions": "-XX:+UseParallelGC",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.shuffle.partitions": str(os.cpu_count()),
        "spark.sql.session.timeZone": "UTC",
    }
    if jar := os.environ.get("COMET_JAR"):
        conf |= {**COMET, "spark.driver.extraClassPath": jar}
    return SparkSession.builder.config(map=dict(conf)).getOrCreate()


def ours(spark: SparkSession, folder: Path, kind: str) -> dict[str, object]:
    """Each publisher's arrays are built too, as planning would build them."""
    logs = {"path": str(folder), "format": kind, "segment_by": ["region", "device"]}
    settings = Settings.model_validate(
        {"logs": logs, "contracts": {"path": "none"}, "output": {"path": "none"}}
    )
    publishers = list(
        read_logs(spark, settings, FIRST, STOP, priced_from=FIRST, cache=None).publishers.values()
    )
    arrays = [
        getattr(own, name) for own in publishers for name in ("day", "segment", "low", "high", "auctions")
    ]
    return {
        "cells": sum(len(own.day) for own in publishers),
        "auctions": int(sum(own.auctions.sum() for own in publishers)),
        "digest": hashlib.sha256(np.concatenate(arrays).tobytes()).hexdigest()[:8],
    }


def plain(spark: SparkSession, folder: Path, kind: str) -> dict[str, object]:
    path = str(folder)
    rows = spark.read.parquet(path) if kind == "parquet" else spark.read.csv(path, SCHEMA, header=True)
    rows.createOrReplaceTempView("logs")
    auctions = spark.sql(GROUP_BY).toArrow()["auctions"].to_numpy()
    return {"cells": len(auctions), "auctions": int(auctions.sum())}


def duck(_: None, folder: Path, kind: str) -> dict[str, object]:
    with duckdb.connect() as connection:
        connection.execute("SET enable_progress_bar = false")
        reader = connection.read_parquet if kind == "parquet" else connection.read_csv
        # DuckDB's dates of zoned times are slow, and these are all in UTC.
        naive = "* REPLACE (make_timestamp(epoch_us(timestamp)) AS timestamp)"
        reader(f"{folder}/*").project(naive).create_view("logs")
        auctions = connection.execute(GROUP_BY).to_arrow_table()["auctions"].to_numpy()
    return {"cells": len(auctions), "auctions": int(auctions.sum())}


def operators(spark: SparkSession) -> list[str]:
    """The operators of the last query's final plan, from the result down to the files."""
    store = spark._jsparkSession.sharedState().statusStore()
    plan = store.executionsList().last().physicalPlanDescription().split("== Initial Plan ==")[0]
    return re.findall(r"([A-Z]\w+)(?: parquet| csv)? +\(\d+\)", plan)


def cpu_seconds() -> float:
    me = psutil.Process()
    return sum(sum(process.cpu_times()[:2]) for process in (me, *me.children(True)))


def measure(side: str, folders: list[Path]) -> list[dict[str, object]]:
    spark, results = None if side == "duckdb" else session(), []
    scan = {"repbid": ours, "plain": plain, "duckdb": duck}[side]
    for folder in folders:
        started, used = time.perf_counter(), cpu_seconds()
        found = scan(spark, folder, folder.name.split("-")[0].split(".")[0])
        results.append({**found, "seconds": time.perf_counter() - started, "cpu": cpu_seconds() - used})
    if spark:
        results[-1]["operators"] = operators(spark)
    return results


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1], [Path(name) for name in sys.argv[2:]])))

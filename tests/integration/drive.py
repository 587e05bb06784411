"""Takes steps on one platform, in a process of its own, and writes what came of each as JSON.

    python drive.py STEPS_AS_JSON ANSWERS_FILE

A step is the name of a function below and its arguments. One process takes many steps, to share a JVM.
"""

import contextlib
import io
import json
import sys
from datetime import date
from pathlib import Path

import repbid
from repbid.cli import main

#: A locked session keeps its own options. These are as far as can be from those that a job would choose.
AWKWARD = {
    "spark.sql.session.timeZone": "Pacific/Kiritimati",
    "spark.sql.ansi.enabled": "false",
    "spark.sql.caseSensitive": "true",
    "spark.sql.legacy.timeParserPolicy": "LEGACY",
    "spark.sql.timestampType": "TIMESTAMP_NTZ",
    "spark.sql.sources.partitionOverwriteMode": "dynamic",
    "spark.sql.files.ignoreCorruptFiles": "true",
    "spark.sql.files.ignoreMissingFiles": "true",
    "spark.databricks.delta.properties.defaults.enableTypeWidening": "true",
}

given = {}  #: The session that calls are given, if a step has made one.


def command(*args):
    """A command line's exit status and what it printed."""
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
        try:
            main(args)
        except SystemExit as end:
            return end.code, printed.getvalue()


def call(function, *args):
    """A function of the package."""
    getattr(repbid, function)(*args, **given)


def connect(url):
    from pyspark.sql import SparkSession

    given["spark"] = SparkSession.builder.remote(url).getOrCreate()


def without_delta(options):
    from pyspark.sql import SparkSession

    options = {"spark.master": "local[1]", "spark.ui.enabled": "false", **options}
    if "spark" in given:
        given["spark"].stop()
    given["spark"] = SparkSession.builder.config(map=options).getOrCreate()


def lock():
    """Make the client refuse what Databricks serverless refuses, with the same kind of error."""
    from pyspark.errors import AnalysisException

    def refuse(*args, **keywords):
        raise AnalysisException("[CONFIG_NOT_AVAILABLE] This is not available on a locked session.")

    spark = given["spark"]
    for key, value in AWKWARD.items():
        spark.conf.set(key, value)
    for name in ("get", "set", "unset"):
        setattr(type(spark.conf), name, refuse)
    for name in ("persist", "cache", "unpersist", "checkpoint", "localCheckpoint"):
        setattr(type(spark.range(0)), name, refuse)


def cells(config, **session):
    """All that is read from the sample logs of a format; or why they are refused."""
    from repbid.logs import read_logs
    from repbid.spark import job_session

    settings = repbid.load_settings(config)
    try:
        with job_session((session or given).get("spark")) as spark:
            logs = read_logs(spark, settings, date(2026, 5, 30), date(2026, 6, 3))
    except repbid.RepbidError as error:
        return str(error)
    rows = [
        [name, int(day), c.segments[segment], repr([*c.contracts, None][contract]), *map(float, numbers)]
        for name, c in logs.publishers.items()
        for day, segment, contract, *numbers in zip(
            c.day, c.segment, c.contract, c.low, c.high, c.auctions, strict=True
        )
    ]
    return {"cells": sorted(rows), "rows": logs.rows, "rejects": dict(logs.rejects)}


if __name__ == "__main__":
    answers = [globals()[step](*args) for step, *args in json.loads(sys.argv[1])]
    Path(sys.argv[2]).write_text(json.dumps(answers))

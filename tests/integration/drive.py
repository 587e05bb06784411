"""Takes steps on one platform, in a process of its own, and writes what came of each as JSON.

    python drive.py STEPS_AS_JSON ANSWERS_FILE

A step is the name of a function below and its arguments. One process takes many steps, to share a JVM.
"""

import contextlib
import io
import json
import sys
import traceback
from datetime import date
from pathlib import Path

import repbid
from repbid.cli import main

#: A locked session keeps its own options. These differ from those that a job would choose.
AWKWARD = {
    "spark.sql.session.timeZone": "Pacific/Kiritimati",
    "spark.sql.ansi.enabled": "true",
    "spark.sql.caseSensitive": "true",
    "spark.sql.sources.partitionOverwriteMode": "dynamic",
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


def downloads():
    """The packages that the session asked Maven for."""
    return repbid.spark_session().conf.get("spark.jars.packages", None)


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

    def hide(*args):
        """Spark's client reads some options of its own, and a platform allows those."""
        return get(*args) if sys._getframe(1).f_globals["__name__"].startswith("pyspark") else refuse()

    spark = given["spark"]
    for key, value in AWKWARD.items():
        spark.conf.set(key, value)
    options = type(spark.conf)
    get = options.get
    options.get, options.set, options.unset = hide, refuse, refuse
    for name in ("persist", "cache", "unpersist", "checkpoint", "localCheckpoint"):
        setattr(type(spark.range(0)), name, refuse)


def cells(config, **session):
    """All that is read from the sample logs of a format; or why they are refused."""
    from repbid.logs import read_logs
    from repbid.spark import job_session

    settings, first = repbid.load_settings(config), date(2026, 5, 30)
    try:
        with job_session((session or given).get("spark")) as spark:
            logs = read_logs(spark, settings, first, date(2026, 6, 3), priced_from=first, cache=None)
    except repbid.RepbidError as error:
        return str(error)
    rows = [
        [name, int(day), c.segments[segment], repr([*c.contracts, None][contract]), *map(float, numbers)]
        for name, c in logs.publishers.items()
        for day, segment, contract, *numbers in zip(
            c.day, c.segment, c.contract, c.low, c.high, c.auctions, strict=True
        )
    ]
    hours = [
        [name, int(day), c.segments[segment], int(hour), float(auctions)]
        for name, c in logs.publishers.items()
        for day, segment, hour, auctions in zip(
            c.hourly.day, c.hourly.segment, c.hourly.hour, c.hourly.auctions, strict=True
        )
    ]
    return {"cells": sorted(rows), "hours": sorted(hours), "rows": logs.rows, "rejects": dict(logs.rejects)}


if __name__ == "__main__":
    answers, faults = [], []
    for step, *args in json.loads(sys.argv[1]):
        try:
            answers.append(globals()[step](*args))
        except Exception:  # The later steps may show more.
            faults.append(f"{step} {args}: {traceback.format_exc()[:4000]}")
            answers.append(faults[-1])
        Path(sys.argv[2]).write_text(json.dumps(answers))
    sys.exit("\n".join(faults) or None)

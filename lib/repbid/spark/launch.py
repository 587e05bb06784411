"""Starts Spark on this machine, quietly, and says what to do when it will not start."""

import atexit
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO
from urllib.parse import urlparse
from urllib.request import url2pathname

from pyspark import SparkConf, SparkContext
from pyspark.java_gateway import launch_gateway
from pyspark.sql import SparkSession

from repbid.errors import SetupError
from repbid.progress import log
from repbid.spark.jars import DELTA_CONF, JARS_VARIABLE, delta_package, jar_conf, remember

#: An option that marks a session that repbid started, and which so ends with the job.
OUR_SESSION = "spark.repbid.started"

OLDEST_JAVA = 17
_INSTALL_JAVA = f"Install Java {OLDEST_JAVA} or later, and put it on PATH or set JAVA_HOME to its folder."


def local_session(conf: Mapping[str, str] | None = None) -> SparkSession:
    """Start Spark on this machine's cores. ``conf`` overrides the defaults."""
    java = _find_java()
    os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    cores = str(os.cpu_count() or 1)
    options = {
        **DELTA_CONF,
        **jar_conf(),
        "spark.master": "local[*]",
        "spark.app.name": "repbid",
        "spark.driver.memory": os.environ.get("REPBID_DRIVER_MEMORY", "2g"),
        "spark.driver.maxResultSize": "0",
        "spark.driver.defaultJavaOptions": "-XX:+UseParallelGC",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.shuffle.partitions": cores,
        "spark.databricks.delta.snapshotPartitions": "1",
        **(conf or {}),
    }
    if "spark.sql.warehouse.dir" not in options:
        # Or Spark leaves an empty folder wherever the command was run.
        scratch = tempfile.mkdtemp(prefix="repbid-catalog-")
        atexit.register(shutil.rmtree, scratch, ignore_errors=True)
        options |= {"spark.sql.warehouse.dir": scratch, OUR_SESSION: "true"}
    downloading = "spark.jars.packages" in options
    log.info("Starting Spark and downloading the Delta jars (once)" if downloading else "Starting Spark")
    with _spark_log() as output:
        try:
            _start_jvm(options, output)
            spark = SparkSession.builder.config(map=dict(options)).getOrCreate()
        except Exception as error:
            output.seek(0)
            raise SetupError(_diagnose(java, output.read().decode(errors="replace"), error)) from error
    if options.get("spark.jars.packages") == delta_package():
        uris = (spark.conf.get("spark.jars", "") or "").split(",")
        remember([Path(url2pathname(urlparse(uri).path)) for uri in uris if uri])
    return spark


def _find_java() -> str:
    home = os.environ.get("JAVA_HOME")
    java = shutil.which("java", path=os.path.join(home, "bin") if home else None)
    if java is None:
        where = f"in JAVA_HOME ({home})" if home else "on PATH"
        raise SetupError(f"Spark needs Java, and there is none {where}. {_INSTALL_JAVA}")
    return java


def _spark_log() -> IO[bytes]:
    """Where the JVM's output goes for as long as it lives: a named file on request, else a nameless one."""
    path = os.environ.get("REPBID_SPARK_LOG")
    return open(path, "w+b") if path else tempfile.TemporaryFile()


def _start_jvm(options: Mapping[str, str], output: IO[bytes]) -> None:
    """Do what the session builder would do first, but with the JVM's output sent to ``output``."""
    if SparkContext._gateway is None:
        conf = SparkConf().setAll(list(options.items()))
        gateway = launch_gateway(conf, popen_kwargs={"stdout": output, "stderr": output})
        SparkContext._ensure_initialized(gateway=gateway)


def _diagnose(java: str, output: str, error: Exception) -> str:
    if "unresolved dependency" in output or "download failed" in output:
        return (
            f"The Delta jars ({delta_package()}) could not be downloaded from Maven Central. Set "
            "DEFAULT_ARTIFACT_REPOSITORY to the URL of your Maven mirror, or put the jars in a folder "
            f"and set {JARS_VARIABLE} to it."
        )
    banner = subprocess.run([java, "-version"], capture_output=True, text=True, check=False).stderr
    found = re.search(r'version "(?:1\.)?(\d+)', banner)
    if found is None:
        return f"{java} does not run. {_INSTALL_JAVA}"
    if int(found[1]) < OLDEST_JAVA:
        return f"{java} is Java {found[1]}, too old for Spark. {_INSTALL_JAVA}"
    return f"Spark did not start: {error}\nIts last output was:\n" + "\n".join(output.splitlines()[-15:])

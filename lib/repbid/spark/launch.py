"""Starts Spark on this machine, quietly, and says what to do when it will not start."""

import argparse
import atexit
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO
from urllib.parse import urlparse
from urllib.request import url2pathname

from pyspark.sql import SparkSession

from repbid.errors import SetupError
from repbid.progress import log
from repbid.spark.jars import CLASS_PATH, JARS_VARIABLE, PACKAGES, jar_conf, remember, with_delta

#: An option that marks a session that repbid started, and which so ends with the job.
OUR_SESSION = "spark.repbid.started"

#: The beginnings of the options that must be known before the JVM starts.
_LAUNCH_OPTIONS = (
    "spark.master",
    "spark.driver.",
    "spark.jars",
    "spark.files",
    "spark.submit.",
    "spark.kerberos.",
)

OLDEST_JAVA = 17
_INSTALL_JAVA = f"Install Java {OLDEST_JAVA} or later, and put it on PATH or set JAVA_HOME to its folder."


def local_session(conf: Mapping[str, str] | None = None, packages: Sequence[str] = ()) -> SparkSession:
    """Start Spark on this machine's cores, with Delta and any other Maven ``packages``.

    ``conf`` overrides the defaults.
    """
    java = _find_java()
    options = {
        "spark.master": "local[*]",
        "spark.app.name": "repbid",
        "spark.driver.memory": os.environ.get("REPBID_DRIVER_MEMORY", "2g"),
        "spark.driver.maxResultSize": "4g",
        "spark.driver.defaultJavaOptions": "-XX:+UseParallelGC",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.shuffle.partitions": str(os.cpu_count() or 1),
        "spark.databricks.delta.snapshotPartitions": "1",
        **(conf or {}),
    }
    one_machine = re.fullmatch(r"local(\[.*\])?", options["spark.master"]) is not None
    if one_machine:
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    flags, other_flags = _submit_flags()
    options = _with_jars(with_delta(options), packages, flags, one_machine=one_machine)
    if "spark.sql.warehouse.dir" not in options:
        # Or Spark leaves an empty folder wherever the command was run.
        scratch = tempfile.mkdtemp(prefix="repbid-catalog-")
        atexit.register(shutil.rmtree, scratch, ignore_errors=True)
        options |= {"spark.sql.warehouse.dir": scratch, OUR_SESSION: "true"}
    downloads = options.get(PACKAGES)
    log.info(f"Starting Spark and downloading {downloads} (once)" if downloads else "Starting Spark")
    with _spark_log() as output:
        try:
            launched = _start_jvm(options, other_flags, output)
            spark = SparkSession.builder.config(map=dict(options)).getOrCreate()
        except Exception as error:
            output.seek(0)
            raise SetupError(_diagnose(java, output.read().decode(errors="replace"), error)) from error
    if downloads and launched and spark.conf.get(PACKAGES, None) == downloads:
        _remember_downloads(spark, downloads.split(","))
    return spark


def _submit_flags() -> tuple[argparse.Namespace, list[str]]:
    """The flags in ``PYSPARK_SUBMIT_ARGS`` that would displace our jars, and all the others."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--packages", default="")
    parser.add_argument("--driver-class-path", default="")
    return parser.parse_known_args(shlex.split(os.environ.get("PYSPARK_SUBMIT_ARGS", "pyspark-shell")))


def _with_jars(
    options: dict[str, str], packages: Sequence[str], flags: argparse.Namespace, *, one_machine: bool
) -> dict[str, str]:
    """Join our jars with those that the options and flags name, so that neither displaces the other."""
    named = [*packages, *options.get(PACKAGES, "").split(","), *flags.packages.split(",")]
    ours = jar_conf(list(dict.fromkeys(filter(None, named))), one_machine=one_machine)
    class_path = (flags.driver_class_path, options.get(CLASS_PATH), ours.get(CLASS_PATH))
    others = {key: value for key, value in options.items() if key != PACKAGES}
    return others | ours | {CLASS_PATH: os.pathsep.join(filter(None, class_path))}


def _remember_downloads(spark: SparkSession, packages: list[str]) -> None:
    """Ivy's jars lie in one folder, where each package's is named ``group_artifact-version.jar``."""
    uris = (spark.conf.get("spark.jars", "") or "").split(",")
    jars = [Path(url2pathname(urlparse(uri).path)) for uri in uris if uri]
    first = "{}_{}-{}.jar".format(*packages[0].split(":"))
    if folder := next((jar.parent for jar in jars if jar.name == first), None):
        remember(packages, [jar for jar in jars if jar.parent == folder])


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


def _start_jvm(options: Mapping[str, str], flags: list[str], output: IO[bytes]) -> bool:
    """Do what the session builder would do first, but with the JVM's output sent to ``output``.

    Returns False if this process has a JVM already.
    """
    from pyspark import SparkConf, SparkContext  # A Connect-only pyspark has none of these.
    from pyspark.java_gateway import launch_gateway

    if SparkContext._gateway is not None:
        return False
    # These go on the JVM's command line, which other users can read. Storage keys wait for the builder.
    at_launch = [(key, value) for key, value in options.items() if key.startswith(_LAUNCH_OPTIONS) and value]
    given = os.environ.get("PYSPARK_SUBMIT_ARGS")
    try:
        if given is not None:
            os.environ["PYSPARK_SUBMIT_ARGS"] = shlex.join(flags)
        pipes = {"stdout": output, "stderr": output}
        gateway = launch_gateway(SparkConf().setAll(at_launch), popen_kwargs=pipes)
    finally:
        if given is not None:
            os.environ["PYSPARK_SUBMIT_ARGS"] = given
    SparkContext._ensure_initialized(gateway=gateway)
    return True


def _diagnose(java: str, output: str, error: Exception) -> str:
    if found := re.search(r"(?:unresolved dependency|download failed): ([^#\s]+)#([^;]+);([^:!\s]+)", output):
        return (
            f"{':'.join(found.groups())} could not be downloaded from Maven Central. If it is one of "
            "spark.packages, check its name. Otherwise set DEFAULT_ARTIFACT_REPOSITORY to the URL of your "
            f"Maven mirror, or put the jars in a folder and set {JARS_VARIABLE} to it."
        )
    banner = subprocess.run([java, "-version"], capture_output=True, text=True, check=False).stderr
    found = re.search(r'version "(?:1\.)?(\d+)', banner)
    if found is None:
        return f"{java} does not run. {_INSTALL_JAVA}"
    if int(found[1]) < OLDEST_JAVA:
        return f"{java} is Java {found[1]}, too old for Spark. {_INSTALL_JAVA}"
    return f"Spark did not start: {error}\nIts last output was:\n" + "\n".join(output.splitlines()[-15:])

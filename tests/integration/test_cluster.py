"""The documented spark-submit line, on a standalone master with two workers on loopback."""

import json
import shutil
import signal
import socket
import subprocess
import time
from contextlib import suppress
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import psutil
import pyspark
import pytest

from repbid.spark.jars import delta_package
from tests.world import DAY

ROOT = Path(__file__).parents[2]
SPARK_BIN = Path(pyspark.__file__).parent / "bin"


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)


def kill_tree(process):
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(process.pid)
        for member in (parent, *parent.children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                member.send_signal(signal.SIGKILL)
    process.wait()


@pytest.fixture
def cluster(tmp_path, bare_python, quick_environment):
    """Gives a function that starts one of Spark's programs, the master's URL, and the two workers."""
    environment = quick_environment | {
        "SPARK_HOME": str(SPARK_BIN.parent),
        "SPARK_LOCAL_IP": "127.0.0.1",
        "SPARK_LOCAL_DIRS": str(tmp_path),
        "PYSPARK_PYTHON": str(bare_python),
    }
    processes = []

    def start(name, program, *args):
        with open(tmp_path / f"{name}.log", "w") as log:
            command = [SPARK_BIN / program, *map(str, args)]
            processes.append(subprocess.Popen(command, env=environment, cwd=tmp_path, stdout=log, stderr=log))
        return processes[-1]

    def alive_workers():
        with (
            suppress(OSError, ValueError),
            build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{web}/json/") as page,
        ):
            return json.load(page)["aliveworkers"]

    port, web = free_port(), free_port()
    url, deploy = f"spark://127.0.0.1:{port}", "org.apache.spark.deploy"
    try:
        start(
            "master",
            "spark-class",
            f"{deploy}.master.Master",
            "-h",
            "127.0.0.1",
            "-p",
            port,
            "--webui-port",
            web,
        )
        wait_for(lambda: alive_workers() == 0)
        size = "-h", "127.0.0.1", "--webui-port", 0, "--cores", 1, "--memory", "1g"
        workers = {
            tmp_path / name: start(
                name, "spark-class", f"{deploy}.worker.Worker", *size, "-d", tmp_path / name, url
            )
            for name in ("worker1", "worker2")
        }
        wait_for(lambda: alive_workers() == 2)
        yield start, url, workers
    finally:
        for process in processes:
            kill_tree(process)


def test_a_worker_dies_in_mid_run_and_the_plan_is_the_same(first_run, wheel, world, cluster, tmp_path):
    start, url, workers = cluster
    world.write_settings(run={"solve_on": "executors", "workers": 2})
    package = shutil.copy(wheel, tmp_path / "repbid.zip")
    flags = "--master", url, "--packages", delta_package(), "--py-files", package
    tuning = (
        "--conf",
        "spark.executor.extraJavaOptions=-XX:TieredStopAtLevel=1",
        "--conf",
        "spark.ui.enabled=false",
        "--conf",
        "spark.sql.shuffle.partitions=4",
    )
    job = ROOT / "jobs" / "daily.py", "--config", world.config, "--date", DAY, "--json", "summary.json"
    submit = start("submit", "spark-submit", *flags, *tuning, *job)

    def busy_workers():
        logs = {folder: "".join(f.read_text() for f in folder.glob("*/*/stderr")) for folder in workers}
        return [
            folder for folder, log in logs.items() if log.count("Running task") > log.count("Finished task")
        ]

    victims = []
    wait_for(lambda: victims.extend(busy_workers()) or victims or submit.poll() is not None)
    assert submit.poll() is None, (tmp_path / "submit.log").read_text()
    kill_tree(workers[victims[0]])
    status = submit.wait(400)

    output = (tmp_path / "submit.log").read_text()
    assert status == 0, output
    assert "Lost executor" in output
    assert json.loads((tmp_path / "summary.json").read_text())["outcome"] == "done"
    assert world.plan() == first_run[0].plan()

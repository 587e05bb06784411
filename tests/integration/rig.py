"""Real servers on loopback: S3 (seaweedfs) and Spark Connect."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pyspark
from pyarrow import fs

from repbid.spark.jars import DELTA_CONF, delta_package, hadoop_package

KEY, SECRET, REGION = "tester", "not-a-real-secret", "us-east-1"


def free_ports(count):
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [probe.getsockname()[1] for probe in probes]


@contextmanager
def serving(command, log, ready, environment=None, seconds=300):
    """Run a server for a block, which begins once ``ready()`` is true and raises no ``OSError``."""
    with open(log, "w") as output:
        process = subprocess.Popen(
            list(map(str, command)),
            cwd=log.parent,
            env=environment,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    try:
        deadline = time.monotonic() + seconds
        while True:
            with suppress(OSError):
                if ready():
                    break
            assert process.poll() is None, log.read_text()[-3000:]
            assert time.monotonic() < deadline, log.read_text()[-3000:]
            time.sleep(0.2)
        yield
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def s3_package():
    return hadoop_package("hadoop-aws")


@dataclass(frozen=True)
class S3:
    port: int
    metrics_port: int

    @property
    def endpoint(self):
        return f"http://127.0.0.1:{self.port}"

    @property
    def storage_options(self):
        """For deltalake."""
        return {
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_REGION": REGION,
            "AWS_ACCESS_KEY_ID": KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_ALLOW_HTTP": "true",
        }

    @property
    def spark_options(self):
        options = {
            "endpoint": self.endpoint,
            "endpoint.region": REGION,
            "path.style.access": "true",
            "connection.ssl.enabled": "false",
            "aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
            "access.key": KEY,
            "secret.key": SECRET,
        }
        return {f"spark.hadoop.fs.s3a.{key}": value for key, value in options.items()}

    @property
    def files(self):
        """An Arrow file system, whose paths begin with the bucket."""
        return fs.S3FileSystem(
            access_key=KEY,
            secret_key=SECRET,
            region=REGION,
            endpoint_override=self.endpoint,
            allow_bucket_creation=True,
        )

    def upload(self, folder, place):
        """Copy the files under a local folder to ``bucket/prefix``."""
        files = self.files
        files.create_dir(place.partition("/")[0])
        for path in filter(Path.is_file, Path(folder).rglob("*")):
            with files.open_output_stream(f"{place}/{path.relative_to(folder)}", compression=None) as stream:
                stream.write(path.read_bytes())

    def read(self, place):
        with self.files.open_input_stream(place, compression=None) as stream:
            return stream.read()

    def requests(self):
        """The requests so far, by kind: LIST, GET (which includes HEAD), PUT and so on."""
        with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{self.metrics_port}/metrics") as page:
            lines = re.findall(
                r'^SeaweedFS_s3_request_total{.*type="(\w+)".*} (\S+)', page.read().decode(), re.M
            )
        counts = Counter()
        for kind, number in lines:
            counts[kind] += int(float(number))
        return counts


@contextmanager
def s3_server(folder):
    """For the block, this process and its children know of no other S3, and of no other credentials."""
    folder.mkdir(parents=True, exist_ok=True)
    identity = {
        "name": KEY,
        "credentials": [{"accessKey": KEY, "secretKey": SECRET}],
        "actions": ["Admin", "Read", "Write", "List"],
    }
    (folder / "s3.json").write_text(json.dumps({"identities": [identity]}))
    names = [f"{part}.port{kind}" for part in ("s3", "master", "volume", "filer") for kind in ("", ".grpc")]
    ports = dict(zip([*names, "metricsPort"], free_ports(len(names) + 1), strict=True))
    s3 = S3(ports["s3.port"], ports["metricsPort"])
    flags = ports | {
        **dict.fromkeys(("ip", "ip.bind", "s3.ip.bind", "metricsIp"), "127.0.0.1"),
        "dir": folder,
        "master.telemetry": "false",
        "master.volumeSizeLimitMB": 64,
        "volume.max": 100,
        "volume.minFreeSpace": 0,
        "s3.port.iceberg": 0,
        "s3.config": folder / "s3.json",
    }

    def takes_a_file():
        socket.create_connection(("127.0.0.1", s3.port)).close()
        s3.files.create_dir("ready")
        with s3.files.open_output_stream("ready/ready") as stream:
            stream.write(b"ready" * 1000)
        return s3.read("ready/ready") == b"ready" * 1000

    before = {key: os.environ.pop(key) for key in list(os.environ) if key.startswith("AWS_")}
    ours = s3.storage_options | {"AWS_EC2_METADATA_DISABLED": "true"}
    os.environ.update(ours)
    command = ["weed", "server", "-s3", *(f"-{name}={value}" for name, value in flags.items())]
    plain = {key: value for key, value in os.environ.items() if key not in s3.storage_options}
    try:
        with serving(command, folder / "weed.log", takes_a_file, plain):
            yield s3
    finally:
        for key in ours:
            del os.environ[key]
        os.environ.update(before)


@contextmanager
def connect_server(folder, options=None, packages=()):
    """Gives the URL of a Connect server with Delta. Its catalog's tables go under ``folder / "catalog"``."""
    folder.mkdir(parents=True, exist_ok=True)
    (port,) = free_ports(1)
    home, log = Path(pyspark.__file__).parent, folder / "connect.log"
    options = DELTA_CONF | {
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.connect.grpc.binding.port": port,
        "spark.sql.warehouse.dir": folder / "catalog",
        "spark.sql.shuffle.partitions": 2,
        "spark.databricks.delta.snapshotPartitions": 1,
        "spark.driver.memory": "2g",
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=512m",
        "spark.ui.enabled": "false",
        **(options or {}),
    }
    command = [
        home / "bin" / "spark-submit",
        *("--class", "org.apache.spark.sql.connect.service.SparkConnectServer", "--master", "local[2]"),
        *("--packages", ",".join([delta_package(), *packages])),
        *(part for key, value in options.items() for part in ("--conf", f"{key}={value}")),
        "spark-internal",
    ]
    environment = os.environ | {
        "SPARK_HOME": str(home),
        "SPARK_LOCAL_IP": "127.0.0.1",
        "PYSPARK_PYTHON": sys.executable,
    }
    with serving(
        command, log, lambda: not socket.create_connection(("127.0.0.1", port)).close(), environment
    ):
        yield f"sc://127.0.0.1:{port}"

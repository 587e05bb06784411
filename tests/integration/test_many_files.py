"""What many log files cost: in requests to S3, and in jobs and bytes over Spark Connect."""

import gzip
import json
import random
import time
import uuid
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pandas as pd
from pyspark.sql import SparkSession

from repbid.errors import InputError
from repbid.logs.fields import wanted_columns
from repbid.logs.files.dataset import LogDataset
from repbid.logs.files.listing import SMALL_FILE
from repbid.logs.formats import format_of
from repbid.spark import local_session
from repbid.store.delta import Warehouse
from tests.integration.rig import connect_server, s3_package
from tests.logs.support import HEADER, csv_text, everything, random_rows, read, settings_for, write

FILES = 100


def in_new_process(function, *args):
    """A process has one JVM, and one kind of session."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def save(path, seed, count, drop=()):
    """Prices are in cents: a heavy price that is not round would cost a second scan."""
    rows = [(*row[:3], row[3] and round(row[3] % 10, 2)) for row in random_rows(seed, count, 1 + seed % 3)]
    noise = random.Random(seed)  # Ids keep a long file large when it is compressed.
    rows, header = [(*row, noise.randbytes(8).hex()) for row in rows], (*HEADER, "id")
    if path.suffix == ".parquet":
        table = pd.DataFrame(rows, columns=header).astype({"price": float}).drop(columns=list(drop))
        return write(path, table.to_parquet(compression=None))
    text = f"Export {seed}\n{csv_text(rows, header)}"
    return write(path, gzip.compress(text.encode()) if path.suffix == ".gz" else text)


def read_from_s3(s3, folder):
    """The cells and requests of a cold read and a cached one of CSV, and of an uncached one of Parquet."""
    spark, found = local_session(s3.spark_options, packages=[s3_package()]), []
    warehouse = Warehouse(spark, settings_for(folder / "csv").output)
    for form, cache in (("csv", "always"), ("csv", "always"), ("parquet", "never")):
        before = s3.requests()
        logs = read(spark, f"s3a://many/{form}", format=form, cache=cache, warehouse=warehouse)
        found.append((everything(logs), s3.requests() - before))
    return found


def test_requests_to_s3(spark, s3, tmp_path):
    for form in ("csv", "parquet"):
        for seed in range(FILES):
            save(tmp_path / form / f"day{seed % 3}" / f"{seed}.{form}", seed, 5)
        write(tmp_path / form / f"copy.{form}", (tmp_path / form / "day0" / f"0.{form}").read_bytes())
        s3.upload(tmp_path / form, f"many/{form}")
    cells, (cold, cached, parquet) = zip(*in_new_process(read_from_s3, s3, tmp_path), strict=True)
    print("Requests:", cold, cached, parquet)
    assert list(cells) == [everything(read(spark, tmp_path / "csv"))] * 3
    assert cached.total() <= 3  # To see that the path is a folder, and to list it.
    assert max(cold.total(), parquet.total()) <= 4 * FILES


def over_connect(url, folder, events):
    """For each folder: the jobs that sniffing takes, the bytes that they read, and the cells or the error."""

    def work_so_far():
        """The server writes its events late. They come in order, so a marked job shows that all are there."""
        mark = f"mark{uuid.uuid4().hex}"
        spark.range(0, 1, 1, 1).toDF(mark).collect()
        for _ in range(300):
            text = "".join(path.read_text() for path in events.glob("[!.]*"))
            lines = [json.loads(line) for line in text.split("\n")[:-1]]
            starts, ends = (
                sum(e["Event"] == f"SparkListenerJob{end}" for e in lines) for end in ("Start", "End")
            )
            if starts == ends and "SparkListenerJobEnd" in text[: text.rfind("\n")].partition(mark)[2]:
                return starts, sum(
                    e["Task Metrics"]["Input Metrics"]["Bytes Read"] for e in lines if "Task Metrics" in e
                )
            time.sleep(0.1)
        raise TimeoutError("the server's event log stays behind")

    spark, found = SparkSession.builder.remote(url).getOrCreate(), {}
    for name in ("small-csv", "large-csv", "large-parquet", "lacking-parquet", "missing-csv"):
        path, form = f"file://{folder}/{name}", name.partition("-")[2]
        logs = settings_for(path, format=form).logs
        try:
            dataset, before = LogDataset.open(spark, logs, least_bytes=0), work_so_far()
            dataset.groups(
                dataset.files, format_of(logs).sniff, wanted_columns(logs, format_of(logs).defaults)
            )
            jobs, size = (now - then for now, then in zip(work_so_far(), before, strict=True))
            jobs -= 1  # The marked one.
            found[name] = jobs, size / dataset.size, everything(read(spark, path, format=form))
        except InputError as error:
            found[name] = str(error)
    return found


def test_peeks_over_connect(spark, tmp_path):
    for seed in range(40):
        save(tmp_path / "small-csv" / f"{seed}.csv", seed, 5)
    for seed in range(4):
        save(tmp_path / "large-csv" / f"{seed}.csv{'.gz' * (seed % 2)}", seed, 60_000)
        save(tmp_path / "large-parquet" / f"{seed}.parquet", seed, 60_000)
    write(tmp_path / "large-csv" / "copy.csv", (tmp_path / "large-csv" / "0.csv").read_bytes())
    save(tmp_path / "lacking-parquet" / "whole.parquet", 0, 60_000)
    save(tmp_path / "lacking-parquet" / "no-region.parquet", 1, 60_000, drop=["region"])
    assert min(path.stat().st_size for path in tmp_path.glob("la*/*")) > SMALL_FILE
    (events := tmp_path / "events").mkdir()
    log = {"enabled": "true", "dir": f"file://{events}", "compress": "false", "rolling.enabled": "false"}
    with connect_server(tmp_path / "server", {f"spark.eventLog.{k}": v for k, v in log.items()}) as url:
        found = in_new_process(over_connect, url, tmp_path, events)
    print({name: result[:2] for name, result in found.items()})
    for name, most_jobs in {"small-csv": 1, "large-csv": 1, "large-parquet": 2}.items():
        jobs, _, cells = found[name]
        assert 0 < jobs <= most_jobs
        assert cells == everything(read(spark, tmp_path / name, format=name.partition("-")[2]))
    assert 0 < found["large-csv"][1] < 0.25
    assert found["large-parquet"][1] < 0.5
    assert "no-region.parquet has no column 'region'" in found["lacking-parquet"]
    assert "missing-csv matches no file. Correct logs.path" in found["missing-csv"]

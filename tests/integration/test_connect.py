"""Spark Connect, against a server that has no plugin for Delta's Python API."""

import socket

import pytest

from repbid.serving import load
from tests.integration.platforms import (
    DAYS,
    FORMATS,
    assert_done,
    assert_same_plan,
    assert_short,
    commands,
    drive,
)
from tests.integration.rig import connect_server, s3_package


@pytest.fixture(scope="module")
def server(s3, tmp_path_factory):
    folder = tmp_path_factory.mktemp("connect")
    with connect_server(folder, s3.spark_options, [s3_package()]) as url:
        yield url, folder / "catalog"


def test_the_commands_use_spark_remote_with_paths(server, s3, world, reference):
    s3.upload(world.folder, "connect/in")
    inputs = {"logs": {"path": "s3a://connect/in/logs/*.csv", "segment_by": ["region"]}}
    world.write_settings(**inputs, contracts={"path": "s3a://connect/in/contracts.csv"})
    lost = world.folder / "lost.toml"
    lost.write_text(world.config.read_text().replace("in/logs", "in/lost"))
    steps = [
        *commands(world.config, "report.html"),
        commands(lost, "")[0],
        commands(world.config, "s3a://connect/report.html")[2],
        commands(world.config, "", "--json", "s3a://connect/run.json")[0],
    ]
    # With no Java to be found, nothing can fall back on local Spark.
    *done, missing, report, summary = drive(world.folder, steps, SPARK_REMOTE=server[0], JAVA_HOME="/absent")

    assert_done(done)
    assert_same_plan(world.warehouse, reference)
    assert "too big" in (world.folder / "report.html").read_text(encoding="utf-8")
    assert_short(missing, 2, "s3a://connect/in/lost", "logs.path")
    assert_short(report, 2, "over Spark Connect")
    assert_short(summary, 2, "over Spark Connect")
    assert not (world.folder / "s3a:").exists()


def test_a_server_that_is_down(world):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"sc://127.0.0.1:{deaf.getsockname()[1]}"
        (answer,) = drive(world.folder, commands(world.config, "")[:1], SPARK_REMOTE=url)
    assert_short(answer, 1, f"{url} did not answer")


def test_a_locked_session_with_catalog_tables(server, world, reference, reference_cells):
    url, catalog = server
    world.write_settings(output={"database": "plans_of_ours"})
    steps = [
        ["connect", url],
        ["lock"],
        ["call", "run", world.config, DAYS[0]],
        ["call", "backfill", world.config, DAYS[1], DAYS[1]],
        ["call", "report", world.config, DAYS[0], "report.html"],
        *(["cells", config] for config in FORMATS),
    ]
    answers = drive(world.folder, steps)

    assert_same_plan(catalog / "plans_of_ours.db", reference)
    assert not load(catalog / "plans_of_ours.db", DAYS[1]).stale
    assert "too big" in (world.folder / "report.html").read_text(encoding="utf-8")
    assert dict(zip(reference_cells, answers[5:], strict=True)) == reference_cells

"""A URI is never taken for a local path, and a demo that loses a publisher says so."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

import repbid
from repbid.cli import show
from repbid.demo.tour import Demo
from repbid.job.result import RunResult
from tests.world import DAY


@pytest.mark.parametrize("command", ["demo", "experiments"])
def test_a_folder_at_a_uri_is_refused(cli, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, _, errors = cli(command, "--output", "s3a://bucket/demo")
    assert (status, "Name a local folder" in errors, list(tmp_path.iterdir())) == (2, True, [])


def test_a_uri_that_a_path_has_mangled_is_refused(world):
    with pytest.raises(repbid.InputError, match="Give it as text"):
        repbid.report(world.config, DAY, Path("s3a://bucket/report.html"))


def test_a_file_uri_is_written_without_spark(cli, world, tmp_path):
    assert cli("check", "--config", world.config, "--json", f"file://{tmp_path}/s.json")[0] == 0
    assert json.loads((tmp_path / "s.json").read_text())["outcome"] == "done"


def test_a_demo_that_loses_a_publisher_does_not_exit_0(cli, tmp_path, monkeypatch):
    run = replace(RunResult(DAY, "id"), outcome="partial", failures={"news": "It has no plan."})
    monkeypatch.setattr("repbid.demo.run_demo", lambda folder: Demo(folder, run, run.plans, folder))
    monkeypatch.setattr(show, "demo", lambda *args: None)
    assert cli("demo", "--output", tmp_path)[0] == 3

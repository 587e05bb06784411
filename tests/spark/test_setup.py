"""Each case is a process of its own, because a JVM starts only once in one."""

import os
import subprocess
import sys

import pytest

from repbid.spark.jars import delta_package
from tests.world import DAY


def run_with(world, **environment):
    command = [sys.executable, "-m", "repbid", "run", "--config", world.config, "--date", str(DAY)]
    inherited = {key: value for key, value in os.environ.items() if key not in ("JAVA_HOME", "REPBID_JARS")}
    ended = subprocess.run(command, env=inherited | environment, capture_output=True, text=True, check=False)
    assert ended.returncode == 1, ended.stderr
    assert "Traceback" not in ended.stderr
    assert not world.warehouse.exists()
    return ended.stderr


def test_no_java(world, tmp_path):
    assert "Install Java 17" in run_with(world, PATH=str(tmp_path))


def test_java_too_old(world, tmp_path):
    java = tmp_path / "bin" / "java"
    java.parent.mkdir()
    java.write_text("#!/bin/sh\necho 'openjdk version \"1.8.0_392\"' >&2\nexit 1\n")
    java.chmod(0o755)
    assert "is Java 8, too old" in run_with(world, JAVA_HOME=str(tmp_path))


def test_a_jar_folder_without_delta(world, tmp_path):
    assert f"Put {delta_package()}" in run_with(world, REPBID_JARS=str(tmp_path))


@pytest.mark.spark
def test_a_repository_without_delta(world, tmp_path):
    errors = run_with(
        world,
        XDG_CACHE_HOME=str(tmp_path),
        DEFAULT_ARTIFACT_REPOSITORY=tmp_path.as_uri(),
        JAVA_TOOL_OPTIONS=f"-Duser.home={tmp_path}",
        **({"JAVA_HOME": os.environ["JAVA_HOME"]} if "JAVA_HOME" in os.environ else {}),
    )
    assert "could not be downloaded" in errors
    assert "REPBID_JARS" in errors

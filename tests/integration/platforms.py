"""What the tests of each platform share: its Python, the three commands, and the plan to match."""

import json
import os
import subprocess
import sys
from datetime import timedelta
from pathlib import Path

import pytest

from tests.conftest import QUICK_JVM, ROOT
from tests.world import DAY, DAY_TABLES, read_table

DAYS = DAY, DAY + timedelta(1)
FORMATS = sorted((ROOT / "conf" / "formats").glob("*.toml"))

#: Environments are kept between runs, since each holds a Spark of its own.
HOME = Path(os.environ.get("REPBID_INTEGRATION_HOME") or ROOT / ".venv" / "integration")


def succeed(*command, **keywords):
    ended = subprocess.run(list(map(str, command)), capture_output=True, text=True, **keywords)
    assert ended.returncode == 0, ended.stdout[-3000:] + ended.stderr[-6000:]
    return ended.stdout


def clean_environment():
    """Without the paths of this checkout and its Spark, so that a test runs only what it installed."""
    ours = "PYTHONPATH", "PYSPARK_PYTHON", "SPARK_HOME"
    return {key: value for key, value in os.environ.items() if key not in ours}


def uv(*args):
    return succeed(sys.executable, "-m", "uv", "--system-certs", *args, env=clean_environment())


def environment(name, *install):
    """The Python of a virtual environment, after ``uv pip install`` with these arguments."""
    python = HOME / name / "bin" / "python"
    uv("venv", "--allow-existing", "--python", sys.executable, HOME / name)
    uv("pip", "install", "--python", python, *install)
    return python


def installed(python):
    """The version of each package in an environment."""
    listed = json.loads(uv("pip", "list", "--python", python, "--format", "json"))
    return {package["name"].lower().replace("_", "-"): package["version"] for package in listed}


def drive(folder, steps, python=None, **variables):
    """Take the steps of drive.py in ``folder``, and return their answers."""
    answers = folder / "answers.json"
    inherited = clean_environment() if python else os.environ
    script = python or sys.executable, Path(__file__).with_name("drive.py")
    variables = inherited | {"SPARK_SUBMIT_OPTS": QUICK_JVM, "SPARK_LOCAL_IP": "127.0.0.1"} | variables
    succeed(*script, json.dumps(steps, default=str), answers, cwd=folder, env=variables, timeout=600)
    return json.loads(answers.read_text())


def commands(config, report, *run_flags):
    """The steps that run the first day, backfill the second, and report on the first."""
    return [
        ["command", "run", "--config", config, "--date", DAYS[0], *run_flags],
        ["command", "backfill", "--config", config, "--start", DAYS[1], "--end", DAYS[1]],
        ["command", "report", "--config", config, "--date", DAYS[0], "--output", report],
    ]


def assert_done(answers):
    for status, printed in answers:
        assert status == 0, printed


def assert_short(answer, status, *phrases):
    """A failure is told in a few lines, with no trace."""
    told = " ".join(answer[1].split())
    assert (answer[0], [phrase for phrase in phrases if phrase not in told]) == (status, []), answer[1]
    assert len(answer[1].splitlines()) <= 10, answer[1]
    assert len(told) < 1200, answer[1]


def assert_same_plan(tables, reference, tolerance=0.0):
    """Both days of all four tables under ``tables``, a folder or URI, are as local Spark wrote them."""
    for name in DAY_TABLES:
        found, wanted = (_values(f"{place}/{name}") for place in (tables, reference.warehouse))
        assert len(found) == len(wanted) > 0, name
        for row, wanted_row in zip(found, wanted, strict=True):
            for column, value in wanted_row.items():
                first = value[0] if isinstance(value, list) and value else value
                if isinstance(first, float):
                    value = pytest.approx(value, rel=tolerance, abs=tolerance, nan_ok=True)
                assert row[column] == value, (name, column)


def _values(place):
    rows = read_table(place).drop_columns("run_id").to_pylist()
    keys = "plan_date", "publisher", "segment", "contract_id", "minutes"
    return sorted(rows, key=lambda row: [str(row.get(key)) for key in keys])

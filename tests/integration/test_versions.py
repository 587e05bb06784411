"""The oldest Spark, and the oldest libraries, plan as the newest do."""

import re
import sys
import tomllib

from packaging.requirements import Requirement
from packaging.version import Version

from tests.conftest import ROOT
from tests.integration.platforms import (
    FORMATS,
    assert_done,
    assert_same_plan,
    clean_environment,
    commands,
    drive,
    environment,
    installed,
    succeed,
)
from tests.server.rig import Process, configure
from tests.serving.rows import row, store

SPARK_3 = "3.5.4"  # As in AWS Glue 5.0.
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
DEPENDENCIES = PROJECT["dependencies"] + PROJECT["optional-dependencies"]["serve"]
LIBRARIES = [Requirement(line) for line in DEPENDENCIES if not line.startswith("pyspark")]


def pip_install(python, wheel):
    """With pip itself, whose choice of versions is under test."""
    pip = sys.executable, "-m", "pip", "--python", python
    succeed(*pip, "uninstall", "--yes", "repbid", env=clean_environment())
    succeed(*pip, "install", "--no-compile", wheel, env=clean_environment())


def test_spark_3_5_with_delta_3_3(wheel, world, reference, reference_cells, tmp_path):
    pins = tmp_path / "pins.txt"
    pins.write_text(re.sub(r"(?m)^(pyspark|py4j)==.*$", "", (ROOT / "constraints.txt").read_text()))
    python = environment("spark-3.5", f"pyspark=={SPARK_3}", *LIBRARIES, "--constraint", pins)
    pip_install(python, wheel)
    assert installed(python)["pyspark"] == SPARK_3

    world.write_settings(run={"solve_on": "executors"})
    steps = commands(world.config, "report.html") + [["cells", config] for config in FORMATS]
    answers = drive(world.folder, steps, python)
    assert_done(answers[:3])
    assert_same_plan(world.warehouse, reference)
    assert "too big" in (world.folder / "report.html").read_text(encoding="utf-8")
    assert dict(zip(reference_cells, answers[3:], strict=True)) == reference_cells


def test_spark_4_0_0_with_the_lowest_version_of_every_library(wheel, world, reference, tmp_path):
    floors = {r.name: next(s.version for s in r.specifier if s.operator == ">=") for r in LIBRARIES}
    floors["pyspark"] = "4.0.0"
    python = environment("lowest", *(f"{name}=={version}" for name, version in floors.items()))
    pip_install(python, wheel)
    found = installed(python)
    assert {name: Version(found[name]) for name in floors} == {n: Version(v) for n, v in floors.items()}

    with Process(configure(store(tmp_path, row())), ("env", "-i", python.with_name("repbid"))) as server:
        assert server.notify(server.ready().bid()) == 204

    steps = [*commands(world.config, "report.html"), ["command", "demo"], ["command", "run", "--help"]]
    assert_done(drive(world.folder, steps, python))
    # Another NumPy or SciPy rounds differently, and the solver stops at a tolerance.
    assert_same_plan(world.warehouse, reference, tolerance=1e-5)
    assert "too big" in (world.folder / "report.html").read_text(encoding="utf-8")

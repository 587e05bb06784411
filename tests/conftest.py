"""One lazy Spark session for the whole suite, and the optional real data."""

import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from hypothesis import settings

import repbid
from repbid.cli import main
from repbid.spark import local_session
from repbid.spark.jars import jar_conf
from tests.world import DAY, World

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=100)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]
REAL_DATA = ROOT.parent / "shared" / "data"

#: Short runs end before the optimizing compiler pays for itself.
QUICK_JVM = "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=512m"


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Download the Delta jars before the workers start. Two downloads at once spoil Ivy's cache."""
    if "spark.jars.packages" in jar_conf():
        subprocess.run(
            [sys.executable, "-c", "import repbid.spark as s; s.local_session().stop()"], check=True
        )


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "spark" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.spark)


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    session = local_session(
        {
            "spark.sql.shuffle.partitions": "1",
            "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("catalog")),
            "spark.driver.extraJavaOptions": QUICK_JVM,
        }
    )
    yield session
    session.stop()


@pytest.fixture(scope="session")
def real_data():
    if not REAL_DATA.is_dir():
        pytest.skip("the real data sets state no licence, so they are read from ../shared/data; it is absent")
    return REAL_DATA


@pytest.fixture
def world(tmp_path):
    """Logs, contracts and settings, with nothing planned yet."""
    return World.make(tmp_path / "world")


@pytest.fixture(scope="session")
def first_run(spark, tmp_path_factory):
    """A world with one day published, and that run's result. Tests must not change it."""
    world = World.make(tmp_path_factory.mktemp("published") / "world")
    return world, repbid.run(world.config, DAY, spark=spark)


@pytest.fixture
def published(first_run, tmp_path):
    """A copy of that world, free to change."""
    return first_run[0].copy(tmp_path / "world")


@pytest.fixture
def cli(capsys):
    """Runs a command line in this process, and gives its exit status, output and errors."""

    def call(*args):
        with pytest.raises(SystemExit) as exit:
            main([str(arg) for arg in args])
        return exit.value.code, *capsys.readouterr()

    return call


@pytest.fixture(scope="session")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    (path,) = folder.glob("*.whl")
    return path


@pytest.fixture
def bare_python(tmp_path):
    """A Python with repbid's dependencies but not repbid, which runs only the package given to it."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv"], check=True)
    (packages,) = (tmp_path / "venv").glob("lib/python*/site-packages")
    # A folder that a .pth file adds has its own .pth files ignored, and the editable install is one of those.
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    python = tmp_path / "venv" / "bin" / "python"
    assert subprocess.run([python, "-c", "import repbid"], capture_output=True, cwd=tmp_path).returncode == 1
    return python


@pytest.fixture(scope="session")
def quick_environment():
    """For a process with a JVM of its own."""
    return os.environ | {"SPARK_SUBMIT_OPTS": QUICK_JVM, "SPARK_DAEMON_JAVA_OPTS": QUICK_JVM}

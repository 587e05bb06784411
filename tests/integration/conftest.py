"""Fixtures of ``./dev integration``."""

import pytest

import repbid
from tests.integration.drive import cells
from tests.integration.platforms import DAYS, FORMATS
from tests.integration.rig import s3_server


@pytest.fixture(scope="session")
def reference(spark, first_run, tmp_path_factory):
    """A world in which local Spark has planned both days."""
    world = first_run[0].copy(tmp_path_factory.mktemp("reference") / "world")
    repbid.backfill(world.config, DAYS[1], DAYS[1], spark=spark)
    return world


@pytest.fixture(scope="session")
def reference_cells(spark):
    """What local Spark reads from each format's sample."""
    read = {config.stem: cells(config, spark=spark) for config in FORMATS}
    assert all(isinstance(found, dict) and found["cells"] for found in read.values()), read
    return read


@pytest.fixture(scope="session")
def s3(tmp_path_factory):
    with s3_server(tmp_path_factory.mktemp("s3")) as server:
        yield server

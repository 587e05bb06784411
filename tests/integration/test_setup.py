"""Faults of the set-up, each of which needs a JVM of its own."""

from repbid.spark.jars import DELTA_CONF, delta_package
from tests.integration.platforms import assert_short, commands, drive
from tests.integration.rig import s3_package

SMALL_PACKAGE = "com.google.code.findbugs:jsr305:3.0.2"


def test_spark_without_delta(world):
    run = commands(world.config, "")[0]
    steps = [["without_delta", {}], run, ["without_delta", DELTA_CONF], run]
    for answer in drive(world.folder, steps)[1::2]:
        assert_short(answer, 1, "cannot use Delta", f"--packages {delta_package()}")
    assert not world.warehouse.exists()


def test_a_first_start_with_other_packages_leaves_later_starts_whole(s3, reference, world, tmp_path):
    cache = {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    use_delta = [["call", "table", reference.config, "plans"], ["downloads"]]
    flags = f"--packages {SMALL_PACKAGE} pyspark-shell"
    _, downloads = drive(world.folder, use_delta, PYSPARK_SUBMIT_ARGS=flags, **cache)
    assert downloads == f"{delta_package()},{SMALL_PACKAGE}"

    world.write_settings(output={"path": "s3a://bucket/out"}, **{"spark.options": s3.spark_options})
    _, downloads, no_connector = drive(world.folder, [*use_delta, commands(world.config, "")[0]], **cache)
    assert downloads == delta_package()
    assert_short(no_connector, 1, "no connector for s3a", f'packages = ["{s3_package()}"]')

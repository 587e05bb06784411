"""S3 from the plain command, with the connector and its options in the settings."""

import json

import pytest

from repbid.errors import StoreError
from repbid.serving import load
from tests.integration.platforms import DAYS, assert_done, assert_same_plan, assert_short, commands, drive
from tests.integration.rig import SECRET, s3_package
from tests.world import NEWS, read_table


def settings(world, name, s3, *, logs="in/logs/*.csv", contracts="in/contracts.csv", output="out", **options):
    """A settings file. A bare name is in the bucket ``plain``."""

    def uri(place):
        return place if ":" in place else f"s3a://plain/{place}"

    world.write_settings(
        logs={"path": uri(logs), "segment_by": ["region"]},
        contracts={"path": uri(contracts)},
        output={"path": uri(output)},
        spark={"packages": [s3_package()]},
        **{"spark.options": s3.spark_options | options},
    )
    return world.config.rename(world.config.with_name(f"{name}.toml"))


def test_everything_is_on_s3(s3, world, reference):
    s3.upload(world.folder, "plain/in")
    good = settings(world, "good", s3)
    # Hadoop keeps a client for each bucket, unless it is told not to.
    wrong_key = {"spark.hadoop.fs.s3a.secret.key": "wrong", "spark.hadoop.fs.s3a.impl.disable.cache": "true"}
    faults = {
        settings(world, "logs", s3, logs="in/lost/*.csv"): (2, "s3a://plain/in/lost", "logs.path"),
        settings(world, "contracts", s3, contracts="in/lost.csv"): (2, "s3a://plain/in/lost.csv", "Check"),
        settings(world, "bucket", s3, output="s3a://absent/out"): (2, "s3a://absent/out", "does not exist"),
        settings(world, "scheme", s3, output="s3://plain/out"): (1, "Write them as s3a://"),
        settings(world, "key", s3, **wrong_key): (
            1,
            "s3a://plain/in/contracts.csv was refused",
            "credentials",
        ),
    }
    steps = [
        *commands(good, "s3a://plain/pages/report.html", "--json", "s3a://plain/pages/run.json"),
        *(commands(config, "")[0] for config in faults),
    ]
    answers = drive(world.folder, steps)

    assert_done(answers[:3])
    assert_same_plan("s3://plain/out", reference)
    assert "Wrote s3a://plain/pages/report.html" in answers[2][1]
    assert "too big" in s3.read("plain/pages/report.html").decode()
    assert json.loads(s3.read("plain/pages/run.json"))["outcome"] == "done"
    assert not (world.folder / "s3a:").exists()
    assert SECRET not in str(read_table("s3://plain/out/runs").to_pylist())

    bidder = load("s3a://plain/out", DAYS[0], seed=0, storage_options=s3.storage_options)
    assert any(bidder.bid(NEWS, {"region": "CA"}) for _ in range(200))
    for answer, expected in zip(answers[3:], faults.values(), strict=True):
        assert_short(answer, *expected)


@pytest.mark.parametrize(
    ("place", "options", "cause"),
    [
        ("s3a://ready/absent", {}, "after its first run"),
        ("s3a://absent/out", {}, "bucket does not exist"),
        ("s3a://ready/out", {"AWS_SECRET_ACCESS_KEY": "wrong"}, "access was refused"),
    ],
)
def test_serving_says_why_it_cannot_load(s3, place, options, cause):
    with pytest.raises(StoreError, match=cause):
        load(place, DAYS[0], storage_options=s3.storage_options | options)

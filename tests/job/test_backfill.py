from datetime import timedelta

import pytest

import repbid
from tests.world import DAY, with_impressions

EVE, MORROW = DAY - timedelta(1), DAY + timedelta(1)


def test_a_backfill_resumes_and_equals_daily_runs_that_could_not_see_ahead(spark, first_run, world, tmp_path):
    def interrupt(result):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        repbid.backfill(world.config, EVE, DAY, on_day=interrupt, spark=spark)
    results = repbid.backfill(world.config, EVE, DAY, spark=spark)
    assert [result.outcome for result in results] == ["skipped", "published"]
    assert world.plan() == first_run[0].plan()

    filled = world.plan(EVE)
    for day in (EVE, DAY, MORROW):
        (world.folder / "logs" / f"{day}.csv").unlink()
    repbid.run(world.config, EVE, spark=spark)
    assert world.plan(EVE) == filled


def test_a_backfill_plans_a_day_again_when_its_inputs_change(spark, published, cli):
    args = "backfill", "--config", published.config, "--start", DAY, "--end", DAY
    assert f"{DAY} published" in cli(*args)[1]
    assert f"{DAY} skipped" in cli(*args)[1]
    before = published.plan()
    published.write_contracts(with_impressions(0.5))
    assert f"{DAY} published" in cli(*args)[1]
    assert published.plan() != before

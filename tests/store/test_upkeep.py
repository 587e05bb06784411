"""The statements of docs/operations.md, on real tables."""

import re
from datetime import timedelta
from pathlib import Path

import repbid
from repbid.serving import load
from repbid.spark import job_session, light_work, scoped_conf
from tests.world import DAY

PAGE = Path(__file__).parents[2] / "docs" / "operations.md"
COMPACT, EXPIRE, WITHDRAW, BRING_BACK = re.findall(r"```sql\n(.*?)```", PAGE.read_text(), re.S)


def execute(spark, world, block, day=DAY):
    block = block.replace("2026-06-15", str(day)).replace("current_date()", f"DATE'{day}'")
    block = re.sub(
        r"\b(runs|landscapes|bid_tables)\b", lambda name: f"delta.`{world.warehouse / name[0]}`", block
    )
    # VACUUM would otherwise list a folder of three files with 10,000 tasks.
    one_task = {"spark.sql.sources.parallelPartitionDiscovery.parallelism": "1"}
    with job_session(spark), light_work(spark), scoped_conf(spark, one_task):
        for statement in filter(str.strip, block.split(";")):
            spark.sql(statement).collect()


def test_a_day_is_withdrawn_and_brought_back_and_old_days_expire(spark, published):
    morrow, plan = DAY + timedelta(1), published.plan()
    repbid.run(published.config, morrow, spark=spark)
    execute(spark, published, WITHDRAW, morrow)
    assert load(published.warehouse, morrow).stale

    execute(spark, published, WITHDRAW)
    assert published.table("bid_tables").num_rows == 0
    execute(spark, published, BRING_BACK)
    assert published.plan() == plan

    execute(spark, published, COMPACT)
    assert published.table("runs").num_rows == 2
    execute(spark, published, EXPIRE, morrow + timedelta(400))
    assert set(published.table("landscapes")["plan_date"].to_pylist()) == {morrow}

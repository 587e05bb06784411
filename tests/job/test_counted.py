"""Delivery from the server's counts."""

from contextlib import closing
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

import repbid
from repbid.errors import InputError, StoreError
from repbid.serving.counts import Win, open_counts

DAY = date(2026, 6, 15)
NOON = datetime(2026, 6, 15, 16, tzinfo=UTC)
SETTINGS = """timezone = "America/New_York"
logs.path = "unused"
contracts.path = "contracts.csv"
delivery.path = "delivery.csv"
output.path = "unused"
serve.delivery = true
"""


@pytest.fixture
def config(tmp_path):
    flights = "".join(f"{name},2026-06-10,2026-06-15,900,,\n" for name in ("a,news", "b,sport"))
    header = "contract_id,publisher,start_date,end_date,impressions,target_cpm,targeting\n"
    (tmp_path / "contracts.csv").write_text(header + flights)
    earlier = "".join(f"news,a,2026-06-{day},100,0.2\n" for day in (12, 13))
    (tmp_path / "delivery.csv").write_text("publisher,contract_id,date,impressions,spend\n" + earlier)
    (tmp_path / "repbid.toml").write_text(SETTINGS)
    return tmp_path / "repbid.toml"


def count(config, *wins):
    with closing(open_counts(config.with_name("counts.db"))) as store:
        store.add([Win("news", "a", day, int(NOON.timestamp()) // 60 + minute, n) for day, minute, n in wins])


def of(publisher, inputs):
    return sorted(
        (row.day.day, row.impressions, row.spend) for row in inputs.delivery if row.publisher == publisher
    )


def test_the_store_takes_over_from_the_table_and_a_replan_counts_to_its_minute(config):
    count(config, (DAY - timedelta(2), -2880, 7), (DAY, -90, 1), (DAY, -1, 2), (DAY, 0, 4))
    inputs = repbid.check(config)
    assert of("news", inputs) == [(12, 100, 0.2), (13, 7, None), (14, 0, None), (15, 7, None)]
    assert of("sport", inputs) == [(day, 0, None) for day in (13, 14, 15)]
    replan = inputs.at(NOON)
    assert of("news", replan) == [*of("news", inputs)[:3], (15, 3, None)]
    assert NOON - timedelta(seconds=1) < replan.delivery[-1].time < NOON


def test_today_counts_only_in_a_replan_because_it_is_not_over(config):
    now = datetime.now(ZoneInfo("America/New_York"))
    count(config, (now.date(), (now - NOON) // timedelta(minutes=1) - 1, 5))
    inputs = repbid.check(config)
    assert now.date() not in {row.day for row in inputs.delivery}
    assert [row.impressions for row in inputs.at(now).delivery if row.day == now.date()] == [5]


def test_a_missing_store_and_forgotten_times_are_not_taken_for_no_wins(config):
    with pytest.raises(StoreError, match="does not exist"):
        repbid.check(config)
    count(config, (DAY, 0, 1))
    count(config, (DAY + timedelta(9), 0, 1))
    with pytest.raises(InputError, match="without --as-of"):
        repbid.check(config).at(NOON)

import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

from repbid.errors import InputError, StoreError
from repbid.serving import load
from repbid.serving.source import RECENT_DAYS
from repbid.settings.job import OutputSettings
from repbid.spark import job_session
from repbid.store.delta import Warehouse, on_day
from repbid.store.publish import DAY_TABLES, Attempt, publish
from repbid.tables.bids import BID_TABLES
from repbid.tables.table import FORMAT_PROPERTY
from tests.serving.rows import CA, DAY, row, store, table

NEXT, LATER = DAY + timedelta(1), DAY + timedelta(2)
ODD_NAMES = ["o'brien\"; DROP TABLE bids; --", "back\\slash\\", "a/b %2F $1 ${x}", "新闻 Новости", "\\'"]


def winner(bidder, publisher="news"):
    bid = bidder.bid(publisher, CA)
    return bid and bid.contract_id


def test_loads_what_spark_wrote(spark, tmp_path):
    folder = tmp_path / "ware house é"
    rows = table(*(row(name, publisher=name) for name in ODD_NAMES))
    Warehouse(spark, OutputSettings(path=str(folder))).replace(BID_TABLES, rows, on_day(DAY))
    bidder = load(folder, DAY)
    assert [winner(bidder, name) for name in ODD_NAMES] == ODD_NAMES
    assert list(load(folder, DAY, publishers=ODD_NAMES[:1]).plan_dates) == ODD_NAMES[:1]


def test_loading_one_publisher_does_not_read_the_files_of_the_others(spark, tmp_path):
    names = ["finance", "news", "sport"]
    rows = pa.concat_tables(table(row(name, publisher=name)).select(BID_TABLES.body.names) for name in names)
    tables = {other.name: other.body.empty_table() for other in DAY_TABLES} | {BID_TABLES.name: rows}
    with job_session(spark):
        publish(Warehouse(spark, OutputSettings(path=str(tmp_path))), Attempt(DAY), tables)
    for file in (tmp_path / BID_TABLES.name).glob("plan_date=*/*.parquet"):
        if "news" not in pq.ParquetFile(file).read()["publisher"].to_pylist():
            file.write_bytes(b"ruined")
    assert winner(load(tmp_path, DAY, publishers=["news"])) == "news"
    with pytest.raises(StoreError, match="cannot be read"):
        load(tmp_path, DAY)


def test_serving_imports_neither_spark_nor_the_heavy_libraries(tmp_path):
    code = (
        "import sys; from repbid.serving import load;"
        "print(load(sys.argv[1], '2026-06-01').bid('news', {'region': 'CA'}).contract_id,"
        "*{'pyspark', 'py4j', 'scipy', 'pandas'} & set(sys.modules))"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", code, store(tmp_path, row())], text=True) == "spring\n"
    )


def test_each_publisher_falls_back_to_its_latest_plan(tmp_path, caplog):
    store(
        tmp_path,
        row("old"),
        row("lasting", publisher="sport"),
        row("ended", publisher="sport", bid_cpm=[5, 6], end_date=DAY),
        row("new", plan_date=NEXT),
        row("future", plan_date=LATER),
    )
    assert not load(tmp_path, DAY).stale
    assert not load(tmp_path, NEXT, publishers=["news"]).stale
    assert caplog.text == ""
    bidder = load(tmp_path, NEXT)
    assert bidder.stale
    assert "stale plan of 'sport' (2026-06-01)" in caplog.text
    assert bidder.plan_dates == {"news": NEXT, "sport": DAY}
    assert (winner(bidder), winner(bidder, "sport")) == ("new", "lasting")


def test_a_publisher_that_has_left_does_not_keep_the_bidder_stale(tmp_path):
    store(tmp_path, row(publisher="gone", end_date=DAY), row(plan_date=NEXT, end_date=NEXT))
    assert not load(tmp_path, NEXT).stale
    assert load(tmp_path, LATER).stale
    assert winner(load(tmp_path, LATER)) is None


def test_one_publisher_is_loaded_without_the_rest(tmp_path, caplog):
    store(
        tmp_path,
        *(row(name, publisher=name) for name in ODD_NAMES),
        row(cdf=[0, 7]),
        row(plan_date=NEXT, cdf=[0, 7]),
    )
    for name in ODD_NAMES:
        bidder = load(tmp_path, NEXT, publishers=name)
        assert bidder.plan_dates == {name: DAY}
        assert winner(bidder, name) == name
    with pytest.raises(InputError, match="'news' was not loaded"):
        winner(bidder)
    assert winner(load(tmp_path, DAY, publishers=[name, "blog"]), "blog") is None
    assert "['blog']" in caplog.text


def test_a_rerun_is_taken_up_and_keeps_the_days_wins(tmp_path):
    bidder = load(store(tmp_path, row(daily_cap=5)), DAY)
    bidder.record_win("news", "spring", 5)
    assert not bidder.refresh()
    assert winner(bidder) is None
    store(tmp_path, row(daily_cap=7, run_id="second"))
    assert bidder.refresh()
    assert (winner(bidder), bidder.remaining("news", "spring")) == ("spring", 2)


def test_a_failed_refresh_leaves_the_old_plan_serving(tmp_path):
    bidder = load(store(tmp_path, row()), DAY)
    store(tmp_path, row(cdf=[0, 7], run_id="second"))
    with pytest.raises(StoreError, match="no distribution"):
        bidder.refresh()
    assert winner(bidder) == "spring"


def test_a_new_day_begins_even_if_its_refresh_fails(tmp_path):
    bidder = load(store(tmp_path, row("ended", bid_cpm=[5, 6], end_date=DAY), row("lasting")), DAY)
    (tmp_path / "bid_tables").rename(tmp_path / "moved")
    with pytest.raises(StoreError):
        bidder.refresh(NEXT)
    assert (bidder.date, bidder.stale, winner(bidder)) == (NEXT, True, "lasting")


def test_a_refresh_to_a_day_without_a_plan_does_not_spoil_later_ones(tmp_path):
    bidder = load(store(tmp_path, row()), DAY)
    with pytest.raises(StoreError, match="no plan for 2026-05-31"):
        bidder.refresh(DAY - timedelta(1))
    store(tmp_path, row("new", run_id="second"))
    assert bidder.refresh()
    assert (bidder.date, winner(bidder)) == (DAY, "new")


def ruin(folder, day):
    for file in (folder / "bid_tables" / f"plan_date={day}").glob("*.parquet"):
        file.write_bytes(b"ruined")


def test_a_damaged_old_file_does_not_block_todays_plan(tmp_path, caplog):
    store(tmp_path, row(publisher="blog"), row(publisher="sport", plan_date=NEXT), row(plan_date=LATER))
    ruin(tmp_path, DAY)
    assert load(tmp_path, LATER).plan_dates == {"news": LATER, "sport": NEXT}
    assert "latest plan is for 2026-06-01 or before gets no bids" in caplog.text
    with pytest.raises(StoreError, match="cannot be read"):
        load(tmp_path, LATER, publishers=["blog"])


def long_history(folder, *rows):
    """``rows``, and then one-day flights of news for longer than ``RECENT_DAYS``. Gives the last day."""
    days = [LATER + timedelta(n) for n in range(RECENT_DAYS)]
    news = table(*(row(plan_date=day, end_date=day) for day in days))
    write_deltalake(store(folder, *rows) / "bid_tables", news, mode="append")
    return days[-1]


@pytest.mark.parametrize("end", [LATER + timedelta(RECENT_DAYS - 1), date.max, None])
def test_a_plan_of_any_age_is_served_while_its_flight_lasts(tmp_path, end):
    lasting = [row(publisher=name, end_date=end) for name in ("blog", "withdrawn")]
    idle = row("", publisher="withdrawn", cdf=[1, 1], plan_date=NEXT, end_date=NEXT)
    today = long_history(tmp_path, *lasting, idle)
    bidder = load(tmp_path, today)
    assert bidder.plan_dates == {"news": today, "blog": DAY, "withdrawn": NEXT}
    assert (winner(bidder, "blog"), winner(bidder, "withdrawn")) == ("spring", None)


def test_an_old_plan_is_found_in_a_table_without_statistics(tmp_path):
    created = DeltaTable(store(tmp_path) / "bid_tables")
    created.alter.set_table_properties({"delta.dataSkippingNumIndexedCols": "0"})
    today = long_history(tmp_path, row(publisher="blog"))
    assert winner(load(tmp_path, today), "blog") == "spring"


def test_old_days_whose_flights_have_ended_are_read_only_for_a_publisher_that_is_named(tmp_path, caplog):
    today = long_history(tmp_path, row(publisher="blog", end_date=NEXT))
    assert load(tmp_path, today, publishers=["blog"]).plan_dates == {"blog": DAY}
    caplog.clear()
    ruin(tmp_path, DAY)
    assert load(tmp_path, today).plan_dates == {"news": today}
    assert caplog.text == ""


def test_threads_see_whole_plans_and_lose_no_win_during_refreshes(tmp_path):
    def plan(number):
        return row(bid_cpm=[number, number + 1], run_id=str(number)), row(
            f"c{number}", cdf=[1, 1], run_id=str(number)
        )

    bidder, done = load(store(tmp_path, *plan(0)), DAY), threading.Event()

    def serve():
        wins = 0
        while not done.wait(0.0001):
            bids = bidder.bid_batch("news", CA, size=8)
            assert {f"c{int(bid)}" for bid in bids.bid_cpm} == {bids.contracts[0]}
            bidder.record_win("news", bidder.bid("news", CA).contract_id)
            wins += 1
        return wins

    with ThreadPoolExecutor(3) as threads:
        serving = [threads.submit(serve) for _ in range(3)]
        try:
            for number in range(1, 6):
                store(tmp_path, *plan(number))
                assert bidder.refresh()
        finally:
            done.set()
    assert bidder.wins() == {("news", "spring", DAY): sum(thread.result() for thread in serving)}
    assert bidder.bid("news", CA).bid_cpm > 5


def test_without_a_date_days_turn_at_midnight_in_the_plans_zone(tmp_path, monkeypatch):
    long_day, zone = date(2026, 11, 1), {"timezone": "America/New_York"}
    after = long_day + timedelta(1)
    store(tmp_path, row(plan_date=long_day, daily_cap=1, end_date=after, **zone))

    def set_clock(*moment):
        monkeypatch.setattr(time, "time", lambda: datetime(2026, 11, *moment, tzinfo=UTC).timestamp())

    set_clock(1, 4, 0)
    bidder = load(tmp_path)
    bidder.record_win("news", "spring")
    set_clock(2, 4, 59)
    assert (winner(bidder), bidder.date, bidder.stale) == (None, long_day, False)
    set_clock(2, 5, 0)
    assert (winner(bidder), bidder.date, bidder.stale) == ("spring", after, True)
    store(tmp_path, row("new", plan_date=after, end_date=after, **zone))
    assert bidder.refresh()
    assert (winner(bidder), bidder.stale) == ("new", False)
    set_clock(3, 5, 0)
    assert winner(bidder) is None


def test_a_newer_format_is_refused(tmp_path):
    DeltaTable(store(tmp_path, row()) / "bid_tables").alter.set_table_properties(
        {FORMAT_PROPERTY: "99"}, False
    )
    with pytest.raises(StoreError, match=r"format version 99.*Upgrade repbid"):
        load(tmp_path, DAY)


def test_what_is_missing_is_named(tmp_path):
    with pytest.raises(StoreError, match=r"output\.path"):
        load(tmp_path / "nowhere", DAY)
    assert not (tmp_path / "nowhere").exists()
    with pytest.raises(StoreError, match="it is empty"):
        load(store(tmp_path), DAY)
    with pytest.raises(StoreError, match="its first is for 2026-06-02"):
        load(store(tmp_path, row(plan_date=NEXT)), DAY)
    with pytest.raises(StoreError, match="Spell publishers"):
        load(tmp_path, NEXT, publishers=["News"])
    with pytest.raises(InputError, match="YYYY-MM-DD"):
        load(tmp_path, "06/02/2026")

"""Counts by hour, and the logs of a replan."""

import os
from collections import Counter, defaultdict
from datetime import UTC, date, datetime
from math import log
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from repbid.logs.cache.manifest import AsOf, CacheManifest
from repbid.logs.files.listing import LogFile
from repbid.store.delta import Warehouse
from tests.logs.support import FIRST, HEADER, csv_text, everything, random_rows, read, settings_for, write


def test_hourly_counts_are_those_of_the_rows(spark, tmp_path):
    rows = [
        (*row, "won" * (n % 3 == 0), "") for day in (1, 2) for n, row in enumerate(random_rows(3, 150, day))
    ]
    rows += [("2026-06-02T12:00:00Z", "news", " CA", None, 2.0, "", 3.0)]  # A bound is not a known price.
    bad = [("2026-06-02T12:00:00Z", name, "CA", price, 1, "", "") for name, price in (("news", -1), ("", 1))]
    path = write(tmp_path / "a.csv", csv_text(rows + bad, (*HEADER, "n", "won", "below")))
    columns = {"weight": "n", "contract": "won", "price_below": "below"}
    logs = read(spark, path, columns=columns, timezone="Asia/Kolkata", priced_from=date(2026, 6, 2))

    expected = defaultdict(lambda: [0, 0, 0])
    for time, _, region, price, weight, *_ in rows:
        local = datetime.fromisoformat(time).astimezone(ZoneInfo("Asia/Kolkata"))
        sums = expected[local.toordinal(), f"region={region.strip()}", local.hour]
        for index, value in enumerate((1, 1, log(price)) if price else (1,)):
            sums[index] += weight * value
    (cells,) = logs.publishers.values()
    entries = list(zip(*(array.tolist() for array in vars(cells.hourly).values()), strict=True))
    assert [(day, cells.segments[segment], hour) for day, segment, hour, *_ in entries] == sorted(expected)
    for (_, _, _, *sums), key in zip(entries, sorted(expected), strict=True):
        assert sums == pytest.approx(expected[key], abs=1e-5)


def test_dates_without_times_give_no_hours(spark, tmp_path):
    logs = read(spark, write(tmp_path / "a.csv", csv_text([("2026-06-01", "news", "CA", 1)])))
    assert (logs.publishers["news"].auctions.tolist(), logs.publishers["news"].hourly.day.size) == ([1], 0)


def test_a_replan_scans_what_is_new_and_never_sees_past_its_time(spark, tmp_path):
    folder = tmp_path / "logs"
    warehouse = Warehouse(spark, settings_for(folder).output)

    def deliver(order, day, *hours):
        rows = [(f"2026-06-0{day}T{hour:02}:00:00Z", "news", "CA", hour) for hour in hours]
        os.utime(write(folder / f"{order}.csv", csv_text(rows)), (1_790_000_000 + order,) * 2)

    def replan(hour):
        logs = read(
            spark, folder, warehouse=warehouse, cache="always", as_of=datetime(2026, 6, 2, hour, tzinfo=UTC)
        )
        cells = logs.publishers["news"].between(date(2026, 6, 2), date(2026, 6, 9))
        assert cells.low.tolist() == cells.hourly.hour.tolist()
        assert set(cells.auctions) == {1}
        return cells.hourly.hour.tolist(), logs.files_read, logs

    deliver(0, 1, 5)
    deliver(1, 2, 1, 2)
    deliver(2, 2, 3, 4, 6)
    assert replan(4)[:2] == ([1, 2, 3], 3)
    deliver(3, 2, 5)
    *found, logs = replan(7)
    assert found == [[1, 2, 3, 4, 5, 6], 2]  # The new file, and the one that the last replan cut short.
    assert everything(logs) == everything(read(spark, folder))
    assert replan(2)[:2] == ([1], 3)


#: A file's name, its time, and the times of its rows on the day; None removes it.
changes = st.tuples(
    st.sampled_from("abcd"), st.integers(1, 4), st.none() | st.sets(st.integers(1, 8), max_size=3)
)
#: Changes to the files, the as-of time (None reads the whole day), and how many commits the run lags by.
runs = st.tuples(st.lists(changes, max_size=2), st.none() | st.integers(1, 9), st.integers(0, 1))


@settings(max_examples=400)
@given(st.lists(runs, min_size=2, max_size=8))
def test_whatever_replans_came_before_each_earlier_row_is_counted_once(history):
    def span(rows):
        return (min(tags), max(tags)) if (tags := [file.tag for file, _ in rows]) else None

    files, times, contents, commits = {}, {}, {}, [[]]
    for edits, until, behind in history:
        for name, modified, rows in edits:
            files.pop(name, None)
            if rows is not None:
                files[name] = LogFile(name, 1, modified, len(times))
                times[files[name]] = rows
        stored = commits[max(len(commits) - 1 - behind, 0)]
        manifest = CacheManifest(list(files.values()), stored, [FIRST], FIRST, until and AsOf(FIRST, until))
        seen = [(job, (file, time)) for job in manifest.jobs() for file in job.files for time in times[file]]
        wanted = [row for job, row in seen if FIRST in job.days and row[1] >= (job.since or 0)]
        found, later = (
            [row for row in wanted if (row[1] < (until or 9)) == is_early] for is_early in (True, False)
        )
        tags = {FIRST: span(row for _, row in seen)} if seen else {}
        assert manifest.record(tags, set(), {}, additive=True, later_tags=span(later))
        counted = found + [row for entry in manifest.reused() for row in contents[entry.name]]
        due = [(file, time) for file in files.values() for time in times[file] if time < (until or 9)]
        assert Counter(counted) == Counter(due)
        contents |= {entry.name: counted if entry.kind == "before" else found for entry in manifest.added}
        commits.append([entry for entry in commits[-1] if entry not in manifest.stale()] + manifest.added)
        if not behind:
            again = CacheManifest(list(files.values()), commits[-1], [FIRST], FIRST, manifest.as_of)
            assert again.jobs() == []

"""Bad rows are counted, and too many of them, or too much of anything, stop the run."""

import pytest

from repbid.errors import InputError
from repbid.logs.scan import scanner
from tests.logs.support import HEADER, csv_text, prices_of, read, write

NOON = "2026-06-01T12:00:00Z"
GOOD = [(NOON, "news", "CA", 1, 1)] * 90


def test_rejects_are_counted_by_reason_with_samples(spark, tmp_path):
    bad = [(NOON, "news", "CA", price, 1) for price in ("abc", "NaN", "inf", "1e300", "5d", "€2", "-1")]
    bad += [(NOON, "news", "CA", 1, weight) for weight in ("", "-1", "x")]
    bad += [(NOON, "news"), (*GOOD[0], "extra"), ("soon", "news", "CA", 1, 1), (NOON, " ", "NY", 1, 1)]
    unwanted = [("2020-01-01", "news", "CA", "abc", 1)]
    path = write(tmp_path / "a.csv", csv_text(bad + unwanted + GOOD, (*HEADER, "n")))
    logs = read(spark, path, columns={"weight": "n"}, max_reject_share=0.14)
    assert prices_of(logs) == [("CA", 1, 90)]
    assert logs.rows == 104
    assert logs.rejects == {
        "malformed row": 2,
        "unreadable time": 1,
        "unreadable price": 6,
        "negative price": 1,
        "bad weight": 3,
        "no publisher": 1,
    }
    assert {f"{path}: unreadable time: 'soon'", f"{path}: malformed row: '{NOON},news'"} <= set(logs.samples)
    assert logs.warnings[0].startswith("Rejected 14 log rows")

    with pytest.raises(
        InputError, match=r"14 of 104 rows \(13%\) were rejected, over logs.max_reject_share"
    ) as refusal:
        read(spark, path, columns={"weight": "n"}, max_reject_share=0.13)
    assert "a.csv: unreadable price" in refusal.value.problems[1]


def test_a_stray_quote_costs_one_row(spark, tmp_path):
    text = csv_text([]) + f'{NOON},news,"CA,1\n' + f"{NOON},news,NY,1\n" * 99 + f'{NOON},news,"NY",1\n'
    logs = read(spark, write(tmp_path / "a.csv", text))
    assert (prices_of(logs), logs.rejects) == ([("NY", 1, 100)], {"malformed row": 1})


def test_a_bad_time_format_is_named(spark, tmp_path):
    path = write(tmp_path / "a.csv", csv_text([GOOD[0][:4]]))
    with pytest.raises(InputError, match=r"logs.time_format is 'YYYY-MM-DD', which Spark cannot use"):
        read(spark, path, time_format="YYYY-MM-DD")


def test_limits_name_the_column_at_fault(spark, tmp_path, monkeypatch):
    rows = [(NOON, "news", "CA", 1, f"user{index}") for index in range(50)]
    path = write(tmp_path / "a.csv", csv_text(rows, (*HEADER, "user")))
    with pytest.raises(
        InputError, match=r"50 segments, over limits.max_segments \(49\).* 'user' \(logs.segment_by"
    ):
        read(spark, path, segment_by=["region", "user"], limits={"max_segments": 49})
    with pytest.raises(InputError, match=r"50 cells, over limits.max_cells.* 'user' \(logs.columns.contract"):
        read(spark, path, columns={"contract": "user"}, limits={"max_cells": 49})
    logs = read(spark, path, segment_by=["user"], limits={"max_segments": 50, "max_cells": 50})
    assert len(logs.publishers["news"].segments) == 50

    monkeypatch.setattr(scanner, "LARGE", 0)
    monkeypatch.setattr(
        scanner.aggregate, "histograms", None
    )  # Large logs are refused before they are counted.
    with pytest.raises(InputError, match=r"at least 50 segments.* 'user' \(logs.segment_by"):
        read(spark, path, segment_by=["region", "user"], limits={"max_segments": 49})


def test_weights_that_overflow_are_refused(spark, tmp_path):
    path = write(tmp_path / "a.csv", csv_text([(NOON, "news", "CA", 1, 1e10)] * 60, (*HEADER, "n")))
    with pytest.raises(InputError, match="weights too large to add up"):
        read(spark, path, columns={"weight": "n"})

"""Cells against the rows that they came from."""

from collections import Counter
from datetime import UTC, date, datetime, timedelta
from math import inf
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from repbid.logs.scan.bins import price_edges
from repbid.model.segment import segment_key
from repbid.spark import scoped_conf
from tests.logs.support import HEADER, cells_of, csv_text, everything, prices_of, random_rows, read, write

NOON = "2026-06-01T12:00:00Z"
WEIGHTED = {"columns": {"weight": "n"}}


def test_a_bin_keeps_its_mean_and_heavy_prices_stay_exact(spark, tmp_path):
    rows = [row[:4] for row in random_rows(0, 6000, 1)]
    logs = read(spark, write(tmp_path / "a.csv", csv_text(rows)))
    assert (logs.rows, logs.files_read, logs.rejects, logs.warnings) == (6000, 1, {}, ())
    for region in ("CA", "NY"):
        raw = np.array([price or 0 for _, _, name, price in rows if name == region])
        found = {price: count for name, price, count in prices_of(logs) if name == region}
        for point in (0, 0.29, 1.23456):
            assert found[point] == (raw == point).sum()
        assert len(found) < 260
        prices, counts = np.array(list(found.items())).T
        edges = price_edges() / 1e6
        for weights in ((None, counts), (raw, counts * prices)):
            expected = np.bincount(np.searchsorted(edges, raw, "right"), weights[0])
            assert np.bincount(np.searchsorted(edges, prices, "right"), weights[1]) == pytest.approx(
                expected, 1e-12
            )


def test_round_prices_of_any_size_are_kept_apart_from_their_neighbours(spark, tmp_path):
    prices = sorted(
        float(f"{digits}e{power}") for digits in (1, 1.0001, 2.13, 2.1301, 9.99) for power in range(-2, 8)
    )
    logs = read(spark, write(tmp_path / "a.csv", csv_text((NOON, "news", "CA", price) for price in prices)))
    assert sorted(prices_of(logs)) == [("CA", price, 1) for price in prices]


def test_cells_are_the_same_whatever_the_split_the_partitions_or_the_range(spark, tmp_path):
    rows = [row for day in (1, 2, 3) for row in random_rows(1, 1500, day)]
    whole = read(spark, write(tmp_path / "whole.csv", csv_text(rows, (*HEADER, "n"))), **WEIGHTED)
    for part in range(5):
        write(tmp_path / "parts" / f"{part}.csv", csv_text(rows[part::5][::-1], (*HEADER, "n")))
    with scoped_conf(
        spark, {"spark.sql.shuffle.partitions": "3", "spark.sql.files.maxPartitionBytes": "20000"}
    ):
        assert everything(read(spark, tmp_path / "parts", **WEIGHTED)) == everything(whole)

    later = read(spark, tmp_path / "parts", stop=date(2026, 6, 3), priced_from=date(2026, 6, 2), **WEIGHTED)
    volumes = Counter()
    for day, segment, *_, auctions in cells_of(whole):
        volumes[day, segment] += auctions
    coarse = [(1, segment, None, 0, inf, volumes[1, segment]) for segment in ("region=CA", "region=NY")]
    assert cells_of(later) == coarse + [cell for cell in cells_of(whole) if cell[0] == 2]
    assert sum(volumes.values()) == pytest.approx(sum(row[-1] for row in rows), 1e-7)


def test_bounds_winners_and_weights(spark, tmp_path):
    rows = [
        (2.5, "", 9, "", 3),  # A price outranks a bound.
        ("", "", "", "", 2),
        ("", "spring", 1.2345, "", 1),
        ("", " spring ", 1.2365, "", 1),
        ("", "spring", 1e-9, "", 1),
        ("", "", "", 4, 0.5),
        ("", "", 3, 1.239, 1),
        ("", "", 7, 7, 1),
        (8, "", "", "", 0),
    ]
    text = csv_text([(NOON, "news", "CA", *row) for row in rows], (*HEADER, "won", "below", "above", "n"))
    columns = {"contract": "won", "price_below": "below", "price_above": "above", "weight": "n"}
    path = write(tmp_path / "a.csv", text)
    won = [("spring", 0, 1e-6, 1), ("spring", 0, 1.2355, 2)]
    assert [cell[2:] for cell in cells_of(read(spark, path, columns=columns))] == [
        (None, 0, 0, 2),
        (None, 2.5, 2.5, 3),
        (None, 4, inf, 0.5),
        (None, 7, 7, 1),
        (None, 1.23, 3, 1),
        *won,
    ]
    old = read(spark, path, columns=columns, priced_from=date(2026, 6, 2))
    assert [cell[2:] for cell in cells_of(old)] == [(None, 0, inf, 7.5), *won]


@pytest.mark.parametrize(
    ("zone", "lengths"), [("America/New_York", {23, 24, 25}), ("Australia/Lord_Howe", {23.5, 24, 24.5})]
)
def test_days_follow_the_time_zone_through_its_clock_changes(spark, tmp_path, zone, lengths):
    moments = pd.date_range("2026-02-27", "2026-11-05", freq="30min", tz=UTC)
    pd.DataFrame({"timestamp": moments, "publisher": "news", "region": "CA", "price": 1.0}).to_parquet(
        tmp_path / "a.parquet"
    )
    first, stop = date(2026, 3, 1), date(2026, 11, 3)
    logs = read(spark, tmp_path, format="parquet", timezone=zone, first=first, stop=stop)
    local = [moment for moment in moments.tz_convert(ZoneInfo(zone)) if first <= moment.date() < stop]
    cells = logs.publishers["news"]
    assert dict(zip(cells.day, cells.auctions, strict=True)) == Counter(
        moment.toordinal() for moment in local
    )
    assert set(cells.auctions / 2) == lengths
    hours = Counter()
    for moment in local:
        hours[moment.toordinal()] |= 1 << moment.hour
    assert cells.hours == hours


def test_times_as_people_write_them(spark, tmp_path):
    moment = datetime(2026, 6, 2, 3, 30, tzinfo=UTC)  # 23:30 on the 1st in New York.
    unix = int(moment.timestamp())
    good = ["2026-06-02T03:30:00Z", "2026-06-02 05:30:00.123456789+02:00", "2026-06-02 03:30:00 UTC"]
    good += ["2026-06-01 23:30", "2026/06/01 23:30:00", "2026-6-1T23:30:00", f"{unix}.25"]
    good += [unix * 10**power for power in (0, 3, 6, 9)]
    bad = [
        "10:00",
        "2026",
        "2026-06",
        "01/06/2026 23:30",
        "20260601",
        "2026060123",
        "2026-06-31",
        "",
        "0",
        "now",
    ]
    path = write(tmp_path / "a.csv", csv_text((time, "news", "CA", 1) for time in good + bad))
    logs = read(spark, path, timezone="America/New_York", max_reject_share=0.9)
    assert cells_of(logs) == [(1, "region=CA", None, 1, 1, len(good))]
    assert logs.publishers["news"].hours == {date(2026, 6, 1).toordinal(): 1 << 23}
    assert logs.rejects == {"unreadable time": len(bad)}


@pytest.mark.parametrize(
    ("pattern", "time", "unit", "price"),
    [
        ("yyyyMMddHHmmssSSS", "20260602235959999", "cpm_micros", 2130000),
        ("dd/MM/yyyy 'at' HH:mm", "02/06/2026 at 00:00", "per_impression", 0.00213),
    ],
)
def test_time_formats_and_price_units(spark, tmp_path, pattern, time, unit, price):
    path = write(tmp_path / "a.csv", csv_text([(time, "news", "CA", price)]))
    logs = read(spark, path, time_format=pattern, price_unit=unit, timezone="Asia/Kolkata")
    assert cells_of(logs) == [(2, "region=CA", None, 2.13, 2.13, 1)]


def test_odd_text_stays_text(spark, tmp_path):
    texts = [
        "a;b=c%3B",
        'say "hi", it\'s',
        "back\\slash/`${env:HOME}`",
        "東京 Москва 🙂",
        "null",
        "007",
        "'); DROP --",
        "#1",
    ]
    names = ("when.`", "who 'is' it", "a;b=${c}", "цена", "勝者")
    rows = [(NOON, text, text, 1, text) for text in texts]
    path = write(tmp_path / "a [1] {x} 100% ${y}'s" / "логи #1 *.csv", csv_text(rows, names))
    columns = dict(zip(("time", "publisher", "price", "contract"), names[:2] + names[3:], strict=True))
    logs = read(spark, path.parent, segment_by=[names[2]], columns=columns)
    assert {name: cells_of(logs, name) for name in logs.publishers} == {
        text: [(1, segment_key({names[2]: text}), text, 1, 1, 1)] for text in texts
    }


def test_labels_do_not_run_together(spark, tmp_path):
    pairs = [("a", ""), ("", "a"), ("ab", "c"), ("a", "bc"), ("\u00a0a", "bc\t")]
    text = csv_text([(NOON, "news", one, 1, other) for one, other in pairs], (*HEADER, "Device"))
    columns = {"segments": {"area": "region"}}
    logs = read(spark, write(tmp_path / "a.csv", text), segment_by=["device", "area"], columns=columns)
    assert [(cell[1], cell[-1]) for cell in cells_of(logs)] == [
        ("area=;device=a", 1),
        ("area=a;device=", 1),
        ("area=a;device=bc", 2),
        ("area=ab;device=c", 1),
    ]


def test_the_callers_session_plays_no_part_and_is_left_as_it_was(spark, tmp_path):
    path = write(tmp_path / "a.csv", csv_text([("2026-06-01 23:00:00", "news", "CA", 1)]))
    theirs = {
        "spark.sql.session.timeZone": "America/Adak",
        "spark.sql.ansi.enabled": "true",
        "spark.sql.caseSensitive": "true",
    }
    with scoped_conf(spark, theirs):
        before = spark.conf.getAll
        assert cells_of(read(spark, path, segment_by=[])) == [(1, "", None, 1, 1, 1)]
        assert spark.conf.getAll == before


def test_logs_of_other_days_give_no_publishers_and_a_hint(spark, tmp_path):
    path = write(tmp_path / "a.csv", csv_text([(NOON, "news", "CA", 1)]))
    logs = read(spark, path, first=date(2026, 6, 2), stop=date(2026, 6, 2) + timedelta(7))
    assert (dict(logs.publishers), logs.rows) == ({}, 0)
    assert logs.warnings == ("The logs' rows are of other days, such as 2026-06-01.",)


def test_real_auctions_keep_every_price(spark, real_data):
    path = real_data / "ipinyou_week.csv"
    options = {
        "time_format": "yyyyMMddHHmmssSSS",
        "columns": {"publisher": "adexchange", "price": "payprice"},
    }
    logs = read(
        spark, path, first=date(2013, 6, 6), stop=date(2013, 6, 13), segment_by=["slotwidth"], **options
    )
    raw = pd.read_csv(path)
    expected = raw.groupby([raw.adexchange, raw.timestamp // 10**9 % 100, raw.slotwidth, raw.payprice]).size()
    assert expected.to_dict() == {
        (int(name), day, int(segment.partition("=")[2]), low): count
        for name in logs.publishers
        for day, segment, _, low, _, count in cells_of(logs, name)
    }

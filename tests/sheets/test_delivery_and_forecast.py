from datetime import UTC, date, datetime

import pytest

from repbid.contracts import Delivery, SupplyOverride, read_delivery, read_forecast
from repbid.errors import InputError
from tests.sheets.files import NAMES, saved

DAY = date(2026, 6, 14)


def test_delivery(tmp_path):
    content = (
        "Day;Publisher;Contract;Impressions;Spend\n14.06.2026;news;007;1.200;2,16 €\n14.06.2026;news;007;0;\n"
    )
    assert read_delivery(saved(tmp_path, content)) == [
        Delivery("news", "007", DAY, 1200, 2.16),
        Delivery("news", "007", DAY, 0, None),
    ]


def test_delivery_may_lack_spend_and_rows(tmp_path):
    header = "publisher,contract_id,date,impressions\n"
    assert read_delivery(saved(tmp_path, header)) == []
    assert read_delivery(saved(tmp_path, header + 'news,a,2026-06-14,"12,345"\n')) == [
        Delivery("news", "a", DAY, 12345)
    ]


def test_a_delivery_count_with_a_point_before_three_digits_is_doubtful(tmp_path):
    content = "publisher,contract_id,date,impressions,spend\nnews,a,2026-06-14,12.345,20.50\n"
    with pytest.raises(InputError, match=r"may be 12\.345 or 12345\. Set delivery\.decimal"):
        read_delivery(saved(tmp_path, content))


def test_delivery_problems_name_their_own_section(tmp_path):
    with pytest.raises(InputError) as refusal:
        read_delivery(
            saved(tmp_path, "publisher,contract_id,date,impressions,spent\nnews,a,03/04/2026,-5,1\n")
        )
    spend, day, impressions = refusal.value.problems
    assert 'delivery.columns.spend = "spent"' in spend
    assert "delivery.date_order" in day
    assert "impressions is -5" in impressions


@pytest.mark.parametrize(
    "content",
    [
        "publisher,date,Region,Device,auctions\nnews,2026-06-14,NA,,1500.5\nnews,2026-06-14,a;b,tv,0\n",
        "publisher,day,segment,supply\nnews,2026-06-14,Region = NA; device=,1500.5\n"
        "news,2026-06-14,device=tv;region=a%3Bb,0\n",
    ],
)
def test_a_forecast_names_segments_by_columns_or_keys(tmp_path, content):
    assert read_forecast(saved(tmp_path, content), NAMES) == [
        SupplyOverride("news", "device=;region=NA", DAY, 1500.5),
        SupplyOverride("news", "device=tv;region=a%3Bb", DAY, 0),
    ]


@pytest.mark.parametrize(
    ("names", "key"), [([], ""), (["segment"], "segment=x"), (["publisher"], "publisher=news")]
)
def test_a_forecast_with_unusual_segment_names(tmp_path, names, key):
    content = "publisher,date,segment,auctions\nnews,2026-06-14,x,5\n"
    assert read_forecast(saved(tmp_path, content), names) == [SupplyOverride("news", key, DAY, 5)]


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("publisher,date,region,auctions\nnews,2026-06-14,CA,5\n", "no column 'device'"),
        (
            "publisher,date,segment,auctions\nnews,2026-06-14,region=CA,5\n",
            "Name each of logs.segment_by once",
        ),
        (
            "publisher,date,region,device,auctions\n" + "news,2026-06-14,CA,tv,5\n" * 2,
            "row 3: .* repeat row 2",
        ),
    ],
)
def test_a_forecast_of_unclear_segments_is_refused(tmp_path, content, said):
    with pytest.raises(InputError, match=said):
        read_forecast(saved(tmp_path, content), NAMES)


@pytest.mark.parametrize(
    ("header", "cells", "hour"),
    [
        ("date", "2026-06-15T02:00:00Z", 2),
        ("timestamp", "2026-06-14 22:00", 2),
        ("date,hour", "2026-06-14,22", 2),
        ("date,time", "6/14/2026,10:00 PM", 2),
        ("date,time", "2026-06-14,2026-06-15T03:00Z", 3),
        ("date", "2026-06-14T00:00:00Z", None),
    ],
)
def test_delivery_may_have_times(tmp_path, header, cells, hour):
    content = f"publisher,contract_id,{header},impressions\nnews,101.0,{cells},5\n"
    instant = hour and datetime(2026, 6, 15, hour, tzinfo=UTC)
    rows = read_delivery(saved(tmp_path, content), timezone="America/New_York")
    assert rows == [Delivery("news", "101", DAY, 5, None, instant)]


def test_a_forecast_is_for_whole_days_and_plain_ids(tmp_path):
    content = "publisher,date,region,auctions\nnews,2026-06-13T22:00Z,101.0,5\n"
    rows = read_forecast(saved(tmp_path, content), ["region"], timezone="Europe/Vienna")
    assert rows == [SupplyOverride("news", "region=101", DAY, 5)]
    with pytest.raises(InputError, match="for a whole day"):
        read_forecast(saved(tmp_path, content), ["region"], timezone="UTC")

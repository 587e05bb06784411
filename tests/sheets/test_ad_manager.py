"""Line item reports, with the headers and values that Ad Manager documents."""

from datetime import UTC, date, datetime

import pytest

import repbid
from repbid.contracts import read_contracts, read_delivery
from repbid.errors import InputError
from repbid.model.contract import OPEN_END
from tests.sheets.files import NAMES, saved

REPORT = """\
Report name,Line items
Date range,"Jun 1, 2026 - Jun 14, 2026"

Line item,Line item ID,Line item type,Line item computed status,Line item start time,Line item end time,\
Line item priority,Line item rate,Line item contracted quantity,Line item primary goal units (absolute),\
Line item primary goal units (percentage),Line item delivery rate type,\
Line item frequency cap,Ad server impressions
Spring,4501,STANDARD,DELIVERING,6/1/26 12:00 AM EDT,6/30/26 11:59 PM EDT,\
8,$12.00,"90,000","100,000",-,EVENLY,,"41,000"
Launch,4502,Standard,PAUSED,6/15/26 9:00 AM EDT,6/20/26 11:59 PM EDT,\
6,$8.50,"20,000",-,-,FRONTLOADED,1 per day,0
Takeover,4503,SPONSORSHIP,READY,6/16/26 12:00 AM EDT,Unlimited,4,$20.00,"500,000",-,50,EVENLY,,0
Prebid 0.10,4504,PRICE_PRIORITY,DELIVERING,1/1/26 12:00 AM EST,Unlimited,12,$0.10,0,-1,-,EVENLY,,"9,000"
Own ads,4505,HOUSE,DELIVERING,1/1/26 12:00 AM EST,Unlimited,16,$0.00,0,-,100,EVENLY,,"3,000"
Total,-,-,-,-,-,-,-,-,-,-,-,-,"53,000"
"""
DUMP = """\
Dimension.DATE,Dimension.LINE_ITEM_ID,Dimension.LINE_ITEM_TYPE,DimensionAttribute.LINE_ITEM_START_DATE_TIME,\
DimensionAttribute.LINE_ITEM_END_DATE_TIME,DimensionAttribute.LINE_ITEM_GOAL_QUANTITY,\
DimensionAttribute.LINE_ITEM_COST_TYPE,DimensionAttribute.LINE_ITEM_COST_PER_UNIT,Column.AD_SERVER_IMPRESSIONS
2026-06-13,4501,STANDARD,2026-06-13T00:00:00-04:00,2026-06-30T23:59:00-04:00,100000,CPM,2000000,5000
2026-06-14,4501,STANDARD,2026-06-13T00:00:00-04:00,2026-06-30T23:59:00-04:00,100000,CPM,2000000,6000
2026-06-14,4503,SPONSORSHIP,2026-06-14T00:00:00-04:00,Unlimited,100,CPD,900000000,800
2026-06-14,4506,STANDARD,2026-06-14T00:00:00-04:00,2026-06-30T23:59:00-04:00,300,CPC,500000,70
"""
DEFAULTS = {"publisher": "news", "target_cpm": 2.5, "targeting": "all"}


def read(folder, content, **settings):
    section, warnings = saved(folder, content, **{"defaults": DEFAULTS} | settings), []
    options = {"timezone": "America/New_York", "assumed_delivery": True, "warn": warnings.append}
    return read_contracts(section, NAMES, **options), warnings


def test_a_report_reads_without_renaming_a_column(tmp_path):
    book, warnings = read(tmp_path, REPORT, overrides={"4503": {"targeting": "region=NY"}})
    assert [
        (c.contract_id, c.status, c.impressions, c.share, c.pacing, c.rate_cpm, c.priority) for c in book
    ] == [
        ("4501", "active", 100_000, None, "even", 12, 8),
        ("4502", "paused", 20_000, None, "front_loaded", 8.5, 6),
        ("4503", "active", 0, 0.5, "even", 20, 4),
    ]
    assert [(c.start_date.day, c.start_time, c.end_date) for c in book] == [
        (1, None, date(2026, 6, 30)),
        (15, datetime(2026, 6, 15, 13, tzinfo=UTC), date(2026, 6, 20)),
        (16, None, OPEN_END),
    ]
    assert [(c.publisher, c.target_cpm, c.targeting.text) for c in book[1:]] == [
        ("news", 2.5, ""),
        ("news", 2.5, "region=NY"),
    ]
    left_out, capped, delivered = warnings
    assert left_out.endswith("not guaranteed are left out: '4504' and '4505'.")
    assert "'Line item frequency cap' is ignored, but it looks like a restriction on '4502'" in capped
    assert "'Ad server impressions' is not counted as delivery" in delivered


def test_what_a_report_lacks_is_asked_for_by_its_setting(tmp_path):
    with pytest.raises(InputError) as refusal:
        read(tmp_path, REPORT, defaults={})
    for name, problem in zip(DEFAULTS, refusal.value.problems, strict=True):
        assert f"set contracts.defaults.{name} = " in problem


def test_delivered_impressions_are_never_the_goal(tmp_path):
    content = "Line item,Start date,End date,Ad server impressions\nSpring,2026-06-01,2026-06-30,41000\n"
    with pytest.raises(InputError, match="row 2: it has no goal"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("unit", "rate", "warned"), [(None, 12, True), ("cpm_micros", 12, False), ("cpm", 12e6, False)]
)
def test_rates_in_micros_under_a_plain_header(tmp_path, unit, rate, warned):
    content = REPORT.replace("$12.00", "12000000").replace("$8.50", "8500000").replace("$20.00", "0")
    book, warnings = read(tmp_path, content, rate_unit=unit)
    assert (book[0].rate_cpm, any("read as micros" in warning for warning in warnings)) == (rate, warned)


def test_a_report_by_date_is_both_the_contracts_and_the_delivery(tmp_path):
    (tmp_path / "report.csv").write_text(DUMP)
    (tmp_path / "repbid.toml").write_text(
        'timezone = "America/New_York"\nlogs = { path = "logs", publisher = "news" }\noutput.path = "out"\n'
        'delivery.path = "report.csv"\n[contracts]\npath = "report.csv"\n'
        'defaults = { target_cpm = "no limit", targeting = "all" }\n'
    )
    inputs = repbid.check(tmp_path / "repbid.toml")
    assert [
        (c.publisher, c.contract_id, c.impressions, c.share, c.rate_cpm, c.timed) for c in inputs.contracts
    ] == [
        ("news", "4501", 100_000, None, 2, False),
        ("news", "4503", 0, 1, None, False),
    ]
    assert [(row.day.day, row.impressions) for row in inputs.delivery[:2]] == [(13, 5000), (14, 6000)]
    (warning,) = inputs.warnings
    assert warning.endswith("whose goal is not impressions are left out: '4506'.")


def test_an_unfinished_draft_does_not_stop_the_others(tmp_path):
    book, warnings = read(tmp_path, REPORT + "Autumn,4507,STANDARD,DRAFT,-,-,8,-,-,-,-,EVENLY,,0\n")
    assert len(book) == 3
    assert warnings[1].endswith("drafts with no start or no goal are left out: '4507'.")


def test_a_line_item_whose_rows_disagree_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"row 3: .* repeat row 2"):
        read(tmp_path, DUMP.replace("100000", "90000", 1))


def test_settings_that_miss_their_mark_are_reported(tmp_path):
    assert "overrides has '9999'" in read(tmp_path, REPORT, overrides={"9999": {"priority": 1}})[1][0]
    with pytest.raises(InputError, match=r"defaults\.target is not a field\. Did you mean"):
        read(tmp_path, REPORT, defaults=DEFAULTS | {"target": 2})


def test_an_advertiser_called_total_is_no_row_of_totals(tmp_path):
    content = (
        "Advertiser,Line item ID,Date,Start date,End date,Goal quantity,Ad server impressions\n"
        "Total,4501,2026-06-14,2026-06-01,2026-06-30,9000,300\n"
        "Total,-,2026-06-14,-,-,9000,300\n"
        ",,Total,,,9000,300\n"
    )
    assert [contract.contract_id for contract in read(tmp_path, content)[0]] == ["4501"]
    (row,) = read_delivery(saved(tmp_path, content, defaults={"publisher": "news"}))
    assert (row.contract_id, row.impressions) == ("4501", 300)


def test_false_in_the_settings_is_not_the_number_zero(tmp_path):
    assert read(tmp_path, REPORT, overrides={"4501": {"status": False}})[0][0].status == "paused"
    with pytest.raises(InputError, match="target_cpm is False, which is not a number"):
        read(tmp_path, REPORT, defaults=DEFAULTS | {"target_cpm": False})

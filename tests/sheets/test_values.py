"""Spellings of numbers and dates."""

from datetime import date

import pytest

from tests.sheets.files import changed, problems, read


@pytest.mark.parametrize(
    "cell",
    [
        "3,000,000",
        "3.000.000",
        "3 000 000",
        "3\u202f000\u202f000",
        "3'000'000",
        "3’000’000",
        "30,00,000",
        "3_000_000",
        "3000000.0",
        "3.000.000,00",
        "3e6",
        "3.00E+06",
        "3,00E+06",
        "+3000000",
        "３００００００",
        "٣٠٠٠٠٠٠",
        "2999999.9999999995",
    ],
)
def test_counts(tmp_path, cell):
    assert read(tmp_path, changed({"impressions": cell}))[0].impressions == 3_000_000


@pytest.mark.parametrize(
    "cell", ["1.8", "1,8", "$1.80", "US$ 1.80", "1,80\xa0€", "EUR 1,80", "1.80 usd", "1.800", "1.8000"]
)
def test_prices(tmp_path, cell):
    assert read(tmp_path, changed({"target_cpm": cell}))[0].target_cpm == 1.8


@pytest.mark.parametrize(
    ("separator", "impressions", "target", "wanted"),
    [
        (",", "250,000", "2", (250_000, 2)),
        (",", "250,000", "1.875", (250_000, 1.875)),
        (";", "250.000", "1,80", (250_000, 1.8)),
        (";", "1.250.000", "1,875", (1_250_000, 1.875)),
        (";", "1.500", "0,875", (1500, 0.875)),
        ("\t", "1,500", "2", (1500, 2)),
        (",", "1,250,000", "¥1,875", (1_250_000, 1875)),
    ],
)
def test_the_file_settles_its_decimal_mark(tmp_path, separator, impressions, target, wanted):
    (contract,) = read(
        tmp_path, changed({"impressions": impressions, "target_cpm": target}, separator=separator)
    )
    assert (contract.impressions, contract.target_cpm) == wanted


@pytest.mark.parametrize(
    ("separator", "field", "cell", "with_point", "with_comma"),
    [
        (",", "target_cpm", "1,875", 1875, 1.875),
        (";", "target_cpm", "1.875", 1.875, 1875),
        (",", "impressions", "250.000", 250, 250_000),
        (";", "impressions", "250,000", 250_000, 250),
    ],
)
def test_a_doubtful_number_needs_the_setting(tmp_path, separator, field, cell, with_point, with_comma):
    content = changed(*[{"target_cpm": "2", field: cell}] * 3, separator=separator)
    (problem,) = problems(tmp_path, content)
    assert (
        f"row 2: {field} is {cell!r}, which may be {with_point} or {with_comma}. Set contracts.decimal"
        in problem
    )
    assert problem.endswith("2 more cells.")
    assert getattr(read(tmp_path, content, decimal=".")[0], field) == with_point
    assert getattr(read(tmp_path, content, decimal=",")[0], field) == with_comma


def test_one_price_with_the_other_mark_does_not_grow_a_thousandfold(tmp_path):
    assert "may be 1875 or 1.875" in problems(tmp_path, changed({}, {"target_cpm": "1,875"}))[0]


def test_a_price_with_a_point_does_not_shrink_a_goal_a_thousandfold(tmp_path):
    assert "may be 250 or 250000" in problems(tmp_path, changed({"impressions": "250.000"}))[0]


@pytest.mark.parametrize(
    ("field", "cell"),
    [
        *(
            ("impressions", cell)
            for cell in ("3M", "101%", "1,2,3", "12 34", "1e999", "nan", "$500", "10²", "(5)", "2.5")
        ),
        *(("target_cpm", cell) for cell in ("-", "1.80-2.20", "-inf", "$-1", "1..8", ".", "TRUE", "180c")),
        *(
            ("end_date", cell)
            for cell in ("June", "30/06", "Jun-26", "2026", "31/06/2026", "2026-30-06", "0", "TBD")
        ),
        *(
            ("end_date", cell)
            for cell in ("2026-06-30T25:00:00Z", "6/30/2026 13:00 AM", "30 jui 2026", "1899-12-30")
        ),
    ],
)
def test_what_is_no_value_is_refused(tmp_path, field, cell):
    (problem,) = problems(tmp_path, changed({field: cell}))
    assert problem.startswith(f"book.csv, row 2: {field} is ")


def test_mixed_currencies_are_refused(tmp_path):
    content = changed({"target_cpm": "$2"}, {"target_cpm": "2 USD"}, {"target_cpm": "2 €"})
    (problem,) = problems(tmp_path, content)
    assert "row 4: target_cpm is '2 €', but an earlier row has '$2'" in problem


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("2026/6/1", "2026.06.30"),
        ("20260601", "20260630"),
        ("01/06/2026", "30/06/2026"),
        ("6/1/2026", "6/30/2026"),
        ("1.6.2026", "30. 6. 2026"),
        ("01/06/26", "30/06/26"),
        ("6/1/26", "6/30/26"),
        ("26-06-01", "26-06-30"),
        ("1-Jun-26", "30JUN2026"),
        ("Monday, June 1st, 2026", "Tue 30th of June 2026"),
        ("1. Juni 2026", "30 de junio de 2026"),
        ("1er juin 2026", "2026-Jun-30"),
        ("2026年6月1日", "2026년 6월 30일"),
        ("2026-06-01 00:00:00", "2026-06-30T23:59:59.999+02:00"),
        ("6/1/2026 12:00 AM", "6/30/2026 11:59:59 PM"),
        ("46174", "46203.0"),
    ],
)
def test_dates(tmp_path, start, end):
    (contract,) = read(tmp_path, changed({"start_date": start, "end_date": end}))
    assert (contract.start_date, contract.end_date) == (date(2026, 6, 1), date(2026, 6, 30))


def test_a_doubtful_date_needs_the_setting(tmp_path):
    content = changed({"start_date": "03/04/2026", "end_date": "05/06/2026"})
    (problem,) = problems(tmp_path, content)
    assert '\'03/04/2026\', which is ambiguous: 3 April 2026 ("dmy") or 4 March 2026 ("mdy")' in problem
    assert "Set contracts.date_order" in problem
    assert read(tmp_path, content, date_order="dmy")[0].start_date == date(2026, 4, 3)
    assert read(tmp_path, content, date_order="mdy")[0].start_date == date(2026, 3, 4)


def test_a_two_digit_year_at_either_end_needs_the_setting(tmp_path):
    content = changed({"start_date": "26/06/25", "end_date": "27/06/26"})
    assert '25 June 2026 ("ymd")' in problems(tmp_path, content)[0]


def test_mixed_orders_settle_nothing(tmp_path):
    content = changed({"end_date": "30/06/2026"}, {"end_date": "06/30/2026"}, {"end_date": "07/08/2026"})
    (problem,) = problems(tmp_path, content)
    assert "row 4" in problem
    assert "mixes orders" in problem


def test_a_cell_against_the_setting_is_refused(tmp_path):
    found = problems(tmp_path, changed({"end_date": "06/30/2026"}), date_order="dmy", decimal=",")
    assert 'contracts.date_order is "dmy"' in found[0]
    assert 'contracts.decimal is ","' in found[1]

"""Any book, saved in any style, is read exactly or refused: never misread, and never a crash."""

from contextlib import suppress
from datetime import date, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from repbid.contracts import Contract, parse_contracts
from repbid.errors import InputError
from tests.sheets.files import HEADER, NAMES, ROWS, read, text

NAME = st.text("ab07 ,;|\t\"'/\\%=#é日я\n", max_size=8).map(lambda middle: f"x{middle}y")
DATE_STYLES = {
    "%Y-%m-%d": None,
    "%d %b %Y": None,
    "%d/%m/%Y": "dmy",
    "%m/%d/%Y": "mdy",
    "%d.%m.%y": "dmy",
    "%m/%d/%y": "mdy",
    "%y/%m/%d": "ymd",
}


@st.composite
def contracts(draw):
    start = draw(st.dates(date(2025, 1, 1), date(2027, 12, 31)))
    return Contract(
        draw(NAME),
        draw(NAME),
        start,
        start + timedelta(draw(st.integers(0, 300))),
        draw(st.integers(1, 999) | st.integers(1000, 999_999) | st.integers(1, 9999).map(lambda n: n * 1000)),
        draw(st.none() | st.integers(1, 20_000).map(lambda n: n / 1000)),
        priority=draw(st.none() | st.integers(0, 20)),
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("books")


@given(
    book=st.lists(contracts(), min_size=1, max_size=4, unique_by=lambda contract: contract.contract_id),
    marks=st.sampled_from([".", ".,", ". ", ".'", ",", ",.", ",\xa0"]),
    dates=st.sampled_from(list(DATE_STYLES)),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le"]),
    order=st.permutations(range(len(HEADER))),
    title=st.sampled_from([[], [["Book; June, 2026"], []]]),
    case=st.sampled_from([str, str.upper, str.title]),
)
def test_a_saved_book_is_read_exactly_or_a_setting_is_named(
    folder, book, marks, dates, separator, encoding, order, title, case
):
    def number(value):
        return "" if value is None else f"{value:,}".translate({ord("."): marks[0], ord(","): marks[1:]})

    rows = [list(map(case, HEADER))]
    for c in book:
        days = (format(day, dates) for day in (c.start_date, c.end_date))
        rows.append(
            [
                c.contract_id,
                c.publisher,
                *days,
                number(c.impressions),
                number(c.target_cpm),
                "",
                number(c.priority),
            ]
        )
    content = text([*title, *([row[column] for column in order] for row in rows)], separator).encode(encoding)

    assert read(folder, content, decimal=marks[0], date_order=DATE_STYLES[dates]) == book
    unsettled = []
    try:
        assert read(folder, content) == book
    except InputError as error:
        unsettled = error.problems
    assert all("contracts.decimal" in problem or "contracts.date_order" in problem for problem in unsettled)


def assert_sound(book):
    for contract in book:
        assert contract.contract_id
        assert contract.publisher
        assert contract.start_date <= contract.end_date
        assert 1 <= contract.impressions < 10**15
        assert contract.target_cpm is None or 0 <= contract.target_cpm < 10**15


@given(place=st.integers(0, len(text())), cut=st.integers(0, 30), noise=st.binary(max_size=6))
def test_a_damaged_file_is_sound_or_refused(folder, place, cut, noise):
    clean = text().encode()
    with suppress(InputError):
        assert_sound(read(folder, clean[:place] + noise + clean[place + cut :]))


CELL = st.one_of(
    st.text("0123456789.,-/: eE$€T²٣", max_size=12),
    st.text(max_size=8),
    st.floats(),
    st.integers(),
    st.decimals(),
    st.dates(),
    st.datetimes(),
    st.times(),
    st.booleans(),
    st.binary(max_size=3),
)


@pytest.mark.parametrize("field", ["contract_id", "end_date", "impressions", "target_cpm"])
@given(cell=CELL)
def test_any_cell_is_sound_or_refused(field, cell):
    with suppress(InputError):
        assert_sound(parse_contracts([dict(zip(HEADER, ROWS[0], strict=True)) | {field: cell}], NAMES))

import io
import zipfile
from datetime import date, datetime

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from tests.sheets.files import BOOK, HEADER, ROWS, problems, read


@pytest.fixture
def book():
    """The contracts in rows 4 and 6 below a title, with the types that a spreadsheet gives them."""
    book = openpyxl.Workbook()
    sheet = book.active
    sheet.title = "June"
    first = ["spring", "news", date(2026, 6, 1), datetime(2026, 6, 30), 3e6, 1.8, ROWS[0][6], 8]
    for row in (["Contracts"], [], HEADER, first, [], [ROWS[1][0], 7, "2026-06-03", 46207, "250,000"]):
        sheet.append(row)
    sheet.merge_cells("A1:H1")
    sheet["B6"].number_format = "000"
    sheet["Z1000000"].number_format = "0.00"
    return book


def content(book, old=b"", new=b""):
    """The saved file, with one replacement in its XML."""
    saved, edited = io.BytesIO(), io.BytesIO()
    book.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(edited, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return edited.getvalue()


def test_a_workbook_is_known_by_its_contents(tmp_path, book):
    assert read(tmp_path, content(book), name="book.csv") == BOOK


def test_the_1904_calendar(tmp_path, book):
    book.epoch = CALENDAR_MAC_1904
    book.active["D6"] = 46207 - 1462
    assert "row 6: end_date is 44745" in problems(tmp_path, content(book))[0]
    book.active["D6"].number_format = "yyyy-mm-dd"
    assert read(tmp_path, content(book)) == BOOK


def test_the_worksheet_with_the_header_is_found(tmp_path, book):
    book.copy_worksheet(book.active).title = "May"
    book.create_sheet("Notes", 0).append(["publisher", "see June"])
    book["May"]["A4"] = "winter"
    assert "Choose one with contracts.sheet" in problems(tmp_path, content(book))[0]
    assert "one of 'Notes', 'June', 'May'" in problems(tmp_path, content(book), sheet="July")[0]
    assert read(tmp_path, content(book), sheet="may")[0].contract_id == "winter"
    book["May"].sheet_state = "hidden"
    assert read(tmp_path, content(book)) == BOOK


def test_a_merged_cell_holds_for_each_of_its_rows(tmp_path, book):
    book.active.move_range("A6:E6", rows=-1)
    book.active.merge_cells("F4:F5")
    assert [contract.target_cpm for contract in read(tmp_path, content(book))] == [1.8, 1.8]


def test_a_formula_counts_by_its_saved_result(tmp_path, book):
    book.active["F4"] = "=0.9*2"
    assert "row 4: target_cpm is a formula with no saved result" in problems(tmp_path, content(book))[0]
    assert read(tmp_path, content(book, b"0.9*2</f><v />", b"0.9*2</f><v>1.8</v>")) == BOOK
    assert read(tmp_path, content(book, b'<c r="F4">', b'<c r="F4" t="str">'))[0].target_cpm is None


@pytest.mark.parametrize(
    ("cell", "value", "shown", "said"),
    [
        ("F4", "#REF!", "General", "target_cpm is the spreadsheet error #REF!"),
        ("E4", 2, "0%", "impressions is 200%"),
        ("E4", True, "General", "impressions is True, which is not a number"),
        ("A4", date(2026, 3, 1), "d-mmm", "contract_id is 2026-03-01 00:00:00: it was taken for a date"),
        ("A4", 1.23456789012345e17, "0", "has lost digits"),
        ("A4", 1234567890123450, "0", "has lost digits"),
        ("F4", datetime(2026, 8, 1), "d.m", "which is not a number"),
        ("D4", "30/06/2026", "@", "may have swapped its day and month"),
    ],
)
def test_what_a_spreadsheet_mangled_is_refused(tmp_path, book, cell, value, shown, said):
    book.active[cell] = value
    book.active[cell].number_format = shown
    (problem,) = problems(tmp_path, content(book))
    assert problem.startswith("book.csv, sheet 'June', row 4: ")
    assert said in problem


def test_a_cut_workbook_is_refused(tmp_path, book):
    assert "is damaged" in problems(tmp_path, content(book)[:-200])[0]

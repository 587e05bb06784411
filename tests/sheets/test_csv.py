import csv
import gzip

import pytest

from tests.sheets.files import BOOK, HEADER, ROWS, changed, problems, read, text

CLEAN = text()
SPOKEN = [
    "Contract ID",
    " PUBLISHER ",
    "Start-Date",
    "endDate",
    "Impressions*",
    "Target CPM (USD)",
    "Targeting",
    "Priority",
]

SAME = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be")
    },
    **{f"separator {mark!r}": text(separator=mark) for mark in ";\t|"},
    **{f"line end {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n")},
    "declared separator": "sep=^\n" + text(separator="^"),
    "no last line end": CLEAN.rstrip(),
    "DOS end of file": CLEAN + "\x1a",
    "gzip": gzip.compress(CLEAN.encode()),
    "all quoted": text(quoting=csv.QUOTE_ALL),
    "padding": text([[f"\xa0{cell} \u200b" for cell in row] for row in (HEADER, *ROWS)]),
    "padding outside quotes": text(quoting=csv.QUOTE_ALL).replace('","', '" , "'),
    "spoken header": text([SPOKEN, *ROWS]),
    "title": "Contracts, June; all publishers\n\nPublisher,news\n" + CLEAN,
    "empty rows": text([[], [""] * 8, HEADER, [""] * 8, ROWS[0], [], [" "], ROWS[1], [""] * 12]),
    "reordered": text([row[::-1] for row in (HEADER, *ROWS)]),
    "offset": text([["", *row, "", ""] for row in (HEADER, *ROWS)]),
    "trailing separator": text([HEADER, *([*row, ""] for row in ROWS)]),
    "short row": text([HEADER, ROWS[0], ROWS[1][:5]]),
    "notes": text([[*HEADER, "notes"], [*ROWS[0], "two\nlines"], [*ROWS[1], "#REF!"]]),
    "header again": text([HEADER, ROWS[0], HEADER, ROWS[1]]),
    "total and comment": CLEAN + "Total,,,,3250000,,,\n# checked\n",
    "kept as text": CLEAN.replace("007", '="007"'),
    "blanks in words": text([HEADER, ROWS[0], [*ROWS[1][:5], "No limit", "All", "N/A"]]),
}


@pytest.mark.parametrize("name", SAME)
def test_saved_forms_give_the_clean_result(tmp_path, name):
    assert read(tmp_path, SAME[name]) == BOOK


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("windows-1252", "Café €"),
        ("mac-roman", "été"),
        ("cp1251", "Весна"),
        ("shift_jis", "ポ表"),
        ("gbk", "春季"),
    ],
)
def test_a_code_page_is_never_guessed(tmp_path, encoding, name):
    content = changed({"contract_id": name}, {"publisher": name})
    (problem,) = problems(tmp_path, content.encode(encoding))
    assert problem.startswith("book.csv, row 2: contract_id is not UTF-8")
    assert "contracts.encoding" in problem
    assert read(tmp_path, content.encode(encoding), encoding=encoding)[0].contract_id == name
    assert read(tmp_path, content.encode("utf-8-sig"), encoding=encoding)[0].contract_id == name


def test_a_code_page_matters_only_in_cells_that_are_used(tmp_path):
    assert (
        read(tmp_path, ("Verträge\n" + text([[*HEADER, "Größe"], [*ROWS[0], "é"]])).encode("cp1252"))
        == BOOK[:1]
    )


def test_a_file_saved_again_as_utf8_is_not_garbled_by_the_old_setting(tmp_path):
    assert read(tmp_path, CLEAN, encoding="windows-1252") == BOOK


def test_own_headers(tmp_path):
    content = CLEAN.replace("impressions", "Goal").replace("contract_id", "注文")
    assert read(tmp_path, content, columns={"impressions": "goal", "contract_id": "注文"}) == BOOK
    assert "Did you mean impressions?" in problems(tmp_path, content, columns={"impression": "Goal"})[0]


def test_all_problems_are_listed_at_once_by_the_row_that_the_user_sees(tmp_path):
    content = changed(
        {"impressions": "lots", "target_cpm": "-1"},
        {"end_date": "2026-05-31", "targeting": "regoin=CA; device"},
        {"contract_id": "c0", "priority": "1.5"},
        {"publisher": "", "start_date": "2026-02-30", "impressions": "0"},
    )
    found = problems(tmp_path, "Title\n\n" + content)
    wanted = [
        "4: impressions is 'lots', which is not a number",
        "4: target_cpm is -1. It must be 0 or more",
        "5: end_date (2026-05-31) is before start_date (2026-06-01)",
        "5: in targeting, 'regoin' is not a segment column. Use region",
        "5: in targeting, 'device' has no =",
        "6: priority is 1.5, which is not a whole number",
        "6: its publisher and contract_id ('news', 'c0') repeat row 4",
        "7: publisher is empty",
        "7: start_date is '2026-02-30', which is not a date",
        "7: impressions is 0. It must be 1 or more",
    ]
    assert len(found) == len(wanted)
    for problem, start in zip(found, wanted, strict=True):
        assert problem.startswith(f"book.csv, row {start}")


LINE = ",".join(HEADER) + "\n"
REFUSED = {
    "it is empty": b"",
    "no row is a header": text(ROWS),
    "a header but no contracts": LINE,
    "no column 'targeting'. Add it, or set contracts.columns.targeting = \"targetting\"": CLEAN.replace(
        "targeting", "targetting"
    ),
    "no column 'target_cpm'": text([row[:5] + row[6:] for row in (HEADER, *ROWS)]),
    "no column 'priority'": CLEAN.replace("priority", "prority"),
    "columns 5 and 9 are both impressions": text([[*row, row[4]] for row in (HEADER, *ROWS)]),
    "row 2: it has 9 cells and the header has 8": LINE + "a,news,2026-06-01,2026-06-30,3,000,,,\n",
    "Put quotes around any cell that holds ';'": ";".join(HEADER) + "\n" + ";".join(ROWS[0]) + "\n",
    "row 2: a quote is not closed": CLEAN.replace("spring", '"spring'),
    "The file seems cut short": CLEAN[: CLEAN.index("250000") + 3],
    "damaged or cut short (": gzip.compress(CLEAN.encode())[:-9],
    "the text is not utf-16": CLEAN.encode("utf-16")[:-1],
    "lost characters": CLEAN.replace("é", "\ufffd"),
    "has lost digits": CLEAN.replace("spring", "1.23457E+11"),
    "spreadsheet error #N/A": CLEAN.replace("1.80", "#N/A"),
    "an old xls workbook": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(100),
    "a web page": "<html><table></table></html>",
}


@pytest.mark.parametrize("said", REFUSED)
def test_what_would_be_misread_is_refused_with_its_cause(tmp_path, said):
    assert said in "\n".join(problems(tmp_path, REFUSED[said]))


def test_contracts_may_be_named_like_asides(tmp_path):
    names = ["Total", "#1", "contract_id", "null", "=1+1"]
    assert [
        c.contract_id for c in read(tmp_path, changed(*({"contract_id": name} for name in names)))
    ] == names


def test_likely_slips_are_warned_of(tmp_path, caplog):
    read(tmp_path, text([[*HEADER, "Region"], [*ROWS[0], "TX"]]).replace("1.80", "0"))
    assert "the column 'region' is ignored" in caplog.text
    assert "target_cpm is 0 for 'spring'" in caplog.text

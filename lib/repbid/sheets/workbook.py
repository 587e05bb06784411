"""Excel workbooks, read as they look on the screen."""

import io
import re
import warnings
import zipfile
from typing import Any

import openpyxl

from repbid.errors import InputError
from repbid.sheets.cells import LARGEST, Unreadable, tidy
from repbid.sheets.raw_table import RawTable, Row

_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_LITERALS = re.compile(r'"[^"]*"|\\.|\[[^]]*]')


def workbook_tables(data: bytes, place: str, wanted: str | None, section: str) -> list[RawTable]:
    """The worksheet called ``wanted``, or else all that are not hidden."""
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns of features that it would not save.
            values = openpyxl.load_workbook(io.BytesIO(data), data_only=True)
            formulas = openpyxl.load_workbook(io.BytesIO(data)) if _has_formulas(data) else values
    except Exception as error:  # A damaged file raises the errors of zipfile, zlib, XML and more.
        raise InputError(
            f"{place} is damaged, or is not an xlsx workbook ({error}). Save it again as xlsx or CSV UTF-8."
        ) from None
    if wanted is None:
        sheets = [sheet for sheet in values.worksheets if sheet.sheet_state == "visible"]
    else:
        sheets = [
            sheet for sheet in values.worksheets if tidy(sheet.title.casefold()) == tidy(wanted.casefold())
        ]
    if not sheets:
        names = ", ".join(map(repr, values.sheetnames))
        lack = "no visible worksheet" if wanted is None else f"no worksheet {wanted!r}"
        raise InputError(f"{place} has {lack}. Set {section}.sheet to one of {names}.")
    from_1904 = values.epoch.year == 1904
    return [
        RawTable(f"{place}, sheet {sheet.title!r}", _rows(sheet, formulas[sheet.title]), from_1904=from_1904)
        for sheet in sheets
    ]


def _has_formulas(data: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return any(
            _FORMULA.search(archive.read(name)) for name in archive.namelist() if name.endswith(".xml")
        )


def _rows(sheet: Any, formulas: Any) -> list[Row]:
    # iter_rows would create every cell up to the last formatted one, which can be a million rows down.
    filled = {
        position: value
        for position, cell in sheet._cells.items()
        if (value := _value(cell, formulas._cells.get(position, cell))) is not None
    }
    for merged in sheet.merged_cells.ranges:
        if (value := filled.get((merged.min_row, merged.min_col))) is not None:
            filled |= {(row, merged.min_col): value for row in range(merged.min_row, merged.max_row + 1)}
    rows: dict[int, list[Any]] = {}
    for (row, column), value in sorted(filled.items(), key=lambda item: item[0]):
        cells = rows.setdefault(row, [])
        cells += [*[None] * (column - 1 - len(cells)), value]
    return [Row(*row) for row in rows.items()]


def _value(cell: Any, source: Any) -> Any:
    value = cell.value
    if cell.data_type == "e":
        return Unreadable(f"is the spreadsheet error {value}. Correct the cell.")
    if value is None and source.data_type == "f" and cell.data_type == "n":
        return Unreadable(
            "is a formula with no saved result. Open the file in a spreadsheet and save it.", once=True
        )
    if type(value) in (int, float):
        shown = cell.number_format
        if abs(value) >= LARGEST:  # A spreadsheet keeps 15 digits, so this is no exact integer.
            return float(value)
        if "%" in shown and "%" in _LITERALS.sub("", shown):
            return f"{value * 100:g}%"
        if len(shown) > 1 and not shown.strip("0") and value % 1 == 0 and value >= 0:
            return str(int(value)).zfill(len(shown))
    return tidy(value)

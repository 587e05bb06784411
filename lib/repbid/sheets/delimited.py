"""CSV files, whatever their encoding, separator and line ends."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from repbid.errors import InputError
from repbid.parsing.encodings import marked_encoding, wide_encoding
from repbid.parsing.separators import SEPARATORS, split_rows
from repbid.sheets.cells import Unreadable, tidy
from repbid.sheets.raw_table import RawTable, Row

_DECLARED = re.compile(r'"?sep=([^\r\n])"?[,;\t]*(?=[\r\n])', re.IGNORECASE)


def text_tables(data: bytes, place: str, encoding: str | None, section: str) -> Iterator[RawTable]:
    """One table for each separator that the file might use, the most usual first."""
    text, legible = _decode(data, place, encoding, section)
    text = text.rstrip("\x1a")
    declared = _DECLARED.match(text)
    for separator in declared[1] if declared else [mark for mark in SEPARATORS if mark in text] or ",":
        table = _split(text, place, separator)
        if table.problems:  # Strict parsing also refuses the harmless padding after a closing quote.
            table = _split(
                re.sub(rf'"[ \xa0]+(?=[{re.escape(separator)}\r\n]|\Z)', '"', text), place, separator
            )
        if not legible:
            for row in table.rows:
                row.cells[:] = [_if_ascii(cell, section) for cell in row.cells]
        yield table


def _decode(data: bytes, place: str, encoding: str | None, section: str) -> tuple[str, bool]:
    """The text, and whether its encoding is known. If it is not, only ASCII cells can be trusted."""
    marked = marked_encoding(data) or wide_encoding(data)
    if marked is None:
        with suppress(UnicodeDecodeError):
            text = data.decode("utf-8")
            # Text in a one-byte code page is all but never valid UTF-8, so this file was saved again.
            if encoding is None or len(data.decode(encoding, "replace")) == len(data):
                return text, True
    chosen = marked or encoding
    if chosen is None:
        return data.decode("ascii", "surrogateescape"), False
    try:
        return data.decode(chosen), True
    except UnicodeError as error:
        line = data[: getattr(error, "start", 0)].count(b"\n") + 1
        fix = "It is damaged or cut short" if marked else f"Correct {section}.encoding"
        raise InputError(
            f"{place}, row {line}: the text is not {chosen}. {fix}, or save it as CSV UTF-8."
        ) from None


def _split(text: str, place: str, separator: str) -> RawTable:
    table = RawTable(place, [], separator, unterminated=not text.endswith(("\n", "\r")))
    try:
        for cells in split_rows(re.sub("\r+\n", "\n", text), separator, strict=True):
            table.rows.append(Row(len(table.rows) + 1, list(map(tidy, cells))))
    except csv.Error as error:
        table.problems.append(
            f"{place}, row {len(table.rows) + 1}: a quote is not closed, or the file is cut short ({error}). "
            'Put quotes around the whole cell, and write a quote inside it as "".'
        )
    return table


def _if_ascii(cell: Any, section: str) -> Any:
    if cell is None or cell.isascii():
        return cell
    western = cell.encode("ascii", "surrogateescape").decode("windows-1252", "replace")
    return Unreadable(
        f"is not UTF-8, and the file does not name its encoding. If it should read {western!r}, set "
        f'{section}.encoding = "windows-1252". If not, name its code page there, or save it as CSV UTF-8.',
        once=True,
    )

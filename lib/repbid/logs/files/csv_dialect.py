"""Works out how a CSV file is written: its header, separator, encoding and decimal mark."""

import csv
import io
from dataclasses import dataclass

from repbid.errors import InputError
from repbid.logs.files.columns import WantedColumns, decimal_mark, fold, no_column
from repbid.logs.files.listing import OpenFile
from repbid.logs.files.text import peek, truncated
from repbid.parsing.encodings import is_wide
from repbid.parsing.separators import SEPARATORS, split_line, split_rows
from repbid.settings.logs import LogSettings

#: Ad Manager may use a caret.
_SEPARATORS = SEPARATORS + "^"

#: How far down a header may stand, and how many rows show the decimal mark.
_TITLE_LINES, _SAMPLE_ROWS = 20, 2000

#: Java's names for the encodings that it does not know by Python's.
_JAVA_NAMES = {
    **{f"cp{page}": f"MS{page}" for page in (874, 932, 949, 950)},
    **{f"utf-{bits}-{end}": f"UTF-{bits}{end.upper()}" for bits in (16, 32) for end in ("le", "be")},
    "mac-roman": "MacRoman",
}


@dataclass(frozen=True)
class CsvDialect:
    """All that must be the same for Spark to read two CSV files as one."""

    columns: tuple[str, ...]
    separator: str
    encoding: str
    decimal: str | None
    multiline: bool  #: Whether values hold line ends, or Spark cannot find the line ends by their bytes.
    titles: tuple[str, ...]  #: The first cell of each line above the header.

    @property
    def java_encoding(self) -> str:
        """The encoding's name for Spark."""
        return _JAVA_NAMES.get(self.encoding, self.encoding)


def sniff_csv(file: OpenFile, wanted: WantedColumns, logs: LogSettings) -> CsvDialect | None:
    """How a file is written; None if it is empty. Refuses one that has no header or stops short."""
    text = peek(file, logs.encoding)
    if not any(line.strip() for line in text.lines):
        return None
    at, separator = _header(file, text.lines, wanted)
    columns = tuple(cell.strip() for cell in split_line(text.lines[at], separator))
    body = text.lines[at + 1 : at + 1 + _SAMPLE_ROWS]
    rows = list(split_rows("\n".join(body), separator))
    whole = [row for row in rows if len(row) == len(columns)]
    multiline = _has_line_ends(body, separator, len(columns))
    if not multiline and text.open_line.strip(" \t\x1a") and _is_cut(text.open_line, separator, len(columns)):
        raise truncated(file.path, f"its last line stops short at {text.open_line[-40:]!r}")
    numeric = [index for index, column in enumerate(columns) if fold(column) in map(fold, wanted.numbers)]
    decimal = logs.decimal or decimal_mark(file.path, (row[index] for row in whole for index in numeric))
    titles = tuple(split_line(line, separator)[0] for line in text.lines[:at] if line.strip())
    return CsvDialect(columns, separator, text.encoding, decimal, multiline or is_wide(text.encoding), titles)


def _header(file: OpenFile, lines: list[str], wanted: WantedColumns) -> tuple[int, str]:
    """The line and the separator that give the most of the wanted names; of equals, the first line."""
    names = {fold(name) for name in wanted.names}
    top = [(at, line) for at, line in enumerate(lines[:_TITLE_LINES]) if line.strip()]
    scores = {
        (at, separator): len(names.intersection(map(fold, split_line(line, separator))))
        for at, line in top
        for separator in _SEPARATORS
    }
    best = max(scores, key=scores.__getitem__, default=None)
    if best is not None and scores[best]:
        return best
    first = next(line for line in lines if line.strip())
    if first.lstrip().startswith(("{", "[")):
        raise InputError(f'{file.path} holds JSON. Set logs.format to "json", "openrtb" or "prebid".')
    cells = max((split_line(first, separator) for separator in _SEPARATORS), key=len)
    missing = no_column(file.path, wanted.time[0], "logs.columns.time", cells)
    raise InputError(f"{missing} A log needs a header line.")


def _has_line_ends(lines: list[str], separator: str, width: int) -> bool:
    """Whether a whole row spans lines. A stray quote does not count: it would swallow the rows after it."""
    try:
        for row in csv.reader(io.StringIO("\n".join(lines)), delimiter=separator, strict=True):
            if len(row) == width and any("\n" in cell for cell in row):
                return True
    except csv.Error:
        pass
    return False


def _is_cut(line: str, separator: str, width: int) -> bool:
    try:
        return len(next(csv.reader([line], delimiter=separator, strict=True))) < width
    except csv.Error as error:
        return "end of data" in str(error)

"""Works out how a CSV file is written: its header, separator, encoding and decimal mark."""

import csv
from dataclasses import dataclass, field
from functools import lru_cache

from repbid.errors import InputError
from repbid.logs.files.columns import WantedColumns, decimal_mark, fold, no_column
from repbid.logs.files.listing import OpenFile
from repbid.logs.files.text import peek, truncated
from repbid.parsing.encodings import WHITE_SPACE, is_wide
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
    titles: tuple[str, ...] = field(compare=False)  #: The first cell of each line above the header.
    has_rows: bool = field(compare=False)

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
    body = "\n".join(text.lines[at + 1 : at + 1 + _SAMPLE_ROWS])
    multiline = '"' in body and _has_line_ends(body, separator, len(columns))
    if not multiline and text.open_line.strip(" \t\x1a") and _is_cut(text.open_line, separator, len(columns)):
        raise truncated(file.path, f"its last line stops short at {text.open_line[-40:]!r}")
    decimal = logs.decimal or decimal_mark(file.path, _numbers(body, separator, columns, wanted))
    titles = tuple(split_line(line, separator)[0] for line in text.lines[:at] if line.strip())
    has_rows = bool(body.strip(separator + WHITE_SPACE))
    return CsvDialect(
        columns, separator, text.encoding, decimal, multiline or is_wide(text.encoding), titles, has_rows
    )


def _numbers(body: str, separator: str, columns: tuple[str, ...], wanted: WantedColumns) -> list[str]:
    """The values in the columns of numbers, from the rows that are whole."""
    width, names = len(columns), {*map(fold, wanted.numbers)}
    numeric = [index for index, column in enumerate(columns) if fold(column) in names]
    return [row[index] for row in split_rows(body, separator) if len(row) == width for index in numeric]


def _header(file: OpenFile, lines: list[str], wanted: WantedColumns) -> tuple[int, str]:
    """The line and the separator that give the most of the wanted names; of equals, the first line."""
    scores = [_best_split(line, wanted.names) for line in lines[:_TITLE_LINES]]
    at = max(range(len(scores)), key=lambda index: scores[index][0])
    if scores[at][0]:
        return at, scores[at][1]
    first = next(line for line in lines if line.strip())
    if first.lstrip().startswith(("{", "[")):
        raise InputError(f'{file.path} holds JSON. Set logs.format to "json", "openrtb" or "prebid".')
    cells = max((split_line(first, separator) for separator in _SEPARATORS), key=len)
    missing = no_column(file.path, wanted.time[0], "logs.columns.time", cells)
    raise InputError(f"{missing} A log needs a header line.")


@lru_cache(256)
def _best_split(line: str, wanted: tuple[str, ...]) -> tuple[int, str]:
    """The most wanted names that any separator finds in a line, and the first separator that does."""
    names, folded = {*map(fold, wanted)}, line.casefold().replace('"', "")
    if not any(name.replace('"', "") in folded for name in names):
        return 0, ""
    counts = [len(names.intersection(map(fold, split_line(line, mark)))) for mark in _SEPARATORS]
    return max(counts), _SEPARATORS[counts.index(max(counts))]


def _has_line_ends(body: str, separator: str, width: int) -> bool:
    """Whether a whole row spans lines. A stray quote does not count: it would swallow the rows after it."""
    try:
        for row in split_rows(body, separator, strict=True):
            if len(row) == width and any("\n" in cell for cell in row):
                return True
    except csv.Error:
        pass
    return False


def _is_cut(line: str, separator: str, width: int) -> bool:
    try:
        return len(next(split_rows(line, separator, strict=True))) < width
    except csv.Error as error:
        return "end of data" in str(error)

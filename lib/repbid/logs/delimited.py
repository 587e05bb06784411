"""Works out how each CSV file is written, and reads together the files that are written alike."""

import csv
import io
from dataclasses import dataclass
from typing import NamedTuple

from pyspark.sql import DataFrameReader

from repbid.errors import InputError
from repbid.logs.files.listing import TAG, LogFile
from repbid.logs.files.text import Text, is_wide, truncated
from repbid.logs.numbers import decimal_mark
from repbid.logs.source import Field, Source, finder, fold, no_column
from repbid.logs.sql import one_of
from repbid.spark.quoting import literal

SEPARATORS = ",;\t|^"

#: How far down a header may stand, and how many rows show the decimal mark.
_TITLE_LINES, _SAMPLE_ROWS = 20, 2000

_TWO_LINES = r"\S\s*[\r\n]\s*\S"

#: Java's names for the encodings that it does not know by Python's.
_JAVA_NAMES = {
    **{f"cp{page}": f"MS{page}" for page in (874, 932, 949, 950)},
    **{f"utf-{bits}-{end}": f"UTF-{bits}{end.upper()}" for bits in (16, 32) for end in ("le", "be")},
    "mac-roman": "MacRoman",
}


class Wanted(NamedTuple):
    """The columns that the settings may ask a file for."""

    time: tuple[str, ...]  #: Every file has one of these.
    numbers: tuple[str, ...]
    others: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...]:
        """All of them."""
        return (*self.time, *self.numbers, *self.others)


@dataclass(frozen=True)
class Dialect:
    """All that must be the same for Spark to read two CSV files as one."""

    columns: tuple[str, ...]
    separator: str
    encoding: str
    decimal: str | None
    multiline: bool  #: Whether values hold line ends, or Spark cannot find the line ends by their bytes.
    titles: tuple[str, ...]  #: The lines above the header.

    def source(self, reader: DataFrameReader, files: list[LogFile], wanted: Wanted) -> Source:
        """The rows of files in this dialect, every value as text."""
        cells = [f"_cell{index}" for index in range(len(self.columns))]
        frame = reader.csv(
            [file.uri for file in files],
            schema=", ".join(f"{name} STRING" for name in (*cells, "_malformed")),
            sep=self.separator,
            encoding=_JAVA_NAMES.get(self.encoding, self.encoding),
            escape='"',
            header=True,
            multiLine=self.multiline,
            ignoreLeadingWhiteSpace=True,
            ignoreTrailingWhiteSpace=True,
            columnNameOfCorruptRecord="_malformed",
        )
        place, names = files[0].path, [fold(column) for column in self.columns]
        in_folders = finder(place, frame.schema)

        def find(name: str) -> Field | None:
            if (count := names.count(fold(name))) > 1:
                raise InputError(f"{place} has {count} columns named {name!r}. Rename all but one.")
            return Field(cells[names.index(fold(name))]) if count else in_folders(name)

        blank = literal(self.separator + '" \x1a')
        fillers = [f"btrim(nvl(_malformed, concat_ws('', {', '.join(cells)})), {blank}) = ''"]
        fillers += [
            f"lower({time.sql}) = {literal(name.lower())}" for name in wanted.time if (time := find(name))
        ]
        for title in self.titles:
            fillers.append(one_of("_cell0", _split(title, self.separator)[:1]))
        filler = f"nvl({' OR '.join(fillers)}, false)"
        runaway = "false"
        if self.multiline:
            plain = [field.sql for name in (*wanted.time, *wanted.numbers) if (field := find(name))]
            runaway = f"concat_ws('', _malformed, {', '.join(plain) or 'NULL'}) RLIKE {literal(_TWO_LINES)}"
        return Source(place, frame, find, self.columns, self.decimal, "_malformed", runaway, filler, TAG)


def dialect(file: LogFile, text: Text, wanted: Wanted, decimal: str | None) -> Dialect | None:
    """How a file is written; None if it is empty. Refuses one that has no header or stops short."""
    if not any(line.strip() for line in text.lines):
        return None
    at, separator = _header(file, text.lines, wanted)
    columns = tuple(cell.strip() for cell in _split(text.lines[at], separator))
    body = text.lines[at + 1 : at + 1 + _SAMPLE_ROWS]
    rows = list(csv.reader(io.StringIO("\n".join(body)), delimiter=separator, skipinitialspace=True))
    whole = [row for row in rows if len(row) == len(columns)]
    multiline = _has_line_ends(body, separator, len(columns))
    if not multiline and text.open_line.strip(" \t\x1a") and _is_cut(text.open_line, separator, len(columns)):
        raise truncated(file.path, f"its last line stops short at {text.open_line[-40:]!r}")
    numeric = [index for index, column in enumerate(columns) if fold(column) in map(fold, wanted.numbers)]
    decimal = decimal or decimal_mark(file.path, (row[index] for row in whole for index in numeric))
    titles = tuple(line for line in text.lines[:at] if line.strip())
    return Dialect(columns, separator, text.encoding, decimal, multiline or is_wide(text.encoding), titles)


def _split(line: str, separator: str) -> list[str]:
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _header(file: LogFile, lines: list[str], wanted: Wanted) -> tuple[int, str]:
    """The line and the separator that give the most of the wanted names; of equals, the first line."""
    names = {fold(name) for name in wanted.names}
    top = [(at, line) for at, line in enumerate(lines[:_TITLE_LINES]) if line.strip()]
    scores = {
        (at, separator): len(names.intersection(map(fold, _split(line, separator))))
        for at, line in top
        for separator in SEPARATORS
    }
    best = max(scores, key=scores.__getitem__, default=None)
    if best is not None and scores[best]:
        return best
    first = next(line for line in lines if line.strip())
    if first.lstrip().startswith(("{", "[")):
        raise InputError(f'{file.path} holds JSON. Set logs.format to "json", "openrtb" or "prebid".')
    cells = max((_split(first, separator) for separator in SEPARATORS), key=len)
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

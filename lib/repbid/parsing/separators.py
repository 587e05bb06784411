"""Splits CSV text into cells."""

import csv
import io
from collections.abc import Iterator

#: The separators that spreadsheets write, the most usual first.
SEPARATORS = ",;\t|"


def split_rows(text: str, separator: str, *, strict: bool = False) -> Iterator[list[str]]:
    """The cells of each row. With ``strict``, a quote that is out of place raises ``csv.Error``."""
    lines = io.StringIO(text, newline=None)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def split_line(line: str, separator: str) -> list[str]:
    """The cells of one line.

    >>> split_line('a; "b;c"', ";")
    ['a', 'b;c']
    """
    return next(split_rows(line, separator), [])

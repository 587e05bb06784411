"""Works out how a file with one JSON object a line spells its keys. Spark matches keys exactly."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

from repbid.errors import InputError
from repbid.logs.files.columns import WantedColumns, decimal_mark, fold, no_column
from repbid.logs.files.listing import OpenFile
from repbid.logs.files.text import Text, peek, truncated
from repbid.settings.logs import LogSettings
from repbid.words import some

#: In place of a decimal mark: JSON's own numbers have a point, even where the quoted ones have a comma.
QUOTED_COMMA = ",."

Keys = tuple[str, ...]

_SAMPLE_ROWS = 2000


@dataclass(frozen=True)
class JsonKeys:
    """The keys that lead to each wanted value, as the first lines of a file spell them."""

    paths: tuple[Keys, ...]
    decimal: str | None
    columns: tuple[str, ...] = field(compare=False)  #: Every name that was seen.
    arrays: frozenset[str] = frozenset()  #: The folded names of the wanted keys that hold a list.


@dataclass(frozen=True)
class JsonLines:
    """Whole lines of UTF-8. All such files are read together."""

    columns: tuple[str, ...] = ()


def sniff_json(file: OpenFile, wanted: WantedColumns, logs: LogSettings) -> JsonKeys | None:
    """How a file spells the wanted keys; None if it is empty."""
    text = peek(file, None)
    if not _has_lines(file, text):
        return None
    values = dict(_values(_objects(text.lines[:_SAMPLE_ROWS]), ()))
    if not values:
        raise InputError(
            f"{file.path} does not hold one JSON object a line. Save it so, or correct logs.format."
        )
    paths, quoted_numbers = [], []
    for name in dict.fromkeys(map(fold, wanted.names)):
        found = [keys for keys in values if fold(".".join(keys)) == name]
        if len(found) > 1:
            spelled = " and ".join(repr(".".join(keys)) for keys in found)
            raise InputError(f"{file.path} has both {spelled} as keys. Spell the key one way in each file.")
        if found and name in map(fold, wanted.numbers):
            quoted_numbers += [value for value in values[found[0]] if isinstance(value, str)]
        paths += found
    mark = logs.decimal or decimal_mark(file.path, quoted_numbers)
    seen = {fold(".".join(keys)) for keys in paths}
    paths += [
        tuple(name.split(".")) for name in {fold(n): n for n in wanted.names if fold(n) not in seen}.values()
    ]
    arrays = frozenset(fold(".".join(keys)) for keys in paths if list in map(type, values.get(keys, ())))
    mark = QUOTED_COMMA if mark == "," else mark
    return JsonKeys(tuple(sorted(paths)), mark, tuple(map(".".join, values)), arrays)


def sniff_json_lines(file: OpenFile, wanted: WantedColumns, logs: LogSettings) -> JsonLines | None:
    """Check a file whose keys a standard fixes; None if it is empty."""
    return JsonLines() if _has_lines(file, peek(file, None)) else None


def check_keys(
    keys_by_file: Mapping[str, Sequence[str]], wanted: WantedColumns, logs: LogSettings, file_count: int
) -> list[str]:
    """Warnings of needed keys that files lack. Raises ``InputError`` if most of the log's files lack one.

    JSON has no header, and an absent key reads as empty. A misspelled price would mean that nobody bid.
    """
    needed = dict.fromkeys(logs.segment_columns.values(), "logs.segment_by")
    if len(wanted.time) == 1:
        needed[wanted.time[0]] = "logs.columns.time"
    needed[wanted.numbers[0]] = "logs.columns.price"
    if logs.publisher is None:
        needed[logs.columns.publisher or "publisher"] = "logs.columns.publisher"
    problems, warnings = [], []
    for name, setting in needed.items():
        lacking = [path for path, keys in keys_by_file.items() if fold(name) not in map(fold, keys)]
        if len(lacking) == len(keys_by_file) and len(keys_by_file) * 2 > file_count:
            problems.append(no_column(lacking[0], name, setting, keys_by_file[lacking[0]]))
        elif lacking:
            warnings.append(f"The key {name!r} is not in the first lines of {some(lacking)}.")
    if problems:
        raise InputError(problems)
    return warnings


def _has_lines(file: OpenFile, text: Text) -> bool:
    """Whether a file has any lines. Raises ``InputError`` unless they are whole, and in UTF-8."""
    if text.encoding != "utf-8":
        raise InputError(
            f"{file.path} is in {text.encoding.upper()}, and JSON lines are UTF-8. Save it as UTF-8."
        )
    if (start := text.open_line.find("{")) >= 0:
        try:
            json.JSONDecoder().raw_decode(text.open_line, start)
        except ValueError:
            raise truncated(file.path, f"its last line stops short at {text.open_line[-40:]!r}") from None
    return not text.lines or any(line.strip() for line in text.lines)


def _objects(lines: list[str]) -> list[dict[str, Any]]:
    """The lines that are JSON objects. They are parsed in one call where all are valid."""
    lines = list(filter(None, lines))
    parsed: list[Any] = []
    with suppress(ValueError):
        parsed = json.loads(f"[{','.join(lines)}]")
    if len(parsed) != len(lines):
        parsed = []
        for line in lines:
            with suppress(ValueError):
                parsed.append(json.loads(line))
    return [value for value in parsed if type(value) is dict]


def _values(objects: list[dict[str, Any]], above: Keys) -> Iterator[tuple[Keys, list[Any]]]:
    """Each path of keys that leads to something other than an object, with all that it leads to."""
    for key in dict.fromkeys(chain.from_iterable(objects)):
        found = [one[key] for one in objects if key in one]
        if dict in map(type, found):
            yield from _values([value for value in found if type(value) is dict], (*above, key))
            found = [value for value in found if type(value) is not dict]
        if found:
            yield (*above, key), found

"""Reads a contract's status and pacing, in any of the words that ad servers use for them."""

from collections.abc import Mapping
from typing import TypeVar

from repbid.model.contract import Pacing, Status
from repbid.sheets.cells import BLANKS
from repbid.sheets.header import fold
from repbid.sheets.sheet import Sheet

_Meaning = TypeVar("_Meaning", bound=str)

_MOST_WORDS = 10

_STATUSES: dict[Status, str] = {
    "active": "active, live, running, delivering, delivery extended, ready, scheduled, enabled, serving, "
    "approved, booked, on, true, yes",
    "paused": "paused, pause, paused inventory released, inactive, disabled, suspended, stopped, on hold, "
    "hold, off, false, no",
    "draft": "draft, pending approval, needs approval, needs creatives, disapproved, rejected, proposed",
    "canceled": "canceled, cancelled, completed, complete, finished, ended, expired, archived, deleted, "
    "removed, terminated",
}
_PACINGS: dict[Pacing, str] = {
    "even": "even, evenly, standard",
    "front_loaded": "front loaded, front load, ahead",
    "asap": "asap, as fast as possible, as soon as possible, accelerated, fast",
}


def read_statuses(sheet: Sheet) -> list[Status]:
    """Each row's status. A word that is unknown, to the settings too, counts as active."""
    own = {fold(word): status for word, status in sheet.settings.statuses.items()}
    found, unknown = _look_up(sheet, "status", _by_word(_STATUSES) | own)
    if len(unknown) > _MOST_WORDS:
        sheet.warn(f"{len(unknown):,} statuses are unknown and count as active. The first few follow.")
    for word, rows in list(unknown.items())[:_MOST_WORDS]:
        sheet.warn(
            f"the status {word!r} of {sheet.ids(rows)} is unknown, so it counts as active. Say what it "
            f'means, as in contracts.statuses = {{ "{word}" = "paused" }}.'
        )
    return [status or "active" for status in found]


def read_pacings(sheet: Sheet) -> list[Pacing | None]:
    """Each row's pacing, or None where it gives none that is known."""
    found, unknown = _look_up(sheet, "pacing", _by_word(_PACINGS))
    if unknown:
        rows = sorted(row for rows in unknown.values() for row in rows)
        sheet.warn(
            f"the pacing of {sheet.ids(rows)} is unknown, such as {next(iter(unknown))!r}, so it is ignored. "
            "Write even, front_loaded or asap."
        )
    return found


def _by_word(spellings: Mapping[_Meaning, str]) -> dict[str, _Meaning]:
    return {fold(word): meaning for meaning, words in spellings.items() for word in words.split(",")}


def _look_up(
    sheet: Sheet, name: str, meanings: Mapping[str, _Meaning]
) -> tuple[list[_Meaning | None], dict[str, list[int]]]:
    """The meaning of each row's word, and the rows of each word that has none."""
    words = sheet.texts(name, required=False)
    found = [meanings.get(fold(word)) if word else None for word in words]
    unknown: dict[str, list[int]] = {}
    for index, (word, meaning) in enumerate(zip(words, found, strict=True)):
        if word and meaning is None and word.casefold() not in BLANKS | {"-"}:
            unknown.setdefault(word, []).append(index)
    return found, unknown

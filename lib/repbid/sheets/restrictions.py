"""Warns of columns that are not read, but look as if they limited when or where a contract may serve."""

import re
from collections.abc import Sequence

from repbid.sheets.cells import BLANKS
from repbid.sheets.header import fold
from repbid.sheets.sheet import Sheet

_EXCLUDE = "The ad server must apply it, by naming the contracts to leave out in bid(exclude=...)."
_STATUS = "If it is the contract's status, set contracts.columns.status to its header."
_SHARE = "For a share of voice, write the goal as 30%."
_TARGET = "To target on it, use the targeting column."

#: Words of a header, and what to do about its column. The first that fits applies.
_RESTRICTIONS = {
    r"freq\w*|fcaps?|recency|per user": _EXCLUDE,
    r"compet\w*|separation|exclusiv\w*|roadblock\w*": _EXCLUDE,
    r"day ?part\w*|schedule|hours?|weekdays?|days? of (the )?week|time of day": "Use the dayparts column.",
    r"(start|end) ?time|time ?zone|tz": "Write the time and its zone in start_date and end_date.",
    r"status|state|paused|active|enabled|archived|cancell?ed": _STATUS,
    r"pacing|pace|delivery rate": "Use the pacing column.",
    r"sov|share of voice|goal (type|unit)|line item type": _SHARE,
    r"cap(s|ping|ped)?|limits?|max(imum)?|budget|daily": "Nothing enforces it: apply it in the ad server.",
    r"target(ing|ed)|geo\w*|countr(y|ies)|regions?|cit(y|ies)|dma|devices?|browsers?|languages?|audiences?|"
    r"segments?|key ?values?|keywords?|ad ?units?|placements?|inventory|sizes?|exclu\w+|block\w*|"
    r"(black|white|allow) ?lists?|restrict\w*|brand safety|viewability": _TARGET,
}
#: Values that give a column away, whatever its header.
_TELLING_VALUES = {
    **dict.fromkeys(("paused", "draft", "canceled", "cancelled", "inactive"), _STATUS),
    **dict.fromkeys(("sponsorship", "percentage", "share of voice"), _SHARE),
}
_NO_RESTRICTION = BLANKS | {"-", "--", "0", "all", "any", "*", "unlimited", "no limit", "no cap"}


def warn_of_restrictions(sheet: Sheet, segment_by: Sequence[str]) -> None:
    """Warn once of each unread column that looks like a restriction on some contract."""
    segments = {fold(name): name for name in segment_by}
    for title, cells in sheet.unread_columns():
        texts = ["" if cell is None else str(cell).casefold() for cell in cells]
        if fix := _TARGET if fold(title) in segments else _fix_by_header(title):
            rows = [index for index, text in enumerate(texts) if text and text not in _NO_RESTRICTION]
        else:
            rows = [index for index, text in enumerate(texts) if text in _TELLING_VALUES]
            fix = _TELLING_VALUES[texts[rows[0]]] if rows else None
        if rows:
            sheet.warn(
                f"the column {segments.get(fold(title), title)!r} is ignored, but it looks like a "
                f"restriction on {sheet.ids(rows)}. {fix}"
            )


def _fix_by_header(title: str) -> str | None:
    words = " ".join(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", title))).casefold()
    return next(
        (fix for pattern, fix in _RESTRICTIONS.items() if re.search(rf"\b({pattern})\b", words)), None
    )

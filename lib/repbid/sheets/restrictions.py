"""Warns of columns that are not read, but look as if they limited when or where a contract may serve."""

import re
from collections.abc import Sequence

from repbid.sheets.header import fold
from repbid.sheets.sheet import BLANKS, Sheet

_EXCLUDE = "The ad server must apply it, by naming the contracts to leave out in bid(exclude=...)."
_TARGET = "To target on it, use the targeting column."

#: Words of a header, and what to do about its column. The first that fits applies.
_RESTRICTIONS = {
    r"freq\w*|fcaps?|recency|per user": _EXCLUDE,
    r"compet\w*|separation|exclusiv\w*|roadblock\w*": _EXCLUDE,
    r"day ?part\w*|schedule|hours?|weekdays?|days? of (the )?week|time of day": "Use the dayparts column.",
    r"(start|end) ?time|time ?zone|tz": "Write the time and its zone in start_date and end_date.",
    r"status|state|paused|active|enabled|archived|cancell?ed": "Use the status column.",
    r"pacing|pace|delivery rate": "Use the pacing column.",
    r"sov|share of voice|goal (type|unit)|line item type": "For a share of voice, write the goal as 30%.",
    r"cap(s|ping|ped)?|limits?|max(imum)?|budget|daily": "Nothing enforces it: apply it in the ad server.",
    r"target(ing|ed)|geo\w*|countr(y|ies)|regions?|cit(y|ies)|dma|devices?|browsers?|languages?|audiences?|"
    r"segments?|key ?values?|keywords?|ad ?units?|placements?|inventory|sizes?|exclu\w+|block\w*|"
    r"(black|white|allow) ?lists?|restrict\w*|brand safety|viewability": _TARGET,
}
_NO_RESTRICTION = BLANKS | {"-", "--", "0", "all", "any", "*", "unlimited", "no limit", "no cap"}


def warn_of_restrictions(sheet: Sheet, segment_by: Sequence[str]) -> None:
    """One warning for each such column in which some contract has a value."""
    segments = {fold(name): name for name in segment_by}
    for title, cells in sheet.unread_columns():
        rows = [
            i
            for i, cell in enumerate(cells)
            if cell is not None and str(cell).casefold() not in _NO_RESTRICTION
        ]
        words = " ".join(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", title))).casefold()
        fixes = (fix for pattern, fix in _RESTRICTIONS.items() if re.search(rf"\b({pattern})\b", words))
        fix = _TARGET if fold(title) in segments else next(fixes, None)
        if rows and fix:
            sheet.warn(
                f"the column {segments.get(fold(title), title)!r} is ignored, but it looks like a "
                f"restriction on {sheet.ids(rows)}. {fix}"
            )

"""Reads each contract's goal: a number of impressions, or a share of voice."""

import re
from decimal import Decimal
from typing import Any, NamedTuple

from repbid.parsing.numbers import readings
from repbid.sheets.cells import BLANKS, BadCell
from repbid.sheets.header import fold
from repbid.sheets.numbers import Numbers

_PERCENT = re.compile(r"(\d*[.,]?\d+)\s*([%％])?")

_SHARE_TYPES = {"percentage", "percent", "%", "share", "shareofvoice", "sov", "sponsorship"}
_COUNT_TYPES = {"impressions", "impression", "imps", "lifetime", "total", "absolute", "count", "standard"}
#: Goals that cannot be planned.
_OTHER_TYPES = {"daily", "dailyimpressions", "weekly", "monthly"}
_OTHER_TYPES |= {"clicks", "conversions", "revenue", "budget"}


class Goal(NamedTuple):
    """What a contract is owed."""

    impressions: int = 0
    share: float | None = None


def read_goals(numbers: Numbers) -> list[Goal | None]:
    """Each row's goal, or None where the sheet has noted a problem."""
    sheet = numbers.sheet
    types = sheet.texts("goal_type", required=False)
    kinds = [fold(kind) if kind and kind.casefold() not in BLANKS else "impressions" for kind in types]
    for index, kind in enumerate(kinds):
        if kind in _OTHER_TYPES:
            sheet.complain(
                index,
                f"goal_type is {types[index]!r}. Give the impressions of the whole flight, or a percentage.",
            )
    if unknown := [
        i for i, kind in enumerate(kinds) if kind not in _SHARE_TYPES | _COUNT_TYPES | _OTHER_TYPES
    ]:
        sheet.warn(
            f"the goal_type of {sheet.ids(unknown)} is unknown, such as {types[unknown[0]]!r}, so it is "
            "ignored. Write impressions or percentage."
        )
    shares = {index for index, kind in enumerate(kinds) if kind in _SHARE_TYPES}
    counted = counts(numbers, "impressions", set(range(len(sheet))) - shares)
    return [a or b for a, b in zip(counted, percentages(numbers, "impressions", shares), strict=True)]


def counts(numbers: Numbers, name: str, rows: set[int]) -> list[Goal | None]:
    """The goals in some rows of a column whose numbers are impressions, unless they end in ``%``."""
    number = numbers.reader(name, "whole", least=1)

    def read(cell: Any) -> Goal:
        return _share(cell) if str(cell).endswith(("%", "％")) else Goal(int(number(cell)))

    return numbers.sheet.column(name, read, rows=rows)


def percentages(numbers: Numbers, name: str, rows: set[int]) -> list[Goal | None]:
    """The goals in some rows of a column whose numbers are percentages."""
    return numbers.sheet.column(name, _share, rows=rows)


def _share(cell: Any) -> Goal:
    written = _PERCENT.fullmatch(str(cell))
    percent = Decimal(written[1].replace(",", ".")) if written else 0
    if not written or not 0 < percent <= 100:
        raise BadCell(f"is {cell}, but a share of voice is above 0% and at most 100%. Correct it.")
    if percent < 1 and not written[2]:
        raise BadCell(f"is {cell}, which may be a fraction or a percentage. Write it with a % sign.")
    if len(set(readings(cell).values())) > 1:
        raise BadCell(
            f"is {cell}, which may be impressions or a percentage. Write a share of voice with a % sign, "
            "or correct the type of the goal."
        )
    return Goal(share=float(percent / 100))

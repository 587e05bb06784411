"""Google Ad Manager's line item reports: their headers, their kinds of line item, and their goals.

A report's headers are either the names on screen, or the qualified names of the API's ``CSV_DUMP`` format.
"""

import re
from typing import Any

from repbid.sheets.cells import BLANKS
from repbid.sheets.goals import Goal, counts, percentages
from repbid.sheets.header import Field, fold
from repbid.sheets.numbers import Numbers
from repbid.sheets.sheet import Sheet


def _headers(*names: str) -> tuple[str, ...]:
    """Each name with and without "Line item" before it."""
    return tuple(f"{prefix}{name}" for name in names for prefix in ("line item ", ""))


ID_HEADERS = ("line item id", "line item", "line item name")
START_HEADERS = _headers("start date time", "start time", "start date")
END_HEADERS = _headers("end date time", "end time", "end date")
STATUS_HEADERS = _headers("computed status", "computed status name", "status")
PACING_HEADERS = _headers("delivery rate type", "delivery rate type name", "delivery pacing")
DELIVERED_HEADERS = ("ad server impressions", "total line item level impressions", "total impressions")
_GOAL_HEADERS = _headers("primary goal units absolute", "goal quantity")
_SHARE_HEADERS = _headers("primary goal units percentage", "sponsorship goal", "sponsorship goal percentage")

#: These replace the fields of the same names. Of several headers, the first that the report has is read.
FIELDS = (
    Field("contract_id", aliases=ID_HEADERS),
    Field("start_date", aliases=(*START_HEADERS, "start_date", "start")),
    Field("end_date", aliases=(*END_HEADERS, "end_date", "end")),
    Field("impressions", "unchecked", (*_GOAL_HEADERS, "impressions")),
    Field("percentage", "unchecked", _SHARE_HEADERS),
    Field("contracted", "unchecked", _headers("contracted quantity")),
    Field("goal_type", "unchecked", _headers("primary goal type", "primary goal type name")),
    Field("goal_unit", "unchecked", _headers("primary goal unit type", "primary goal unit type name")),
    Field("line_item_type", "unchecked", _headers("type", "type name")),
    Field("priority", "optional", _headers("priority")),
    Field("rate_cpm", "unchecked", _headers("rate", "cost per unit", "rate micros")),
    Field("cost_type", "unchecked", _headers("cost type", "cost type name")),
    Field("delivered", "unchecked", (*DELIVERED_HEADERS, "line item lifetime impressions")),
)

_GOALS = ("impressions", "percentage", "contracted")
_NOT_GUARANTEED = re.compile(
    "pricepriority|house|network|bulk|adsense|adexchange|admob|bumper|preferreddeal|clicktracking"
)
_NO_VALUE = BLANKS | {"-", "--", "-1", "0", "0.0", "0.00", "0%", "0.00%", "unlimited", "(not applicable)"}


def is_report(sheet: Sheet) -> bool:
    """Whether a table calls its contracts line items."""
    return fold(sheet.title("contract_id")) in map(fold, ID_HEADERS)


def in_micros(sheet: Sheet, name: str) -> bool:
    """Whether a column's header shows that its amounts are millionths of the currency."""
    return bool(re.match(r"dimension(attribute)?\.|column\.|.*micros", sheet.title(name), re.IGNORECASE))


def leave_out_unplanned(sheet: Sheet) -> None:
    """Drop, with a warning, the line items that promise no impressions."""
    kinds = _words(sheet, "line_item_type")
    if rows := [index for index, kind in enumerate(kinds) if _NOT_GUARANTEED.match(kind)]:
        sheet.warn(f"line items that are not guaranteed are left out: {sheet.ids(rows)}.")
        sheet.drop(rows)
    units = zip(_words(sheet, "goal_unit"), _words(sheet, "cost_type"), _sponsorships(sheet), strict=True)
    if rows := [
        index
        for index, (unit, cost, sponsorship) in enumerate(units)
        if not sponsorship and ("impressions" not in unit if unit else cost in ("cpc", "cpa"))
    ]:
        sheet.warn(f"line items whose goal is not impressions are left out: {sheet.ids(rows)}.")
        sheet.drop(rows)
    goals = zip(*map(sheet.cells, _GOALS), strict=True)
    terms = zip(_words(sheet, "status"), sheet.cells("start_date"), goals, strict=True)
    if rows := [
        index
        for index, (status, start, goal) in enumerate(terms)
        if status == "draft" and not (_has_value(start) and any(map(_has_value, goal)))
    ]:
        sheet.warn(f"drafts with no start or no goal are left out: {sheet.ids(rows)}.")
        sheet.drop(rows)


def read_report_goals(numbers: Numbers) -> list[Goal | None]:
    """Each row's goal: a sponsorship's percentage, or the primary goal, or else the contracted quantity."""
    sheet = numbers.sheet
    given = {
        name: {index for index, cell in enumerate(sheet.cells(name)) if _has_value(cell)} for name in _GOALS
    }
    shares = {index for index, sponsorship in enumerate(_sponsorships(sheet)) if sponsorship}
    columns = [
        percentages(numbers, "percentage", shares & given["percentage"]),
        percentages(numbers, "impressions", shares & given["impressions"] - given["percentage"]),
        counts(numbers, "impressions", given["impressions"] - shares),
        counts(numbers, "contracted", given["contracted"] - given["impressions"] - shares),
    ]
    goals = [next(filter(None, row), None) for row in zip(*columns, strict=True)]
    with_goal = given["percentage"] & shares | given["impressions"] | given["contracted"] - shares
    for index, period in enumerate(_words(sheet, "goal_type")):
        if index not in with_goal:
            sheet.complain(
                index,
                "it has no goal. Add the primary goal units, absolute and percentage, to the report, or set "
                "contracts.columns.impressions to the header of the impressions that were sold.",
                kind="no goal",
            )
        elif period == "daily" and index not in shares:
            sheet.complain(
                index, "its goal is daily. Give it a lifetime goal, or leave it out of the report."
            )
    small = [index for index, goal in enumerate(goals) if goal and 0 < goal.impressions <= 100]
    if small and not (sheet.has("line_item_type") or sheet.has("percentage")):
        sheet.warn(
            f"the goal of {sheet.ids(small)} is read as impressions, but a sponsorship's is a percentage. "
            "Add Line item type to the report."
        )
    return goals


def priced_by_cpm(sheet: Sheet) -> set[int]:
    """The rows whose rate is for a thousand impressions, and not for a day or a click."""
    return {index for index, cost in enumerate(_words(sheet, "cost_type")) if not cost or "cpm" in cost}


def _sponsorships(sheet: Sheet) -> list[bool]:
    shares = sheet.cells("percentage")
    rows = zip(_words(sheet, "line_item_type"), _words(sheet, "goal_type"), shares, strict=True)
    return [
        kind == "sponsorship" or goal == "percentage" or (kind != "standard" and _has_value(share))
        for kind, goal, share in rows
    ]


def _words(sheet: Sheet, name: str) -> list[str]:
    return [fold(str(cell)) if _has_value(cell) else "" for cell in sheet.cells(name)]


def _has_value(cell: Any) -> bool:
    return cell is not None and cell not in (0, -1) and str(cell).casefold() not in _NO_VALUE

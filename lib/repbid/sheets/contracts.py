"""Reads the table of contracts, whether it has repbid's own headers or is an Ad Manager report."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any
from zoneinfo import ZoneInfo

from repbid.model.contract import OPEN_END, Contract, Pacing
from repbid.model.dayparts import DayParts
from repbid.model.targeting import Targeting
from repbid.progress import log
from repbid.settings.sheets import SheetSettings
from repbid.sheets import ad_manager
from repbid.sheets.cells import BLANKS, LARGEST, as_text, tidy
from repbid.sheets.flights import NO_END, Flight, read_flights
from repbid.sheets.goals import Goal, read_goals
from repbid.sheets.header import Field
from repbid.sheets.numbers import Numbers, warn_of_foreign_money
from repbid.sheets.raw_table import RawTable
from repbid.sheets.restrictions import warn_of_restrictions
from repbid.sheets.sheet import Sheet
from repbid.sheets.sources import Fetch
from repbid.sheets.spellings import read_pacings, read_statuses

_FIELDS = (
    Field("contract_id", aliases=("contract", *ad_manager.ID_HEADERS)),
    Field("publisher"),
    Field("start_date", aliases=("start", *ad_manager.START_HEADERS)),
    Field("end_date", aliases=("end", *ad_manager.END_HEADERS)),
    Field("impressions"),
    Field("priority", "optional"),
    Field("status", "unchecked", ad_manager.STATUS_HEADERS),
    Field("goal_type", "unchecked"),
    Field("dayparts", "unchecked", ("daypart", "dayparting")),
    Field("pacing", "unchecked", ad_manager.PACING_HEADERS),
    Field("rate_cpm", "unchecked", ("cpm rate",)),
)
#: A file that lacked one of these columns would silently lift every contract's limit or targeting.
_TERMS = ("target_cpm", "targeting")

_NO_LIMIT = BLANKS | {"no limit", "unlimited", "inf", "infinity"}
_ALL = BLANKS | {"all", "*", "-"}

#: A rate this high is more likely a CPM of a cent or more in micros than a CPM.
_LIKELY_MICROS = 10_000


def read_contracts(
    section: SheetSettings,
    segment_by: Sequence[str],
    *,
    fetch: Fetch | None = None,
    timezone: str | None = None,
    multi_valued: Collection[str] = (),
    ignore_case: Collection[str] = (),
    assumed_delivery: bool = False,
    currency: str | None = None,
    warn: Callable[[str], None] = log.warning,
) -> list[Contract]:
    """The contracts, in the table's order. Raises ``InputError`` with every problem in it.

    ``timezone`` is the run's. Without it, days are counted in each time's own zone, or else in UTC.
    ``multi_valued`` and ``ignore_case`` name such columns of the logs. ``assumed_delivery`` says that the
    run has no source of delivery, and ``currency`` is its ISO code. Each warning is passed to ``warn``.
    """
    fields = [*_FIELDS, *map(Field, _TERMS)]
    sheet = _open(Sheet.open(section, "contracts", fields, fetch))
    contracts = _read(sheet, segment_by, timezone, multi_valued, ignore_case, stored=True)
    warn_of_foreign_money(sheet, currency, "target_cpm", "rate_cpm")
    if assumed_delivery and any(cell not in (None, 0, "0") for cell in sheet.cells("delivered")):
        sheet.warn(
            f"{sheet.title('delivered')!r} is not counted as delivery, so earlier days are assumed to "
            "have gone to plan. Add Date to a report of the whole flights, and name it as delivery.path too."
        )
    sheet.report(warn)
    return contracts


def parse_contracts(
    rows: Sequence[Mapping[str, object]],
    segment_by: Sequence[str],
    *,
    name: str = "contracts",
    timezone: str | None = None,
    multi_valued: Collection[str] = (),
    ignore_case: Collection[str] = (),
    warn: Callable[[str], None] = log.warning,
) -> list[Contract]:
    """``read_contracts`` for rows that are given as dicts. ``name`` stands for them in messages.

    ``target_cpm`` and ``targeting`` may be left out.
    """
    keys = list(dict.fromkeys(key for row in rows for key in row))
    table = RawTable.of_records(name, keys, ([tidy(row.get(key)) for key in keys] for row in rows))
    fields = [*_FIELDS, *(Field(term, "expected") for term in _TERMS)]
    sheet = _open(Sheet([table], SheetSettings(table=name), "contracts", fields))
    contracts = _read(sheet, segment_by, timezone, multi_valued, ignore_case, stored=False)
    sheet.report(warn)
    return contracts


def _open(sheet: Sheet) -> Sheet:
    """The sheet, read by Ad Manager's headers if it is such a report."""
    if ad_manager.is_report(sheet):
        sheet = sheet.with_fields(ad_manager.FIELDS)
        ad_manager.leave_out_unplanned(sheet)
    return sheet


def _read(
    sheet: Sheet,
    segment_by: Sequence[str],
    timezone: str | None,
    multi_valued: Collection[str],
    ignore_case: Collection[str],
    *,
    stored: bool,
) -> list[Contract]:
    def targeting(cell: Any) -> Targeting:
        text = "" if as_text(cell).casefold() in _ALL else as_text(cell)
        return Targeting.parse(text, segment_by, multi_valued=multi_valued, ignore_case=ignore_case)

    is_report = ad_manager.is_report(sheet)
    ids, publishers = sheet.texts("contract_id"), sheet.texts("publisher")
    flights = read_flights(sheet, ZoneInfo(timezone) if timezone else None, stored=stored)
    numbers = Numbers(sheet, "impressions", "contracted", "target_cpm")
    goals = ad_manager.read_report_goals(numbers) if is_report else read_goals(numbers)
    targets = numbers.column("target_cpm", "money", blanks=_NO_LIMIT)
    targetings = sheet.column("targeting", targeting, required=False)
    priorities = numbers.column("priority", "whole", least=-LARGEST, blanks=BLANKS | {"-"})
    columns: dict[str, Sequence[Any]] = {
        "contract_id": ids,
        "publisher": publishers,
        "target_cpm": [None if target is None else float(target) for target in targets],
        "targeting": [found or Targeting() for found in targetings],
        "priority": [None if priority is None else int(priority) for priority in priorities],
        "status": read_statuses(sheet),
        "dayparts": [parts or DayParts() for parts in sheet.column("dayparts", _dayparts, required=False)],
        "pacing": _pacings(sheet, flights, goals),
        "rate_cpm": _rates(sheet),
    }
    rows = list(zip(flights, goals, *columns.values(), strict=True))
    # A report that is broken down, by date or by creative, repeats a line item's terms on each row.
    kept = {row if is_report else index: index for index, row in reversed(list(enumerate(rows)))}
    keys = {index: (publishers[index], ids[index]) for index in sorted(kept.values())}
    sheet.refuse_repeats(keys, "publisher and contract_id", "Give each its own id")
    sheet.finish()
    if len(sheet) == 0:
        what = "no guaranteed line items" if sheet.warnings else "no contracts"
        sheet.finish(f"{sheet.place} has a header but {what}. Add a row for each.")
    warn_of_restrictions(sheet, segment_by)
    if free := [index for index, target in enumerate(targets) if target == 0]:
        sheet.warn(
            f"target_cpm is 0 for {sheet.ids(free)}, which asks for auctions without a bid. "
            "For no limit, leave it empty."
        )
    return [_contract(*rows[i][:2], **dict(zip(columns, rows[i][2:], strict=True))) for i in keys]


def _pacings(sheet: Sheet, flights: list[Flight | None], goals: list[Goal | None]) -> list[Pacing]:
    """Each row's pacing. A number of impressions with no end cannot be spread out, so it is paced asap."""
    pacings, endless = read_pacings(sheet), []
    for index, (flight, goal, end) in enumerate(zip(flights, goals, sheet.cells("end_date"), strict=True)):
        if not flight or not goal or goal.share or flight.end.day != OPEN_END:
            continue
        if end is None or str(end).casefold() in BLANKS | {"-"}:
            sheet.complain(index, "end_date is empty. Fill it in, or remove the row.")
        elif str(end).casefold() in NO_END and pacings[index] is None:
            pacings[index] = "asap"
            endless.append(index)
        elif str(end).casefold() in NO_END and pacings[index] != "asap":
            sheet.complain(
                index,
                f"end_date is {end!r}, so there is no flight to pace over. Give a date, or pacing asap.",
            )
    if endless:
        sheet.warn(
            f"there is a number of impressions but no end for {sheet.ids(endless)}, so they are "
            "delivered as fast as possible. Give an end_date, or set pacing to asap."
        )
    return [pacing or "even" for pacing in pacings]


def _rates(sheet: Sheet) -> list[float | None]:
    """Each row's rate as a CPM. A rate changes no bid, so one that cannot be read is only a warning."""
    unit = sheet.settings.rate_unit
    numbers = Numbers(sheet, "impressions", "target_cpm", "rate_cpm")
    with sheet.forgiving():
        rates = numbers.column(
            "rate_cpm", "money", blanks=BLANKS | {"-"}, rows=ad_manager.priced_by_cpm(sheet)
        )
    micros = unit == "cpm_micros" or (unit is None and ad_manager.in_micros(sheet, "rate_cpm"))
    least = min(filter(None, rates), default=0)
    if unit is None and not micros and least >= _LIKELY_MICROS:
        micros = ad_manager.is_report(sheet)
        sheet.warn(
            f"every rate is {least:,.0f} or more, and is read as {'micros' if micros else 'a CPM'}. "
            'Set contracts.rate_unit to "cpm" or "cpm_micros" to say which it is.'
        )
    return [None if rate is None else float(rate / (10**6 if micros else 1)) for rate in rates]


def _dayparts(cell: Any) -> DayParts:
    text = str(cell)
    return DayParts() if text.casefold() in _ALL | {"always", "24/7"} else DayParts.parse(text)


def _contract(flight: Flight, goal: Goal, **terms: Any) -> Contract:
    return Contract(
        start_date=flight.start.day,
        start_time=flight.start.instant,
        end_date=flight.end.day,
        end_time=flight.end.instant,
        impressions=goal.impressions,
        share=goal.share,
        **terms,
    )

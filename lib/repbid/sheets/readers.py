"""Reads the contracts, the delivery table and the user's forecast."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any

from repbid.model.contract import Contract, Delivery, SupplyOverride
from repbid.model.segment import segment_key, segment_values
from repbid.model.targeting import Targeting
from repbid.progress import log
from repbid.settings.sheets import SheetSettings
from repbid.sheets.header import Field
from repbid.sheets.raw_table import BadCell, RawTable, tidy
from repbid.sheets.sheet import BLANKS, LARGEST, Sheet, as_text
from repbid.sheets.sources import Fetch, read_grids

_CONTRACT_ID = Field("contract_id", aliases=("contract",))
_PUBLISHER = Field("publisher")
_DATE = Field("date", aliases=("day",))
_CONTRACTS = (
    _CONTRACT_ID,
    _PUBLISHER,
    Field("start_date", aliases=("start",)),
    Field("end_date", aliases=("end",)),
    Field("impressions"),
    Field("priority", "optional"),
)
#: A file that lacked one of these columns would silently lift every contract's limit or targeting.
_TERMS = ("target_cpm", "targeting")
_DELIVERY = (_PUBLISHER, _CONTRACT_ID, _DATE, Field("impressions"), Field("spend", "optional"))

_NO_LIMIT = BLANKS | {"no limit", "unlimited", "inf", "infinity"}
_ALL_TRAFFIC = BLANKS | {"all", "*", "-"}

#: A column of values, in which None stands for an empty cell or one that ``Sheet.finish`` will refuse.
_Column = Sequence[Any]


def read_contracts(
    section: SheetSettings, segment_by: Sequence[str], *, fetch: Fetch | None = None
) -> list[Contract]:
    """The contracts, in the table's order. Raises ``InputError`` with every problem in it."""
    sheet = _open(section, "contracts", [*_CONTRACTS, *map(Field, _TERMS)], fetch)
    for name in sheet.ignored(segment_by):
        log.warning(
            f"{sheet.place}: the column {name!r} is ignored. To target on it, use the targeting column."
        )
    return _contracts(sheet, segment_by)


def parse_contracts(
    rows: Sequence[Mapping[str, object]], segment_by: Sequence[str], *, name: str = "contracts"
) -> list[Contract]:
    """``read_contracts`` for rows that are given as dicts. ``name`` stands for them in messages.

    ``target_cpm`` and ``targeting`` may be left out.
    """
    keys = list(dict.fromkeys(key for row in rows for key in row))
    grid = RawTable.of_records(name, keys, ([tidy(row.get(key)) for key in keys] for row in rows))
    fields = [*_CONTRACTS, *(Field(term, "expected") for term in _TERMS)]
    return _contracts(Sheet(lambda: [grid], SheetSettings(table=name), "contracts", fields), segment_by)


def _contracts(sheet: Sheet, segment_by: Sequence[str]) -> list[Contract]:
    def parse(cell: Any) -> Targeting:
        text = as_text(cell)
        return Targeting() if text.casefold() in _ALL_TRAFFIC else Targeting.parse(text, segment_by)

    ids, publishers = sheet.texts("contract_id"), sheet.texts("publisher")
    starts, ends = sheet.dates("start_date", "end_date")
    sheet.share_decimal_mark("impressions", "target_cpm")
    columns: list[_Column] = [
        ids,
        publishers,
        starts,
        ends,
        _cast(int, sheet.numbers("impressions", "whole", least=1)),
        _cast(float, sheet.numbers("target_cpm", "money", blanks=_NO_LIMIT)),
        [targeting or Targeting() for targeting in sheet.column("targeting", parse, required=False)],
        _cast(int, sheet.numbers("priority", "whole", least=-LARGEST, blanks=BLANKS)),
    ]
    for index, (start, end) in enumerate(zip(starts, ends, strict=True)):
        if start and end and end < start:
            sheet.complain(index, f"end_date ({end}) is before start_date ({start}). Correct one of them.")
    _refuse_repeats(
        sheet, zip(publishers, ids, strict=True), "publisher and contract_id", "Give each its own id"
    )
    sheet.finish()
    if len(sheet) == 0:
        sheet.finish(f"{sheet.place} has a header but no contracts. Add a row for each.")
    contracts = list(map(Contract, *columns))
    if free := [contract.contract_id for contract in contracts if contract.target_cpm == 0]:
        log.warning(
            f"{sheet.place}: target_cpm is 0 for {', '.join(map(repr, free[:5]))}, which asks for auctions "
            "without a bid. For no limit, leave it empty."
        )
    return contracts


def read_delivery(section: SheetSettings, *, fetch: Fetch | None = None) -> list[Delivery]:
    """What each contract won, by day. Rows for the same contract and day add up."""
    sheet = _open(section, "delivery", _DELIVERY, fetch)
    sheet.share_decimal_mark("impressions", "spend")
    columns: list[_Column] = [
        sheet.texts("publisher"),
        sheet.texts("contract_id"),
        *sheet.dates("date"),
        _cast(float, sheet.numbers("impressions", "count")),
        _cast(float, sheet.numbers("spend", "money", blanks=BLANKS)),
    ]
    sheet.finish()
    return list(map(Delivery, *columns))


def read_forecast(
    section: SheetSettings, segment_by: Sequence[str], *, fetch: Fetch | None = None
) -> list[SupplyOverride]:
    """The user's forecast. A segment is given by a column for each of ``segment_by``, or by its key."""
    fields = [_PUBLISHER, _DATE, Field("auctions", aliases=("supply",))]
    taken = {field.name for field in fields}
    fields += [Field(name, "either") for name in dict.fromkeys((*segment_by, "segment")) if name not in taken]
    sheet = _open(section, "forecast", fields, fetch)
    publishers, (days,) = sheet.texts("publisher"), sheet.dates("date")
    lacking = [name for name in segment_by if not sheet.has(name)]
    problems = []
    segments: list[str | None] = [None] * len(sheet)
    if not lacking:
        values = {name: sheet.texts(name, required=False) for name in segment_by}
        segments = [segment_key({name: values[name][i] or "" for name in values}) for i in range(len(sheet))]
    elif sheet.has("segment") and "segment" not in segment_by:
        segments = sheet.column("segment", lambda cell: _key(as_text(cell), segment_by))
    else:
        problems.append(
            f"{sheet.place}: there is no column {' or '.join(map(repr, lacking))}. Give one for each of "
            "logs.segment_by, or a column 'segment' of keys."
        )
    sheet.share_decimal_mark("auctions")
    columns: list[_Column] = [publishers, segments, days, _cast(float, sheet.numbers("auctions", "count"))]
    _refuse_repeats(
        sheet, zip(*columns[:3], strict=True), "publisher, segment and date", "Sum them in one row"
    )
    sheet.finish(*problems)
    return list(map(SupplyOverride, *columns))


def _open(settings: SheetSettings, section: str, fields: Sequence[Field], fetch: Fetch | None) -> Sheet:
    return Sheet(lambda: read_grids(settings, section, fetch), settings, section, fields)


def _cast(kind: type, values: Iterable[Decimal | None]) -> _Column:
    return [None if value is None else kind(value) for value in values]


def _key(text: str, segment_by: Sequence[str]) -> str:
    """The canonical form of a segment key that a person wrote."""
    names = {name.casefold(): name for name in segment_by}
    pairs = [pair for pair in text.split(";") if pair.strip()]
    written = segment_values(";".join("=".join(map(str.strip, pair.split("="))) for pair in pairs))
    values = {
        name if name in segment_by else names.get(name.casefold(), name): v for name, v in written.items()
    }
    if set(values) != set(segment_by) or len(pairs) != len(values) or any(p.count("=") != 1 for p in pairs):
        example = segment_key(dict.fromkeys(segment_by, "value"))
        raise BadCell(f"is {text!r}. Name each of logs.segment_by once, as in {example}.")
    return segment_key(values)


def _refuse_repeats(sheet: Sheet, keys: Iterable[tuple[Hashable, ...]], what: str, fix: str) -> None:
    first: dict[Hashable, int] = {}
    for index, key in enumerate(keys):
        if None not in key and first.setdefault(key, index) != index:
            shown = ", ".join(repr(str(part)) for part in key)
            sheet.complain(
                index,
                f"its {what} ({shown}) repeat row {sheet.row_number(first[key])}. {fix}, or remove one.",
            )

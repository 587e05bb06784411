"""What the contracts in flight have delivered and spent so far."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal, NamedTuple

import numpy as np

from repbid.arrays import Floats, Ints
from repbid.cells import NO_CONTRACT
from repbid.contracts import Contract
from repbid.planning.book import Book
from repbid.planning.market import WEEK, Market
from repbid.planning.problem import targets
from repbid.planning.words import count, some
from repbid.settings import Settings
from repbid.targeting import nearest_texts

Source = Literal["logs", "table", "assumed"]

#: However much a contract has overspent, a day's target stays above this part of its own. A target
#: near zero would claim all the cheapest auctions and push up the prices of the other contracts.
LOWEST_TARGET = 0.25


@dataclass(frozen=True)
class Ledger:
    """The state of each contract in flight at the start of the day."""

    source: Source
    goal: Floats
    target: Floats  #: inf for no limit.
    delivered: Floats
    priced: Floats  #: The part of ``delivered`` whose price is known.
    spend: Floats  #: The sum of those prices, in CPM.
    last_day: Floats  #: Delivery on the day before; NaN if unknown.
    last_day_cpm: Floats
    warnings: tuple[str, ...]

    @property
    def owed(self) -> Floats:
        """Whole impressions to the goal."""
        return np.floor(self.goal - self.delivered + 1e-6).clip(0)

    @property
    def affordable(self) -> Floats:
        """The mean price of what is owed at which the flight ends on target.

        Delivery at unknown prices counts as on target.
        """
        limited = np.isfinite(self.target)
        saved = np.where(limited, self.target, 0) * self.priced - self.spend
        return self.target + saved / np.maximum(self.owed, 1)

    @property
    def day_target(self) -> Floats:
        """The limit on the day's mean price."""
        return np.where(self.owed > 0, np.maximum(self.affordable, LOWEST_TARGET * self.target), self.target)


class _Wins(NamedTuple):
    """Rows of delivery before the planned day, from either source."""

    names: tuple[str, ...]
    name: Ints
    day: Ints
    impressions: Floats
    spend: Floats  #: The sum of CPM, or NaN.
    reported: set[int]  #: The days of which the source says anything at all.


def read_ledger(
    book: Book, contracts: Sequence[Contract], day: date, settings: Settings, market: Market, week: Floats
) -> Ledger:
    """Add up the flights so far. ``week`` is each contract's (m, 7) eligible supply from ``day`` on."""
    goal = np.array([contract.impressions for contract in contracts], float)
    target = targets(contracts)
    start = np.array([contract.start_date.toordinal() for contract in contracts], np.int64)
    stop = np.array([contract.end_date.toordinal() + 1 for contract in contracts], np.int64)
    today, nothing = day.toordinal(), np.zeros(len(contracts))
    unknown = np.full(len(contracts), np.nan)

    if book.delivery is None and not settings.logs.records_wins:
        delivered = np.floor(goal * _even_share(week, start - today, stop - today) + 1e-6)
        warning = (
            "Delivery so far is assumed to be even, so a bad day is never made up. "
            "Set logs.columns.contract or add a [delivery] table."
        )
        warnings = (warning,) if (stop - start > 1).any() else ()
        return Ledger("assumed", goal, target, delivered, nothing, nothing, unknown, unknown, warnings)

    source: Source = "logs" if book.delivery is None else "table"
    first = date.fromordinal(start.min(initial=today))
    wins = _from_logs(book, first, day, market) if source == "logs" else _from_table(book, day)
    places = {contract.contract_id: j for j, contract in enumerate(contracts)}
    owner = np.array([places.get(name, -1) for name in wins.names], np.intp)[wins.name]
    counted = wins.day >= np.append(start, today)[owner]
    known = counted & ~np.isnan(wins.spend)

    def total(values: Floats, rows: np.ndarray) -> Floats:
        return np.bincount(owner[rows], values[rows], len(contracts)).astype(float)

    delivered = total(wins.impressions, counted)
    unfinished = delivered + 1 <= goal
    place = "The logs have" if source == "logs" else "The delivery table has"
    notes = []

    silent = [d for d in range(start[unfinished].min(initial=today), today) if d not in wins.reported]
    lag = today - 1 - max(wins.reported, default=0)
    late = [d for d in silent if d >= today - lag] if lag <= settings.plan.lag_days else []
    if late:
        missed = (today - np.maximum(start, late[0])).clip(0)
        guess = np.floor((goal - delivered).clip(0) * missed / (missed + stop - today))
        delivered = delivered + guess
        notes.append(
            f"{place} no rows yet for {_days(late)}. Until they arrive, the contracts are taken to have "
            f"kept pace, which adds {count(guess.sum())} impressions."
        )
    if lost := [d for d in silent if d not in late]:
        fix = "Restore those logs" if source == "logs" else "Add the rows, with 0 where nothing was served"
        notes.append(
            f"{place} no rows for {_days(lost)}. That counts as no delivery, so a contract that was "
            f"served then will pass its goal. {fix}."
        )

    latest = max(wins.reported, default=0)
    heard = total(np.ones(len(owner)), counted & (wins.day == latest)) > 0
    if quiet := [contracts[j].contract_id for j in np.flatnonzero(unfinished & (start <= latest) & ~heard)]:
        strangers = set(wins.names) - {contract.contract_id for contract in book.contracts}
        hint = f" Unknown ids there include {some(nearest_texts(quiet[0], strangers))}." if strangers else ""
        notes.append(
            f"{place} no wins for {some(quiet)} on {date.fromordinal(latest)}, which counts as no delivery. "
            f"Check that the ids match and that the bids are being served.{hint}"
        )
    early = total(wins.impressions, (owner >= 0) & ~counted) if source == "table" else nothing
    if early.any():
        notes.append(
            f"{place} rows from before the flight of "
            f"{some(contracts[j].contract_id for j in np.flatnonzero(early))}. They do not count."
        )
    priced, spend = total(wins.impressions, known), total(wins.spend, known)
    eve = wins.day == today - 1
    last_day = np.where(
        (start < today) & (today - 1 in wins.reported), total(wins.impressions, counted & eve), np.nan
    )
    paid = total(wins.impressions, known & eve)
    last_cpm = total(wins.spend, known & eve) / np.where(paid > 0, paid, np.nan)
    return Ledger(source, goal, target, delivered, priced, spend, last_day, last_cpm, tuple(notes))


def _from_table(book: Book, day: date) -> _Wins:
    rows = sorted(
        (row for row in book.delivery or () if row.day < day),
        key=lambda row: (row.contract_id, row.day, row.impressions, row.spend or 0),
    )
    names = {name: k for k, name in enumerate(dict.fromkeys(row.contract_id for row in rows))}
    days = [row.day.toordinal() for row in rows]
    return _Wins(
        tuple(names),
        np.array([names[row.contract_id] for row in rows], np.intp),
        np.array(days, np.int64),
        np.array([row.impressions for row in rows], float),
        np.array([np.nan if row.spend is None else 1000 * row.spend for row in rows], float),
        set(days),
    )


def _from_logs(book: Book, first: date, day: date, market: Market) -> _Wins:
    cells = book.cells.between(first, day)
    won = cells.contract != NO_CONTRACT
    rows = market.rows_of(cells.segments)[cells.segment[won]]
    price = market.mean_price(rows, cells.low[won], cells.high[won])
    return _Wins(
        cells.contracts,
        cells.contract[won],
        cells.day[won],
        cells.auctions[won],
        price * cells.auctions[won],
        set(np.unique(cells.day).tolist()),
    )


def _even_share(week: Floats, start: Ints, stop: Ints) -> Floats:
    """The part of each flight's traffic that is past, if every week is like the coming one.

    Plain days would not do: demand follows the weekdays' traffic, and the days must add up to the goal.
    """
    shape = np.where(week.any(axis=1, keepdims=True), week, 1)

    def traffic(first: Ints, after: Ints) -> Floats:
        weekday = np.arange(WEEK)
        times = (after[:, None] - 1 - weekday) // WEEK - (first[:, None] - 1 - weekday) // WEEK
        return (shape * times).sum(axis=1)

    whole = traffic(start, stop)
    return np.divide(traffic(start, 0 * stop), whole, out=-start / (stop - start), where=whole > 0)


def _days(ordinals: Sequence[int]) -> str:
    return some(date.fromordinal(ordinal) for ordinal in ordinals)

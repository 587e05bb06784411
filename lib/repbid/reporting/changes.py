"""What changed for each contract since the plan before."""

from collections.abc import Iterator
from typing import NamedTuple

from repbid import words
from repbid.model.contract import OPEN_END
from repbid.tables.day_rows import DayRows, Row

#: The least changes that are shown: in the chance of finishing, and as a fraction of the final price.
CHANCE_MOVE, PRICE_MOVE = 0.1, 0.03


class Change(NamedTuple):
    """One contract's changes, each a sentence."""

    publisher: str
    contract_id: str
    number: int | None  #: The contract's row on the page; None if it has left the plan.
    sentences: list[str]


def changes(rows: DayRows, contracts: list[Row], currency: str) -> list[Change]:
    """The changes, in the order of ``contracts``, and then the contracts that left the plan in mid-flight."""
    before = {(row["publisher"], row["contract_id"]): row for row in rows.earlier}
    found = []
    for row in contracts if before else ():
        old = before.pop((row["publisher"], row["contract_id"]), None)
        if sentences := ["New in the plan."] if old is None else list(_differences(old, row, currency)):
            found.append(Change(row["publisher"], row["contract_id"], row["number"], sentences))
    gone = sorted(key for key, old in before.items() if old["end_date"] >= rows.day)
    return found + [Change(*key, None, ["No longer in the plan."]) for key in gone]


def _differences(old: Row, new: Row, currency: str) -> Iterator[str]:
    def price(cpm: float | None) -> str:
        return "none" if cpm is None else f"{words.cpm(cpm)} {currency} CPM"

    terms = {
        "Status": lambda row: row["status"],
        "Goal": lambda row: (
            f"{row['share'] * 100:g}% of its traffic"
            if row["share"]
            else f"{words.count(row['goal_impressions'])} impressions"
        ),
        "End": lambda row: "open" if row["end_date"] == OPEN_END else str(row["end_date"]),
        "Target": lambda row: price(row["target_cpm"]),
        "Targeting": lambda row: row["targeting"] or "all traffic",
    }
    for name, text in terms.items():
        if text(old) != text(new):
            yield f"{name} changed from {text(old)} to {text(new)}."
    chances, prices = ([row[name] for row in (old, new)] for name in ("finish_chance", "final_cpm"))
    if None not in chances and abs(chances[1] - chances[0]) >= CHANCE_MOVE:
        yield f"Chance of finishing moved from {chance(chances[0])} to {chance(chances[1])}."
    if None not in prices and abs(prices[1] - prices[0]) > PRICE_MOVE * prices[0]:
        yield f"Final price moved from {words.cpm(prices[0])} to {price(prices[1])}."


def chance(value: float) -> str:
    """A probability that is never rounded to a certainty.

    >>> chance(0.001), chance(0.42), chance(0.999), chance(1)
    ('under 1%', '42%', 'over 99%', '100%')
    """
    if 0 < value < 0.01:
        return "under 1%"
    return "over 99%" if 0.99 < value < 1 else f"{value:.0%}"

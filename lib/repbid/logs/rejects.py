"""Names what can be wrong with a row, and judges whether the rows that were set aside are too many."""

from collections import Counter
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import pyarrow as pa

from repbid.errors import InputError
from repbid.settings.logs import LogSettings
from repbid.words import percent, plural

#: The samples kept of each reason.
SAMPLES = 5


class Fault(IntEnum):
    """Why a row is rejected."""

    MALFORMED = 1
    TIME = 2
    PRICE = 3
    NEGATIVE_PRICE = 4
    BOUND = 5
    WEIGHT = 6
    CURRENCY = 7
    KEY = 8
    PUBLISHER = 9
    OPEN_QUOTE = 10


#: Each fault's name in the runs table, and what usually mends it.
REASONS = {
    Fault.MALFORMED: ("malformed row", "Check logs.format, and the rows' quotes and separators."),
    Fault.TIME: ("unreadable time", "Check logs.columns.time and logs.time_format."),
    Fault.PRICE: ("unreadable price", "Check logs.columns.price and logs.decimal."),
    Fault.NEGATIVE_PRICE: ("negative price", "Leave the price empty where nobody bid."),
    Fault.BOUND: ("bad price bound", "Check logs.columns.price_below and price_above."),
    Fault.WEIGHT: ("bad weight", "Give every row a weight of 0 or more."),
    Fault.CURRENCY: ("currency without a rate", "Add it to logs.rates, or set logs.currency to it."),
    Fault.KEY: ("empty key", "Check logs.auction_by and logs.unique_by."),
    Fault.PUBLISHER: ("no publisher", "Check logs.columns.publisher, or set logs.publisher."),
    Fault.OPEN_QUOTE: ("a quote that swallows the lines after it", "Close it, or remove it."),
}


class Rejects(NamedTuple):
    """The rows that were set aside."""

    counts: dict[str, int]
    samples: tuple[str, ...]


def review_rejects(
    rejected: pa.Table, accepted: int, logs: LogSettings, file_of: Callable[[int], str]
) -> Rejects:
    """Count the rejects by reason. Refuses too many, an open quote, and a currency that has no rate."""
    counts: Counter[Fault] = Counter()
    examples: dict[Fault, dict[str, None]] = {}
    newest_first = rejected.sort_by([("day", "descending"), ("first_tag", "descending")])
    for row in newest_first.select(["fault", "rows", "samples"]).to_pylist():
        fault = Fault(row["fault"])
        counts[fault] += row["rows"]
        shown = examples.setdefault(fault, {})
        for tag, _, value in (sample.partition(" ") for sample in row["samples"]):
            if len(shown) < SAMPLES:
                shown[f"{file_of(int(tag))}: {REASONS[fault][0]}: {value!r}"] = None

    def explain(fault: Fault) -> str:
        return f"{next(iter(examples[fault]))} ({plural(counts[fault], 'row')} in all). {REASONS[fault][1]}"

    if Fault.OPEN_QUOTE in counts:
        raise InputError(explain(Fault.OPEN_QUOTE))
    if Fault.CURRENCY in counts:
        raise InputError(f"{explain(Fault.CURRENCY)} The run's currency is {logs.currency}.")
    total, rows = counts.total(), counts.total() + accepted
    if total > logs.max_reject_share * rows:
        summary = (
            f"{logs.name}: {total:,} of {plural(rows, 'row')} ({percent(total / rows)}) were rejected, "
            f"over logs.max_reject_share ({logs.max_reject_share:g}). Mend them, or raise it."
        )
        raise InputError([summary, *(explain(fault) for fault, _ in counts.most_common())])
    faults = sorted(counts)
    return Rejects(
        {REASONS[f][0]: counts[f] for f in faults}, tuple(text for f in faults for text in examples[f])
    )

"""Looks over the counts on the driver for signs that the logs were misread."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from repbid.errors import InputError
from repbid.logs.files.dataset import LogDataset
from repbid.logs.files.text import undecodable
from repbid.logs.formats import format_of
from repbid.logs.histograms import FAULTS, LATER, PRICES, SKIPPED
from repbid.logs.scan.checks import Reason
from repbid.model.segment import escape
from repbid.words import percent, plural, some

#: The samples kept of each reason.
SAMPLES = 5

_FIXES = {
    Reason.MALFORMED: "Check logs.format, and the rows' quotes and separators.",
    Reason.TIME: "Check logs.columns.time and logs.time_format.",
    Reason.PRICE: "Check logs.columns.price and logs.decimal.",
    Reason.NEGATIVE_PRICE: "Leave the price empty where nobody bid.",
    Reason.BOUND: "Check logs.columns.price_below and price_above.",
    Reason.WEIGHT: "Give every row a weight of 0 or more.",
    Reason.CURRENCY: "Add it to logs.rates, or set logs.currency to it.",
    Reason.KEY: "Check logs.auction_by and logs.unique_by.",
    Reason.PUBLISHER: "Check logs.columns.publisher, or set logs.publisher.",
    Reason.OPEN_QUOTE: "Close it, or remove it.",
    Reason.NO_REQUEST: "Prebid Server Java logs no requests. Only the Go server's file log can be read.",
}


class Rejects(NamedTuple):
    """The rows that failed a check."""

    counts: dict[str, int]
    samples: tuple[str, ...]


def review_rejects(rejected: pa.Table, accepted: int, dataset: LogDataset) -> Rejects:
    """Count the rejects by reason. Refuses too many, an open quote, and a currency that has no rate."""
    logs, reasons = dataset.logs, {fault: reason for reason, fault in FAULTS.items()}
    counts, examples = Counter[Reason](), defaultdict[Reason, dict[str, None]](dict)
    rejected = rejected.filter(pc.not_equal(rejected["fault"], FAULTS[Reason.FAILED]))
    newest_first = rejected.sort_by([("day", "descending"), ("first_tag", "descending")])
    for row in newest_first.select(["fault", "rows", "samples"]).to_pylist():
        reason = Reason(reasons[row["fault"]])
        counts[reason] += row["rows"]
        for tag, _, value in (sample.partition(" ") for sample in row["samples"]):
            if len(examples[reason]) < SAMPLES:
                examples[reason][f"{dataset.file_of(int(tag))}: {reason}: {value!r}"] = None

    def explain(reason: Reason) -> str:
        return f"{next(iter(examples[reason]))} ({plural(counts[reason], 'row')} in all). {_FIXES[reason]}"

    if Reason.OPEN_QUOTE in counts:
        raise InputError(explain(Reason.OPEN_QUOTE))
    if Reason.CURRENCY in counts:
        raise InputError(f"{explain(Reason.CURRENCY)} The run's currency is {logs.currency}.")
    total, rows = counts.total(), counts.total() + accepted
    if total > logs.max_reject_share * rows:
        summary = (
            f"{logs.name}: {total:,} of {plural(rows, 'row')} ({percent(total / rows)}) were rejected, "
            f"over logs.max_reject_share ({logs.max_reject_share:g}). Mend them, or raise it."
        )
        raise InputError([summary, *(explain(reason) for reason, _ in counts.most_common())])
    found = [reason for reason in Reason if reason in counts]
    return Rejects({r.value: counts[r] for r in found}, tuple(text for r in found for text in examples[r]))


def check_text(histograms: pa.Table, dataset: LogDataset) -> None:
    """Refuse labels in which Spark replaced bytes, further down a file than its encoding was checked."""
    for name in ("publisher", "segment", "contract_id"):
        garbled = pc.index(pc.match_substring(histograms[name], "\ufffd"), True).as_py()
        if garbled >= 0:
            file, label = dataset.file_of(histograms["first_tag"][garbled].as_py()), histograms[name][garbled]
            raise undecodable(f"{file}, at {label.as_py()!r}", dataset.logs.encoding or "utf-8")


def notes(rows: pa.Table, rejects: Rejects, dataset: LogDataset, days: Sequence[date]) -> Iterator[str]:
    """Warnings of what did not stop the run."""
    if rejects.counts:
        reasons = some((f"{reason} ({count:,})" for reason, count in rejects.counts.items()), 9)
        total = plural(sum(rejects.counts.values()), "log row")
        yield f"Rejected {total}: {reasons}. The first sample is {rejects.samples[0]}"
    if failed := pc.sum(rows["rows"].filter(pc.equal(rows["fault"], FAULTS[Reason.FAILED]))).as_py():
        yield f"Passed over {plural(failed, 'failed request')}: a request without an answer is not supply."
    segments = pc.unique(rows["segment"].filter(pc.equal(rows["fault"], PRICES)))
    if len(segments) == 0:
        yield _why_empty(rows, dataset, days)
        return
    ended = pc.binary_join_element_wise(";", segments, ";", "")
    for name, column in dataset.logs.segment_columns.items():
        if pc.all(pc.match_substring(ended, f";{escape(name)}=;")).as_py():
            yield f"The column {column!r} of logs.segment_by is empty in every row."


def _why_empty(rows: pa.Table, dataset: LogDataset, days: Sequence[date]) -> str:
    """Why no row was an auction."""
    faults, start = set(pc.unique(rows["fault"]).to_pylist()), f"{dataset.logs.name} has no usable row"
    skipped = set(pc.unique(rows["day"].filter(pc.equal(rows["fault"], SKIPPED))).drop_null().to_pylist())
    if any(fault > 0 for fault in faults):
        return f"{start}: every row of the days that were read was rejected."
    if LATER in faults:
        return f"{start} before the as-of time. Check it, and timezone."
    if not skipped.isdisjoint(days):
        return f"{start}: those of the days that were read are not auctions, as companion ads are not."
    if skipped:
        return f"The logs' rows are of other days, such as {max(skipped)}."
    span = f" from {days[0]} to {days[-1]}" if days else ""
    return f"{start}{span}. {format_of(dataset.logs).no_rows} Check logs.path and logs.format."

"""Looks over collected histograms for signs that the logs were misread."""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from repbid.logs.auctions import SKIPPED
from repbid.logs.files.dataset import LogDataset
from repbid.logs.files.text import undecodable
from repbid.logs.rejects import Rejects
from repbid.logs.times import EPOCH
from repbid.model.segment import escape
from repbid.settings.logs import LogSettings
from repbid.words import plural, some


def check_text(histograms: pa.Table, archive: LogDataset) -> None:
    """Refuse labels in which Spark replaced bytes, further down a file than its encoding was checked."""
    for name in ("publisher", "segment", "contract_id"):
        garbled = pc.index(pc.match_substring(histograms[name], "\ufffd"), True).as_py()
        if garbled >= 0:
            place = archive.file_of(histograms["first_tag"][garbled].as_py())
            raise undecodable(
                f"{place}, at {histograms[name][garbled].as_py()!r}", archive.logs.encoding or "utf-8"
            )


def notes(rows: pa.Table, rejects: Rejects, logs: LogSettings) -> Iterator[str]:
    """Warnings of what did not stop the run."""
    if rejects.counts:
        reasons = some((f"{reason} ({count:,})" for reason, count in rejects.counts.items()), 9)
        total = plural(sum(rejects.counts.values()), "log row")
        yield f"Rejected {total}: {reasons}. The first sample is {rejects.samples[0]}"
    rows = rows.select(["fault", "day", "segment"])
    segments = pc.unique(rows.filter(pc.equal(rows["fault"], 0))["segment"])
    if len(segments) == 0:
        others = rows.filter(pc.and_(pc.equal(rows["fault"], SKIPPED), pc.greater(rows["day"], EPOCH)))["day"]
        if len(others):
            yield f"The logs' rows are of other days, such as {pc.max(others).as_py()}."
        return
    ended = pc.binary_join_element_wise(";", segments, ";", "")
    for name, column in logs.segment_columns.items():
        if pc.all(pc.match_substring(ended, f";{escape(name)}=;")).as_py():
            yield f"The column {column!r} of logs.segment_by is empty in every row."

"""The table that records each attempt."""

import pyarrow as pa

from repbid.tables.table import (
    COUNT,
    INSTANT,
    NUMBER,
    STAMP,
    TEXT,
    TEXTS,
    Column,
    Table,
)

#: The values of ``plans.status`` of a contract that is not active.
INACTIVE = ("paused", "draft", "canceled")
#: The values that need nobody's attention. Any other contract is at risk.
HEALTHY = ("ok", "finished", *INACTIVE)

RUNS = Table(
    "runs",
    "One row for each attempt to plan a day. Rows are only ever added.",
    (
        *STAMP,
        Column("command", TEXT, "run or backfill."),
        Column("outcome", TEXT, "published, partial, refused or failed."),
        Column("error", TEXT, "Why the attempt was refused or failed."),
        Column("started_at", INSTANT, "When the attempt began."),
        Column("finished_at", INSTANT, "When the attempt ended."),
        Column("version", TEXT, "The release of repbid."),
        Column("settings", TEXT, "All settings but those of Spark, defaults included, as JSON."),
        Column("input_digest", TEXT, "A hash of all that the plan depends on; a backfill resumes by it."),
        Column("log_rows", COUNT, "Log rows scanned, without those served from the histograms [rows]."),
        Column("files_read", COUNT, "Log files scanned [files]."),
        Column("files_reused", COUNT, "Log files that earlier runs had already reduced [files]."),
        Column("rejects", pa.map_(TEXT, COUNT), "Log rows set aside, by reason [rows]."),
        Column("reject_samples", TEXTS, "Examples of rejected rows."),
        Column("publishers", COUNT, "Publishers planned [publishers]."),
        Column("failures", pa.map_(TEXT, TEXT), "Each publisher that was not planned, and why."),
        Column("contracts", COUNT, "Rows of plans that the attempt wrote [contracts]."),
        Column("contracts_at_risk", COUNT, "Those that are active, and neither ok nor finished [contracts]."),
        Column("table_rows", pa.map_(TEXT, COUNT), "What was written to each table [rows]."),
        Column("optimality", NUMBER, "The solver's largest residual over the publishers [relative]."),
        Column("warnings", TEXTS, "What deserves a look, though it did not stop the run."),
        Column("seconds", pa.map_(TEXT, NUMBER), "The time that each step took [seconds]."),
        Column("as_of", INSTANT, "The time from which a replan planned; null for a whole day."),
        Column("latest_log_time", INSTANT, "The start of the last hour that has an auction in the logs."),
        Column("ticket", COUNT, "Orders attempts by their start, whatever the clocks say [rank]."),
    ),
)

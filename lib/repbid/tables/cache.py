"""The table that keeps the logs' daily histograms from one run to the next."""

from repbid.tables.table import COUNT, COUNTS, DATE, TEXT, TEXTS, Column, Table

HISTOGRAMS = Table(
    "histograms",
    "What earlier runs found in the log files. A cache for repbid alone: it is safe to delete.",
    (
        Column("fingerprint", TEXT, "A hash of the settings and the method that the row depends on."),
        Column(
            "piece", TEXT, "The cache entry that the row belongs to: its run, its kind, and its day or file."
        ),
        Column("day", DATE, "The local day; empty for rows without a readable time."),
        Column("files", COUNTS, "In one row of each entry: the file versions that it covers [hashes]."),
        Column(
            "fault",
            COUNT,
            "0 for a histogram of prices, -3 for one of hours; else why these log rows were rejected [code].",
        ),
        Column("publisher", TEXT, "The publisher, as the logs name it."),
        Column("segment", TEXT, "Sorted name=value pairs joined by semicolons."),
        Column("contract_id", TEXT, "The contract that won these auctions; empty if none did."),
        Column("floor", COUNT, "The lower bound of prices that have two bounds [millionths of a CPM]."),
        Column("codes", COUNTS, "Each cell's base price times 4, plus its kind [millionths of a CPM]."),
        Column("weights", COUNTS, "Each cell's auctions, times 2 to the 24th [auctions]."),
        Column("excesses", COUNTS, "Each cell's sum of prices above its base [millionths of a CPM]."),
        Column("hours", COUNT, "Bit h is set if local hour h has a row [mask]."),
        Column("rows", COUNT, "The log rows behind this row [rows]."),
        Column("samples", TEXTS, "Two of the rejected values, each after the tag of its file."),
        Column("first_tag", COUNT, "Marks the oldest of the files that the rows came from [tag]."),
        Column("last_tag", COUNT, "Marks the newest of those files [tag]."),
        Column(
            "digests", COUNTS, "In one row of each run: what each of `files` holds, to know a copy [hashes]."
        ),
    ),
    partition_by=(),
)

"""The table that the serving layer reads."""

from repbid.tables.table import (
    CONTRACT_ID,
    COUNT,
    DATE,
    NUMBERS,
    PUBLISHER,
    SEGMENT,
    STAMP,
    TEXT,
    TEXTS,
    Column,
    Table,
)

BID_TABLES = Table(
    "bid_tables",
    "Each contract's bid distribution in each segment. It alone is enough to serve from.",
    (
        *STAMP,
        PUBLISHER,
        SEGMENT,
        CONTRACT_ID,
        Column("bid_cpm", NUMBERS, "The knots of the bid distribution, strictly increasing [CPM]."),
        Column("cdf", NUMBERS, "The chance of no bid or a bid up to each knot; ends at 1 [probability]."),
        Column("remaining_impressions", COUNT, "Wins from the start of plan_date to the goal [impressions]."),
        Column("daily_cap", COUNT, "Wins in one day at which the contract pauses [impressions]."),
        Column("end_date", DATE, "The last day on which the contract may bid."),
        Column("targeting", TEXT, "On rows of segment *: the traffic on which the contract may bid."),
        Column("segment_by", TEXTS, "The names that make up a segment, sorted."),
        Column("timezone", TEXT, "The IANA zone in which days begin."),
    ),
)

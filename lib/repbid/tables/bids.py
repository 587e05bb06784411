"""The table that the serving layer reads."""

from repbid.tables.planned import MINUTES
from repbid.tables.table import (
    CONTRACT_ID,
    COUNT,
    DATE,
    INSTANT,
    MINUTE_PAIRS,
    NUMBERS,
    PUBLISHER,
    SEGMENT,
    STAMP,
    TEXT,
    TEXTS,
    Column,
    Table,
)

#: Null in the rows of the first release. A reader of format 1 ignores them.
FORMAT_2_COLUMNS = (
    Column("format_version", COUNT, "The oldest format that serves the publisher's plan rightly [version]."),
    Column("start_time", INSTANT, "The first instant at which the contract may bid; null for any."),
    Column("end_time", INSTANT, "The first instant at which it may not; null for the end of end_date."),
    Column(
        "dayparts",
        MINUTE_PAIRS,
        "Its hours, as pairs of from and to; null for all [minutes since Monday 00:00].",
    ),
    MINUTES,
    Column("labeling", TEXT, "On rows of segment *: JSON rules for lists of values and folded case, if any."),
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
        Column("daily_cap", COUNT, "Wins in one day at which the contract stops for the day [impressions]."),
        Column("end_date", DATE, "The last day on which the contract may bid."),
        Column("targeting", TEXT, "On rows of segment *: the traffic on which the contract may bid."),
        Column("segment_by", TEXTS, "The names that make up a segment, sorted."),
        Column("timezone", TEXT, "The IANA zone in which days begin."),
        *FORMAT_2_COLUMNS,
    ),
    latest_format=2,
)

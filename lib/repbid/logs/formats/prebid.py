"""Prebid Server's file log: OpenRTB auctions, among other records and plain messages."""

from dataclasses import replace

from pyspark.sql import Column, SparkSession
from pyspark.sql import functions as F

from repbid.logs.files.columns import WantedColumns
from repbid.logs.files.groups import FileGroup
from repbid.logs.formats import openrtb
from repbid.logs.formats.openrtb import REQUEST_KEYS, RESPONSE_KEYS, member, members, value_at
from repbid.logs.raw import Field, RawFrame, any_of
from repbid.logs.scan.checks import Reason
from repbid.settings.logs import LogSettings
from repbid.spark.compat import try_double

_AUCTIONS = ("/openrtb2/auction", "/openrtb2/amp", "/openrtb2/video")


def load(spark: SparkSession, group: FileGroup, wanted: WantedColumns, logs: LogSettings) -> RawFrame:
    """Each record follows a prefix of plain text."""
    line = F.col("line")
    candidates = openrtb.text_lines(spark, group).where(any_of(line.contains(f'"{k}"') for k in _AUCTIONS))
    json = F.substr(line, F.instr(line, "{"))
    records = candidates.withColumns({"json": json, "members": members(json)}).withColumns(
        {"request": member(REQUEST_KEYS), "responses": F.array(member(RESPONSE_KEYS))}
    )
    is_auction = member(("type",)).isin(*_AUCTIONS) & ~openrtb.is_test()
    is_broken = F.col("members").isNull() & line.contains("{")
    rows = openrtb.impressions(
        records.where(is_auction | is_broken), logs, timestamp=Field(member(("StartTime",)))
    )
    return replace(rows, unusable=_unusable())


def _unusable() -> Column:
    """An auction without bids still has a response, with no reason code. Anything else is a failure."""
    response, status = member(RESPONSE_KEYS), try_double(member(("Status",)))
    is_refused = value_at(response, "nbr").isNotNull() & value_at(response, "seatbid[0]").isNull()
    has_failed = any_of([F.col("request").isNull(), response.isNull(), status >= 400, is_refused])
    is_javas = F.col("request").isNull() & F.coalesce(response, member(("id", "seatbid"))).isNotNull()
    return F.when(is_javas & status.isNull(), Reason.NO_REQUEST.value).when(
        F.col("members").isNotNull() & has_failed, Reason.FAILED.value
    )


FORMAT = openrtb.FORMAT._replace(
    load=load,
    spans_files=False,
    no_rows=f"Only records of the types {', '.join(_AUCTIONS)} count, unless they are tests or failed.",
)

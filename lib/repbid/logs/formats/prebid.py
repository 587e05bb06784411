"""Prebid Server's file log: OpenRTB auctions, among other records and plain messages."""

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from repbid.logs.files.columns import WantedColumns
from repbid.logs.files.groups import FileGroup
from repbid.logs.formats import openrtb
from repbid.logs.formats.openrtb import REQUEST_KEYS, RESPONSE_KEYS, member, members
from repbid.logs.raw import Field, RawFrame, any_of
from repbid.settings.logs import LogSettings

_AUCTIONS = ("/openrtb2/auction", "/openrtb2/amp", "/openrtb2/video")


def load(spark: SparkSession, group: FileGroup, wanted: WantedColumns, logs: LogSettings) -> RawFrame:
    """Each record follows a prefix of plain text. A request that is null never became an auction."""
    line = F.col("line")
    candidates = openrtb.text_lines(spark, group).where(any_of(line.contains(f'"{k}"') for k in _AUCTIONS))
    json = F.substr(line, F.instr(line, "{"))
    records = candidates.withColumns({"json": json, "members": members(json)}).withColumns(
        {"request": member(REQUEST_KEYS), "responses": F.array(member(RESPONSE_KEYS))}
    )
    is_auction = member(("type",)).isin(*_AUCTIONS) & F.col("request").isNotNull() & ~openrtb.is_test()
    is_broken = F.col("members").isNull() & line.contains("{")
    return openrtb.impressions(
        records.where(is_auction | is_broken), logs, timestamp=Field(member(("StartTime",)))
    )


FORMAT = openrtb.FORMAT._replace(
    load=load,
    spans_files=False,
    no_rows=f"Only records of the types {', '.join(_AUCTIONS)} count, unless they are tests or failed.",
)

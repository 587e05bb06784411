"""Raises the format of ``bid_tables`` when a plan first needs it.

Format 2 adds only columns, and rows of format 1 keep their meaning in it, so no row is rewritten. The table's
property is raised before the first such row is written: a reader of format 1 then never sees one.
"""

import pyarrow as pa
import pyarrow.compute as pc

from repbid.spark import light_work
from repbid.store.delta import Warehouse
from repbid.tables.bids import BID_TABLES
from repbid.tables.table import FORMAT_VERSION
from repbid.words import some


def upgrade_for(warehouse: Warehouse, bid_rows: pa.Table) -> list[str]:
    """Make ``bid_tables`` fit to take these rows. Returns a warning if older servers will now refuse it."""
    needed = pc.max(bid_rows["format_version"]).as_py() or FORMAT_VERSION
    with light_work(warehouse.spark):
        if needed == FORMAT_VERSION or not warehouse.require_format(BID_TABLES, needed):
            return []
    publishers = bid_rows["publisher"].filter(pc.equal(bid_rows["format_version"], needed)).unique()
    return [
        f"{warehouse.place(BID_TABLES)} is now in format {needed}, because the plan of "
        f"{some(publishers.to_pylist())} needs times, day parts, lists of values, paths, ranges or folded "
        "case. A server that knows only format 1 refuses the table and takes up no new plan: upgrade it."
    ]

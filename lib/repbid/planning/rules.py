"""The columns of ``bid_tables`` that say when and where a contract may bid, and the format that they need."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from repbid.model.contract import Contract
from repbid.model.labeling import Labeling
from repbid.model.segment import UNSEEN


def with_rules(
    rows: pa.Table, contracts: Sequence[Contract], labeling: Labeling, segment_keys: Sequence[str]
) -> pa.Table:
    """One publisher's bid rows with their contracts' rules. ``segment_keys`` are all that its logs have."""
    ids = set(rows["contract_id"].unique().to_pylist())
    bidding = [contract for contract in contracts if contract.contract_id in ids]
    if not bidding:
        return rows
    contract = pc.index_in(rows["contract_id"], pa.array([c.contract_id for c in bidding]))
    if_unseen = pc.if_else(pc.equal(rows["segment"], UNSEEN), contract, None)
    needs_2 = (
        any(c.timed for c in bidding)
        or rows["minutes"].null_count < len(rows)
        or labeling.needs_format_2([c.targeting for c in bidding], segment_keys)
    )
    columns = {
        "format_version": ([2 if needs_2 else 1] * len(bidding), contract),
        "start_time": ([c.start_time for c in bidding], contract),
        "end_time": ([c.end_time for c in bidding], contract),
        "dayparts": (
            [[edge for span in c.dayparts.spans for edge in span] or None for c in bidding],
            contract,
        ),
        "targeting": ([c.targeting.stored_text for c in bidding], if_unseen),
        "labeling": ([labeling.to_json() if labeling.rules else None] * len(bidding), if_unseen),
    }
    for name, (values, places) in columns.items():
        field = rows.schema.field(name)
        rows = rows.set_column(
            rows.column_names.index(name), field, pa.array(values, field.type).take(places)
        )
    return rows

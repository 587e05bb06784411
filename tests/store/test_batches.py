import numpy as np
import pyarrow as pa

from repbid.store.batches import BATCH_BYTES, Batches


def test_small_pieces_are_joined_and_large_ones_split_with_the_order_kept():
    values = np.arange(5 * BATCH_BYTES // 8)
    edges = [0, 0, *range(1000, len(values) // 4, 1000), len(values) - 3]
    batches = Batches(pa.schema({"n": pa.int64()}))
    for piece in np.split(values, edges):
        batches.add(pa.table({"n": piece}))
    rows = batches.table()
    assert np.array_equal(rows["n"].to_numpy(), values)
    assert 3 <= len(rows.to_batches()) <= 6
    assert max(batch.nbytes for batch in rows.to_batches()) < 2 * BATCH_BYTES

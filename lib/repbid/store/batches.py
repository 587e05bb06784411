"""Gathers many publishers' rows into batches of even size. Each batch becomes one Spark task and one file."""

import pyarrow as pa

BATCH_BYTES = 16 << 20


class Batches:
    """Joins small tables as they are added, so that their memory is freed early."""

    def __init__(self, schema: pa.Schema) -> None:
        self._schema = schema
        self._full: list[pa.RecordBatch] = []
        self._waiting: list[pa.Table] = []
        self._size = 0

    def add(self, rows: pa.Table) -> None:
        """Append rows."""
        self._waiting.append(rows)
        self._size += rows.nbytes
        if self._size >= BATCH_BYTES:
            self._flush()

    def table(self) -> pa.Table:
        """All the rows, in the order in which they came."""
        self._flush()
        return pa.Table.from_batches(self._full, self._schema)

    def _flush(self) -> None:
        if self._size:
            rows = pa.concat_tables(self._waiting).combine_chunks()
            pieces = max(1, self._size // BATCH_BYTES)
            self._full += rows.to_batches(max_chunksize=rows.num_rows // pieces + 1)
        self._waiting, self._size = [], 0

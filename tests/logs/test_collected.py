"""Each publisher gets its own histograms, however Spark's batches and the blocks fall."""

import random
from datetime import date

import pyarrow as pa
import pytest

from repbid.logs import collected
from repbid.logs.histograms import SCHEMA


@pytest.mark.parametrize("block_bytes", [0, 3000, 2**30])
@pytest.mark.parametrize("batch_rows", [1, 17, 1000])
def test_rows_are_the_publishers_own_in_any_order_of_asking(monkeypatch, block_bytes, batch_rows):
    monkeypatch.setattr(collected, "BLOCK_BYTES", block_bytes)
    rng = random.Random(0)
    owners = rng.choices(["big", "é", "Z", *(f"p{n}" for n in range(9))], [20, *[1] * 11], k=200)
    rows = [{"publisher": name, "day": date(2026, 6, 1), "codes": [n]} for n, name in enumerate(owners)]
    batches = pa.Table.from_pylist(rows, SCHEMA).to_batches(batch_rows)
    publishers = collected.Publishers(pa.Table.from_batches([batches[0].slice(0, 0), *batches]))
    assert list(publishers) == sorted(set(owners))
    for name in [*publishers, *rng.choices(owners, k=30)]:
        own = [[n] for n, owner in enumerate(owners) if owner == name]
        assert publishers.rows(name)["codes"].to_pylist() == own


def test_no_rows_give_no_publishers():
    publishers = collected.Publishers(SCHEMA.empty_table())
    assert (list(publishers), publishers.get("news")) == ([], None)

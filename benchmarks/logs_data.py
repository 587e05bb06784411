"""Seeded auction logs for the scan benchmark: one file a day, about 500,000 cells in all."""

from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

FIRST, DAYS = date(2026, 6, 1), 28
PUBLISHERS = [f"{name}.example" for name in ("news", "sport", "weather", "recipes", "finance")]
REGIONS = ["CA", "NY", "TX", "FL", "IL", "WA", "MA"]
DEVICES = ["phone", "desktop", "tablet"]
FLOORS = np.array([0.1, 0.5, 1.0, 2.5])

#: - skewed: one publisher has 90% of the rows.
#: - dirty: 1 row in 1,000 is bad, and each file ends with a region of its own.
#: - mixed: every file has rows of every day, as in a table that is not laid out by time.
Twist = Literal["skewed", "dirty", "mixed"]


def day_of_logs(offset: int, rows: int, twist: Twist | None = None) -> pa.Table:
    """A day's auctions in time order: a tenth without a bid, a fifth at floors, the rest log-normal."""
    rng = np.random.default_rng([offset, rows])
    midnight = datetime.combine(FIRST + timedelta(offset), datetime.min.time(), UTC).timestamp()
    millis = int(midnight * 1000) + np.sort(rng.integers(0, 86_400_000, rows))
    publisher = rng.choice(len(PUBLISHERS), rows, p=[0.9, *[0.025] * 4] if twist == "skewed" else None)
    region, device = rng.integers(0, len(REGIONS), rows), rng.integers(0, len(DEVICES), rows)
    price = rng.lognormal(0.1 * region - 0.2 * device, 0.9).round(6)
    kind = rng.random(rows)
    price = np.where(kind < 0.3, rng.choice(FLOORS, rows), price)
    if twist == "mixed":
        millis += 86_400_000 * (rng.integers(0, DAYS, rows) - offset)
    if twist == "dirty":
        price[500::1000], region[-1] = -1.0, len(REGIONS)
    return pa.table(
        {
            "timestamp": pa.array(millis, pa.timestamp("ms", "UTC")),
            "publisher": pa.array(PUBLISHERS).take(publisher),
            "region": pa.array([*REGIONS, f"rare{offset}"]).take(region),
            "device": pa.array(DEVICES).take(device),
            "price": pa.array(price, mask=kind < 0.1),
        }
    )


def logs_folder(root: Path, rows: int, kind: str = "parquet", twist: Twist | None = None) -> Path:
    """A folder of ``parquet``, ``csv`` or ``csv.gz`` files. Files that are already there are kept."""
    folder = root / "-".join(filter(None, [kind, str(rows), twist]))
    folder.mkdir(parents=True, exist_ok=True)
    for offset in range(DAYS):
        path = folder / f"{FIRST + timedelta(offset)}.{kind}"
        if not path.exists():
            unfinished = path.with_name(f"_{path.name}")
            _write(day_of_logs(offset, (rows + offset) // DAYS, twist), unfinished, kind)
            unfinished.rename(path)
    return folder


def _write(table: pa.Table, path: Path, kind: str) -> None:
    if kind == "parquet":
        pa.parquet.write_table(table, path, use_dictionary=["publisher", "region", "device"])
        return
    with pa.output_stream(path) as stream:
        pa.csv.write_csv(table, stream, pa.csv.WriteOptions(quoting_style="none"))

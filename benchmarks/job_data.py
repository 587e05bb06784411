"""Logs, contracts and settings for the benchmarks of the whole job."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

DAY = date(2026, 6, 15)
LOG_DAYS, SIDE = 7, 10

SETTINGS = """
[logs]
path = "logs"
format = "parquet"
segment_by = ["region", "section"]
[contracts]
path = "contracts.csv"
[output]
path = "{output}"
[run]
{run}
"""


def write_book(folder: Path, publishers: int, daily_rows: int) -> None:
    """Each publisher gets 100 segments, ``daily_rows`` auctions a day and 10 overlapping contracts."""
    rng = np.random.default_rng(0)
    names = pa.array([f"site{number:04}" for number in range(publishers)])
    values = pa.array([f"v{number}" for number in range(SIDE)])
    level = rng.normal(0.4, 0.3, (publishers, SIDE, SIDE))
    (folder / "logs").mkdir(parents=True)
    for age in range(1, LOG_DAYS + 1):
        day, size = DAY - timedelta(age), publishers * daily_rows
        publisher, region, section = (rng.integers(0, high, size) for high in level.shape)
        columns = {
            "timestamp": np.datetime64(day, "us") + rng.integers(0, 86_400 * 10**6, size),
            "publisher": names.take(publisher),
            "region": values.take(region),
            "section": values.take(section),
            "price": rng.lognormal(level[publisher, region, section], 0.7).round(2),
        }
        pq.write_table(pa.table(columns), folder / "logs" / f"{day}.parquet")

    rows = []
    for name in names.to_pylist():
        for number in range(10):
            chosen = rng.choice(values.to_pylist(), rng.integers(3, SIDE), replace=False)
            days = int(rng.integers(7, 15))
            goal = int(days * daily_rows * len(chosen) / SIDE * rng.uniform(0.03, 0.1))
            target = round(rng.uniform(1.0, 2.0), 2) if number else None
            targeting = f"{('region', 'section')[number % 2]}={'|'.join(chosen)}"
            rows.append((f"c{number}", name, DAY, DAY + timedelta(days - 1), goal, target, targeting))
    header = ["contract_id", "publisher", "start_date", "end_date", "impressions", "target_cpm", "targeting"]
    pd.DataFrame(rows, columns=header).to_csv(folder / "contracts.csv", index=False)


def write_settings(folder: Path, output: str, run: str = "") -> Path:
    """A settings file for the book in ``folder``, with ``run`` as the body of ``[run]``."""
    path = folder / f"{output}.toml"
    path.write_text(SETTINGS.format(output=output, run=run))
    return path

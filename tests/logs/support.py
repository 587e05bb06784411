"""Writes small logs, reads them, and lists the cells in plain terms."""

import csv
import io
from datetime import date

import numpy as np

from repbid.logs import read_logs
from repbid.settings import Settings
from tests.released.cells import digest

FIRST, STOP = date(2026, 6, 1), date(2026, 6, 4)
HEADER = ("timestamp", "publisher", "region", "price")

#: What the running test has read.
DIGESTS = set()


def settings_for(path, *, timezone="UTC", limits=None, **logs):
    place = {} if "table" in logs else {"path": str(path)}
    return Settings.model_validate(
        {
            "timezone": timezone,
            "logs": {**place, "segment_by": ["region"], **logs},
            "contracts": {"path": "contracts.csv"},
            "output": {"path": f"{path}-warehouse".replace("*", "")},
            "limits": limits or {},
        }
    )


def read(
    spark,
    path,
    *,
    first=FIRST,
    stop=STOP,
    priced_from=None,
    warehouse=None,
    as_of=None,
    targetings=None,
    **options,
):
    return read_with(
        spark,
        settings_for(path, **options),
        first,
        stop,
        priced_from,
        warehouse,
        as_of=as_of,
        targetings=targetings,
    )


def read_with(spark, settings, first=FIRST, stop=STOP, priced_from=None, warehouse=None, **more):
    logs = read_logs(spark, settings, first, stop, priced_from=priced_from or first, cache=warehouse, **more)
    DIGESTS.add(digest(logs))
    return logs


def csv_text(rows, header=HEADER, **dialect):
    text = io.StringIO()
    csv.writer(text, **{"lineterminator": "\n", **dialect}).writerows([header, *rows])
    return text.getvalue()


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def cells_of(logs, publisher="news"):
    """(day of the month, segment, contract, low, high, auctions) of each cell, in order."""
    cells = logs.publishers[publisher]
    names = (*cells.contracts, None)
    columns = (cells.day, cells.segment, cells.contract, cells.low, cells.high, cells.auctions)
    return [
        (date.fromordinal(day).day, cells.segments[segment], names[contract], low, high, auctions)
        for day, segment, contract, low, high, auctions in zip(*(c.tolist() for c in columns), strict=True)
    ]


def prices_of(logs, publisher="news"):
    """(segment's values, price, auctions) of each cell."""
    return [(s.partition("=")[2], low, count) for _, s, _, low, _, count in cells_of(logs, publisher)]


def everything(logs):
    """All that the planner sees, to compare bit for bit."""
    return {
        name: (cells_of(logs, name), cells.hours, [array.tolist() for array in vars(cells.hourly).values()])
        for name, cells in logs.publishers.items()
    }


def random_rows(seed, count, day):
    """Rows of ``HEADER`` and a weight: no bids, a round floor, a floor that is not round, and the rest."""
    rng = np.random.default_rng([seed, day])
    prices = rng.lognormal(0, 1, count).round(6).astype(object)
    kind = rng.random(count)
    prices[kind < 0.4], prices[kind < 0.2], prices[kind < 0.1] = 1.23456, 0.29, None
    hours, regions = rng.integers(0, 24, count), rng.choice(["CA", "NY"], count)
    weights = rng.choice([1, 1.1, 2], count)
    return [
        (f"2026-06-{day:02}T{hour:02}:30:00Z", "news", str(region), price, float(weight))
        for hour, region, price, weight in zip(hours, regions, prices, weights, strict=True)
    ]

"""Small books whose right answers can be worked out by hand."""

from collections import Counter
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd

from repbid.contracts import Contract, Delivery, SupplyOverride
from repbid.model.histogram import NO_CONTRACT, Cells, HourlyCounts
from repbid.model.targeting import Targeting
from repbid.planning import PublisherInputs, plan_publisher
from repbid.serving import Bidder
from repbid.settings import Settings

#: A Monday. Other days are given as offsets from it.
DAY = date(2026, 6, 15)
PRICES = np.arange(1.0, 11.0)
EXACT = {"margin": 0, "ahead": 0}


def on(offset):
    return DAY + timedelta(offset)


def settings(columns=None, **plan):
    logs = {"path": "unused", "segment_by": ["region"], "columns": columns or {}}
    places = {"contracts": {"path": "unused"}, "output": {"path": "unused"}}
    return Settings.model_validate({"logs": logs, "plan": plan, **places})


def contract(name, goal, target=None, targeting="", *, first=0, last=0, priority=None):
    parsed = Targeting.parse(targeting, ["region"])
    return Contract(name, "news", on(first), on(last), goal, target, parsed, priority)


def steady(regions=("a", "b"), days=range(-28, 0), volume=lambda offset: 10_000):
    """Rows in which each region has ``volume`` auctions a day, spread evenly over the prices 1 to 10."""
    return [(k, region, None, p, p, volume(k) / 10) for k in days for region in regions for p in PRICES]


def cells(rows):
    """Histograms from rows of (offset, region, winning contract, low, high, auctions)."""
    rows = sorted((row for row in rows if row[5] > 0), key=lambda row: (*row[:2], row[2] or "", *row[3:]))
    if not rows:
        return Cells.empty()
    offset, region, winner, *numbers = zip(*rows, strict=True)
    regions, names = sorted(set(region)), sorted(set(winner) - {None})
    day = DAY.toordinal() + np.array(offset)
    return Cells(
        tuple(f"region={name}" for name in regions),
        tuple(names),
        day,
        np.searchsorted(regions, region),
        np.array([NO_CONTRACT if name is None else names.index(name) for name in winner]),
        *np.array(numbers, float),
        dict.fromkeys(day.tolist(), 2**24 - 1),
    )


def book(*contracts, rows=None, delivery=(), forecast=None):
    """Delivery is (contract, offset, impressions[, spend]); a forecast is (region, offset, auctions)."""
    if delivery is not None:
        delivery = tuple(Delivery("news", name, on(k), *numbers) for name, k, *numbers in delivery)
    if forecast is not None:
        forecast = tuple(SupplyOverride("news", f"region={name}", on(k), size) for name, k, size in forecast)
    return PublisherInputs("news", cells(steady() if rows is None else rows), contracts, delivery, forecast)


def at(hour):
    return datetime(DAY.year, DAY.month, DAY.day, tzinfo=UTC) + timedelta(hours=hour)


def hourly_book(*contracts, volume=None, price=None, days=range(-21, 0), hour=None, delivery=()):
    """One region with 1,000 or ``volume(day, hour)`` auctions an hour, at ``price(day, hour)`` times PRICES.

    With ``hour``, it is a replan as of then, and the logs hold the planned day's earlier hours.
    """
    hours = [(k, h) for k in days for h in range(24)] + [(0, h) for h in range(hour or 0)]
    size = np.array([volume(*when) if volume else 1_000 for when in hours], float)
    level = np.array([price(*when) if price else 1 for when in hours], float)
    counts = Counter()
    for (k, _), auctions, factor in zip(hours, size, level, strict=True):
        counts[k, factor] += auctions / 10
    rows = [(k, "a", None, factor * p, factor * p, n) for (k, factor), n in counts.items() for p in PRICES]
    inputs = book(*contracts, rows=rows, delivery=delivery)
    offset, clock = np.array(hours).T
    log_price = size * (np.log(level) + np.log(PRICES).mean())
    hourly = HourlyCounts(DAY.toordinal() + offset, 0 * offset, clock, size, size, log_price)
    masks = inputs.cells.hours | ({DAY.toordinal(): 2**hour - 1} if hour else {})
    logs = replace(inputs.cells, hourly=hourly, hours=masks)
    return replace(inputs, cells=logs, as_of=None if hour is None else at(hour))


def served(plan, first=0, stop=24, auctions=24_000):
    """Each contract's wins, as rows of hour and price, on even traffic in region a. Nothing stops it."""
    hours = np.linspace(first, stop, auctions, endpoint=False)
    prices = np.resize(PRICES, auctions)
    bidder = Bidder.from_table(plan.bid_tables, DAY, seed=0)
    bids = [bidder.bid("news", {"region": "a"}, at=at(hour)) for hour in hours.tolist()]
    winner = [
        bid.contract_id if bid and bid.bid_cpm > p else None for bid, p in zip(bids, prices, strict=True)
    ]
    wins = pd.DataFrame({"hour": hours.astype(int), "price": prices, "contract": winner})
    return dict(list(wins.groupby("contract")))


def planned(the_book, offset=0, columns=None, **plan):
    return plan_publisher(the_book, on(offset), settings(columns, **plan))


def by(table, column="contract_id"):
    return {row[column]: row for row in table.to_pylist()}


def random_book(seed, days=range(-14, 0), load=0.5):
    """Overlapping contracts on noisy traffic, with floors, no-bids and empty cells."""
    rng = np.random.default_rng(seed)
    regions = list("abcdef")[: rng.integers(2, 7)]
    rows, supply, value = [], {}, {}
    for region in regions:
        prices = np.unique(np.append(rng.lognormal(rng.normal(0, 0.4), 0.8, 25).round(2), [0, 0.5]))
        mix, volume = rng.dirichlet(np.full(len(prices), 0.7)), rng.uniform(2_000, 20_000)
        supply[region], value[region] = volume, volume * mix @ prices
        for k in days:
            counts = rng.poisson(volume * rng.lognormal(0, 0.08) * mix)
            rows += [(k, region, None, p, p, n) for p, n in zip(prices, counts, strict=True)]
    contracts, number = [], rng.integers(3, 8)
    for j in range(number):
        chosen = rng.choice(regions, rng.integers(1, len(regions) + 1), replace=False)
        first, last = int(rng.integers(2)) * (j > 1), int(rng.integers(6, 9))
        daily = sum(supply[region] for region in chosen)
        goal = int(daily * (last - first + 1) * load / number * rng.uniform(0.3, 1))
        target = sum(value[region] for region in chosen) / daily * rng.uniform(0.6, 1.1)
        targeting = "region=" + "|".join(chosen)
        contracts.append(contract(f"c{j}", goal, target if j else None, targeting, first=first, last=last))
    return book(*contracts, rows=rows)

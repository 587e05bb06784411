"""Books of contracts on real prices and real daily volumes, for the delivery benchmark.

Each of ten sites has its real impressions by day and device, June 2019. A device's traffic takes the
slot widths of one iPinYou exchange, and each day the prices of one of its seven real days, drawn at random.
The widths keep their shares of the whole week, because that sample's daily volumes are not real.
"""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date, timedelta
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from repbid.backtesting import backtest_publishers
from repbid.contracts import Contract, SupplyOverride
from repbid.forecast.supply import forecast_supply
from repbid.model.histogram import NO_CONTRACT, Cells
from repbid.model.segment import segment_key
from repbid.model.targeting import Targeting, eligibility
from repbid.planning import PublisherInputs
from repbid.settings import Settings

DATA = Path(__file__).parents[2] / "shared" / "data"
START, END, PRICE_RISE = date(2019, 6, 15), date(2019, 6, 30), date(2019, 6, 23)
CONTRACTS, SPARE = 12, 1.25
SETTINGS = Settings.model_validate(
    {
        "logs": {"path": "unused", "segment_by": ["device", "slot"]},
        "contracts": {"path": "unused"},
        "output": {"path": "unused"},
    }
)
DEVICES = ("", "", "device=1", "device=2", "device=3", "device=1|2", "device!=1", "device!=2")
SLOTS = ("", "", "", "slot=box", "slot=banner", "slot!=box", "slot!=narrow")


def feasible_books(seed: int, sites: int = 10, *, tight: bool = False) -> Iterator[PublisherInputs]:
    """A book for each site that would still be feasible with ``SPARE`` times its goals.

    With ``tight``, books that are feasible as they are, but not with those goals.
    """
    volumes, _ = _real_data()
    for site in sorted(volumes.site_id.unique())[:sites]:
        rng = np.random.default_rng([seed, site])
        name, cells = f"{site}/{seed}", _traffic(site, rng)
        while True:
            book = PublisherInputs(name, cells, _contracts(name, cells, rng))
            if is_feasible(book, SPARE) != tight and (not tight or is_feasible(book)):
                break
        yield book


def is_feasible(book: PublisherInputs, factor: float = 1) -> bool:
    """Whether some plan meets ``factor`` times every goal, and every target, on the traffic that came."""
    contracts = tuple(replace(c, impressions=int(factor * c.impressions)) for c in book.contracts)
    books = [replace(book, contracts=contracts)]
    best = backtest_publishers(books, START, END, SETTINGS, methods=["hindsight"], most_draws=1).contracts
    return bool(((best.delivery > 1 - 1e-5) & (best.mean_cpm < best.target_cpm * (1 + 1e-5))).all())


def sold_share(book: PublisherInputs) -> float:
    """The goals, over the auctions of the replayed days."""
    auctions = book.cells.auctions[book.cells.day >= START.toordinal()].sum()
    return float(sum(contract.impressions for contract in book.contracts) / auctions)


def with_forecast(book: PublisherInputs, factor: float) -> PublisherInputs:
    """The book, planned on ``factor`` times the forecast made on the first day."""
    days, past = (END - START).days + 1, book.cells.between(date.min, START)
    mean = forecast_supply(past, START, days, SETTINGS.supply).mean
    rows = (
        SupplyOverride(book.publisher, past.segments[i], START + timedelta(offset), factor * auctions)
        for (i, offset), auctions in np.ndenumerate(mean)
    )
    return replace(book, forecast=tuple(rows))


def with_price_rise(book: PublisherInputs, factor: float) -> PublisherInputs:
    """The book, with every price multiplied from ``PRICE_RISE`` on."""
    price = book.cells.low * np.where(book.cells.day >= PRICE_RISE.toordinal(), factor, 1)
    return replace(book, cells=replace(book.cells, low=price, high=price))


@cache
def _real_data() -> tuple[pd.DataFrame, dict[tuple[int, int], pd.Series]]:
    auctions = pd.read_csv(DATA / "ipinyou_week.csv")
    auctions["weekday"] = auctions.timestamp // 10**9 % 7
    auctions["slot"] = pd.cut(auctions.slotwidth, [0, 249, 400, np.inf], labels=False)
    widths = auctions.groupby("adexchange").slot.value_counts(normalize=True)
    mixes = {
        key: rows.groupby("slot").payprice.value_counts(normalize=True).sort_index() * widths[key[0]]
        for key, rows in auctions.groupby(["adexchange", "weekday"])
    }
    return pd.read_csv(DATA / "daily_volumes.csv", parse_dates=["date"]), mixes


def _traffic(site: int, rng: np.random.Generator) -> Cells:
    volumes, mixes = _real_data()
    exchange, real_day = rng.integers(3), rng.integers(7, size=32)
    parts = []
    for row in volumes[volumes.site_id == site].itertuples():
        day, device = row.date.toordinal(), row.device_category_id
        mix = mixes[(exchange + device) % 3 + 1, real_day[row.date.day]]
        part = mix.index.to_frame(index=False).assign(day=day, auctions=rng.multinomial(row.impressions, mix))
        keys = [segment_key({"device": str(device), "slot": slot}) for slot in ("narrow", "box", "banner")]
        parts.append(part.assign(segment=np.array(keys)[part.slot]).query("auctions > 0"))
    rows = pd.concat(parts).sort_values(["day", "segment", "payprice"])
    segments, segment = np.unique(rows.segment.to_numpy(str), return_inverse=True)
    price = rows.payprice.to_numpy(float)
    return Cells(
        segments=tuple(segments.tolist()),
        contracts=(),
        day=rows.day.to_numpy(),
        segment=segment,
        contract=np.full(len(rows), NO_CONTRACT),
        low=price,
        high=price,
        auctions=rows.auctions.to_numpy(float),
        hours=dict.fromkeys(rows.day.tolist(), 2**24 - 1),
    )


def _contracts(publisher: str, cells: Cells, rng: np.random.Generator) -> tuple[Contract, ...]:
    """Goals of 3% to 18% of the eligible traffic, times the book's load, at 55% to 95% of its mean price."""
    load = rng.uniform(0.7, 2)
    contracts: list[Contract] = []
    while len(contracts) < CONTRACTS:
        targeting = Targeting.parse(f"{rng.choice(DEVICES)};{rng.choice(SLOTS)}", ["device", "slot"])
        days = int(rng.integers(7, 15))
        first = START + timedelta(int(rng.integers((END - START).days + 2 - days)))
        flight = cells.between(first, first + timedelta(days))
        auctions = flight.auctions * eligibility([targeting], flight.segments).toarray()[flight.segment, 0]
        if auctions.any():
            goal = int(np.ceil(auctions.sum() * load * rng.uniform(0.03, 0.18)))
            target = round(float(np.average(flight.low, weights=auctions) * rng.uniform(0.55, 0.95)), 2)
            name, last = f"c{len(contracts):02}", first + timedelta(days - 1)
            contracts.append(Contract(name, publisher, first, last, goal, target, targeting))
    return tuple(contracts)

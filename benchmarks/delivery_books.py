"""Books of short flights on real hourly traffic and real hourly price moves, for the delivery benchmark.

A book has nine segments: three devices of one real site, each with three classes of slot width.

- Volumes are the site's impressions by day and device in June 2019, scaled to 25,000 auctions a day.
- Each day's hours follow one of eight alike Avito regions on that weekday, so the days differ in shape.
- Prices are those of an iPinYou exchange, times the mean CPM of one NAB exchange over 30 days, hour by hour.

Contracts are drawn at random. Their goals are then scaled together, until the best plan in hindsight
could meet every target with just the book's *headroom* times every goal.
"""

import hashlib
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.delivery_long_books import DATA, DEVICES, SETTINGS, SLOTS, START
from repbid.arrays import Floats
from repbid.backtesting.auctions import draw_auctions
from repbid.backtesting.hindsight import best_in_hindsight
from repbid.backtesting.scenario import Scenario
from repbid.contracts import Contract
from repbid.model.dayparts import DayParts
from repbid.model.histogram import NO_CONTRACT, Cells, HourlyCounts
from repbid.model.segment import segment_key
from repbid.model.targeting import Targeting, eligibility
from repbid.planning import PublisherInputs

FIRST_DAY, DAYS, DAILY_AUCTIONS = date(2019, 6, 1), 30, 25_000
HISTORY = (START - FIRST_DAY).days
ROOMY, TIGHT = (1.25, 1.6), (1.02, 1.1)
DAY_PARTS = ("Mon-Sun 06:00-12:00", "Mon-Sun 17:30-23:00", "Mon-Sun 09:00-17:00", "Mon-Sun 20:00-08:00")
SEGMENTS = tuple(
    segment_key({"device": device, "slot": slot}) for device in "123" for slot in ("banner", "box", "narrow")
)
#: Prices lie on a grid with steps of 5%, as the scan's bins put them.
_STEP, _LOWEST, _BINS = np.log(1.05), -60, 280


def _drop(volume: Floats, price: Floats) -> None:
    """Half the traffic is lost from noon to midnight, on the fourth and the seventh day."""
    volume[[HISTORY + 3, HISTORY + 6], 12:] *= 0.5


def _surge(volume: Floats, price: Floats) -> None:
    """Traffic triples from 10:00 to 14:00, on the fourth and the seventh day."""
    volume[[HISTORY + 3, HISTORY + 6], 10:14] *= 3


def _drift(volume: Floats, price: Floats) -> None:
    """Prices rise by 3% a day, from three days before the first flight."""
    price *= 1.03 ** (np.arange(DAYS * 24).reshape(DAYS, 24) / 24 - HISTORY + 3).clip(0)


@dataclass(frozen=True)
class Kind:
    """A family of books. A shock or a loss comes after the goals are set, and may make them infeasible."""

    headroom: tuple[float, float]
    days: int = 9
    flights: tuple[int, int] = (3, 8)  #: The days of ten of the flights. Two more last one day.
    day_parts: bool = False  #: Whether every third contract has one.
    shock: Callable[[Floats, Floats], None] | None = None  #: Changes the (day, hour) factors of the traffic.
    lost_wins: float = 0.0  #: The part of its wins that every third contract loses.

    @property
    def end(self) -> date:
        """The last replayed day."""
        return START + timedelta(self.days - 1)


KINDS = {
    "roomy": Kind(ROOMY),
    "tight": Kind(TIGHT),
    "mixed": Kind(ROOMY, days=16, flights=(1, 14)),
    "dayparts": Kind(ROOMY, day_parts=True),
    "drop": Kind(ROOMY, shock=_drop),
    "surge": Kind(ROOMY, shock=_surge),
    "drift": Kind(ROOMY, shock=_drift),
    "lossy": Kind(ROOMY, lost_wins=0.3),
}


def draw_book(seed: int, kind: Kind) -> PublisherInputs:
    """The book of one seed. Kinds share a seed's traffic and, as far as they can, its contracts."""
    cells = _traffic(seed, None)
    rng = np.random.default_rng([seed, 1])
    book = PublisherInputs(f"seed {seed}", cells, _contracts(f"seed {seed}", cells, kind, rng))
    scale = _cached_headroom(book, kind) / rng.uniform(*kind.headroom)
    contracts = tuple(replace(c, impressions=int(c.impressions * scale)) for c in book.contracts)
    return replace(book, contracts=contracts, cells=_traffic(seed, kind.shock) if kind.shock else cells)


def lost_wins(book: PublisherInputs, kind: Kind) -> dict[str, float]:
    """The part of its wins that each unlucky contract loses."""
    return {contract.contract_id: kind.lost_wins for contract in book.contracts[::3]}


def headroom(book: PublisherInputs, end: date) -> float:
    """The largest multiple of every goal that hindsight could meet on target, from below and within 0.5%."""
    scenario = Scenario(book.publisher, book.contracts, START, end, book.cells, SETTINGS.timezone)
    for day in scenario.days:
        scenario.add_day(draw_auctions(book.cells, day, SETTINGS, np.random.default_rng(0), most=5_000))
    goal, low, high = scenario.goal, 0.25, 4.0
    while high > 1.005 * low:
        factor = np.sqrt(low * high)
        scenario.goal = np.floor(goal * factor)
        best = best_in_hindsight(scenario, SETTINGS.plan)
        won = best.impressions.sum(axis=1)
        paid = 1000 * best.spend.sum(axis=1)
        met = (won > scenario.goal * (1 - 1e-5)) & (paid < won * scenario.target * (1 + 1e-5))
        low, high = (factor, high) if met.all() else (low, factor)
    return low


def _cached_headroom(book: PublisherInputs, kind: Kind) -> float:
    """The search takes seconds, so its result is kept in the system's temporary folder."""
    terms = [
        (c.start_date, c.end_date, c.impressions, c.target_cpm, c.targeting.text, c.dayparts.text)
        for c in book.contracts
    ]
    key = hashlib.sha256(repr(terms).encode() + book.cells.auctions.tobytes()).hexdigest()
    path = Path(tempfile.gettempdir(), "repbid-headroom", key[:24])
    if not path.exists():
        found = headroom(book, kind.end)
        path.parent.mkdir(exist_ok=True)
        path.write_text(str(found))
    return float(path.read_text())


@cache
def _real_data() -> tuple[Floats, Floats, Floats, list[Floats]]:
    """Volumes (site, day, device), shapes (region, weekday, hour), prices (exchange, slot, bin), levels."""
    volumes = pd.read_csv(DATA / "daily_volumes.csv").query("device_category_id <= 3")
    volumes = volumes.pivot(index=["site_id", "date"], columns="device_category_id", values="impressions")
    shapes = pd.read_csv(DATA / "hourly_traffic.csv").sort_values(["region_id", "dow", "hour"])
    shapes = shapes.traffic_share.to_numpy().reshape(-1, 7, 24)

    auctions = pd.read_csv(DATA / "ipinyou_week.csv").query("payprice > 0")
    slot = np.select([auctions.slotwidth > 400, auctions.slotwidth > 249], [0, 1], 2)
    prices = np.zeros((3, 3, _BINS))
    np.add.at(prices, (auctions.adexchange - 1, slot, _steps(auctions.payprice.to_numpy()) - _LOWEST), 1)

    rows = pd.read_csv(DATA / "hourly_cpm.csv", parse_dates=["timestamp"]).set_index("timestamp")
    series = (cpm.resample("h").mean().interpolate() for _, cpm in rows.groupby("exchange").cpm)
    return (
        volumes.fillna(0).to_numpy().reshape(-1, DAYS, 3),
        shapes / shapes.sum(axis=2, keepdims=True),
        prices / prices.sum(axis=(1, 2), keepdims=True),
        [(cpm / cpm.median()).to_numpy() for cpm in series],
    )


def _steps(ratio: Floats) -> np.ndarray:
    return np.rint(np.log(ratio) / _STEP).astype(int)


def _traffic(seed: int, shock: Callable[[Floats, Floats], None] | None) -> Cells:
    volumes, shapes, prices, levels = _real_data()
    rng = np.random.default_rng([seed, 0])
    daily = volumes[seed % len(volumes)]
    daily = daily * DAILY_AUCTIONS * DAYS / daily.sum()
    alike = abs(shapes - shapes[rng.integers(len(shapes))]).sum(axis=(1, 2)).argsort()[:8]
    volume = shapes[rng.choice(alike, DAYS), (FIRST_DAY.weekday() + np.arange(DAYS)) % 7]
    level = levels[seed % len(levels)]
    first = 24 * rng.integers(len(level) // 24 - DAYS)
    price = level[first : first + 24 * DAYS].reshape(DAYS, 24).copy()
    if shock:
        shock(volume, price)

    mix = prices[(rng.integers(3) + np.arange(3)) % 3].reshape(len(SEGMENTS), _BINS)
    # Axes: day, segment, hour, price bin.
    shifted = mix[:, (np.arange(_BINS) - _steps(price)[..., None]) % _BINS].transpose(1, 0, 2, 3)
    counts = rng.poisson(daily.repeat(3, axis=1)[..., None, None] * volume[:, None, :, None] * shifted)
    log_price = (np.arange(_BINS) + _LOWEST) * _STEP

    by_hour, by_price = counts.sum(axis=3).astype(float), counts.sum(axis=2).astype(float)
    day, segment, hour = place = np.nonzero(by_hour)
    sums = by_hour[place], by_hour[place], (counts @ log_price)[place]
    hourly = HourlyCounts(day + FIRST_DAY.toordinal(), segment, hour, *sums)
    day, segment, bins = place = np.nonzero(by_price)
    cpm, masks = np.exp(log_price)[bins], by_hour.any(axis=1) @ (1 << np.arange(24))
    return Cells(
        segments=SEGMENTS,
        contracts=(),
        day=day + FIRST_DAY.toordinal(),
        segment=segment,
        contract=np.full(len(day), NO_CONTRACT),
        low=cpm,
        high=cpm,
        auctions=by_price[place],
        hours=dict(enumerate(masks.tolist(), FIRST_DAY.toordinal())),
        hourly=hourly,
    )


def _contracts(publisher: str, cells: Cells, kind: Kind, rng: np.random.Generator) -> tuple[Contract, ...]:
    """Goals of 3% to 18% of the eligible traffic, before scaling, at 55% to 95% of its mean price."""
    contracts: list[Contract] = []
    while (number := len(contracts)) < 12:
        targeting = Targeting.parse(f"{rng.choice(DEVICES)};{rng.choice(SLOTS)}", ["device", "slot"])
        days = 1 if number >= 10 else int(rng.integers(kind.flights[0], kind.flights[1] + 1))
        first = START + timedelta(int(rng.integers(kind.days + 1 - days)))
        flight = cells.between(first, first + timedelta(days))
        eligible = eligibility([targeting], flight.segments).toarray()[:, 0]
        auctions = flight.auctions * eligible[flight.segment]
        if auctions.sum() < 1_000 * days:
            continue
        goal = auctions.sum() * rng.uniform(0.03, 0.18)
        target = np.average(flight.low, weights=auctions) * rng.uniform(0.55, 0.95)
        parts = DayParts.parse(DAY_PARTS[number // 3]) if kind.day_parts and number % 3 == 0 else DayParts()
        if parts:
            hourly = flight.hourly.take(eligible[flight.hourly.segment] > 0)
            minute = 60 * hourly.hour + 45
            inside = np.any([(start <= minute) & (minute < end) for start, end in parts.on(0)], axis=0)
            goal *= hourly.auctions[inside].sum() / hourly.auctions.sum()
            whole, part = (h.log_price.sum() / h.priced.sum() for h in (hourly, hourly.take(inside)))
            target *= np.exp(part - whole)
        terms = first, first + timedelta(days - 1), int(goal), round(float(target), 2), targeting
        contracts.append(Contract(f"c{number:02}", publisher, *terms, dayparts=parts))
    return tuple(contracts)

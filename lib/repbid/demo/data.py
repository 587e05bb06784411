"""Two made-up publishers: three weeks of auctions, and contracts that overlap."""

from datetime import date, timedelta
from importlib.resources import files
from itertools import product
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from repbid.errors import InputError
from repbid.files import write_text

#: The day that the demo plans. The logs end with it, so that it can be replayed.
DAY = date(2026, 6, 15)
LOG_DAYS = 22

#: Each name's daily auctions or share of them, and its median price or factor on it.
PUBLISHERS = {"news": (15_000, 1.6), "sports": (9_000, 2.2)}
REGIONS = {"CA": (0.35, 1.2), "NY": (0.3, 1.3), "TX": (0.25, 0.85), "WA": (0.1, 1.0)}
DEVICES = {"phone": (0.55, 0.85), "desktop": (0.35, 1.25), "tablet": (0.1, 1.0)}
#: The topics of a page, and the share of the auctions that have them.
TOPICS = {
    "": 0.25,
    "politics": 0.3,
    "food": 0.15,
    "travel": 0.15,
    "food|travel": 0.1,
    "politics|travel": 0.05,
}
#: Each hour's share of a day's auctions: fewest at 04:00 and most at 16:00.
HOURS = (1 - 0.6 * np.cos((np.arange(24) - 4) * np.pi / 12)) / 24
WEEKDAY_FACTORS = (1.05, 1.05, 1.0, 1.0, 0.95, 0.85, 0.9)
NO_BID_SHARE, ROUND_BID_SHARE, LOG_PRICE_SPREAD = 0.08, 0.15, 0.65

_MARK = "# The settings of repbid's demo."


def generate(folder: str | PathLike[str]) -> Path:
    """Write logs, contracts, delivery and settings into ``folder``, and return the settings file's path."""
    folder = Path(folder).absolute()
    config = folder / "repbid.toml"
    _require_ours(folder, config)
    for name in ("repbid.toml", "contracts.csv", "creatives.csv"):
        write_text(folder / name, (files(__package__) / name).read_text(encoding="utf-8"))
    write_text(folder / "delivery.csv", _delivery(pd.read_csv(folder / "contracts.csv")).to_csv(index=False))
    for age in range(LOG_DAYS):
        day = DAY - timedelta(age)
        write_text(folder / "logs" / f"{day}.csv", auctions(day).to_csv(index=False, lineterminator="\n"))
    return config


def auctions(day: date) -> pd.DataFrame:
    """One day's log, which depends on the day alone."""
    rng = np.random.default_rng(day.toordinal())
    parts = []
    for publisher, region, device in product(PUBLISHERS, REGIONS, DEVICES):
        volume, median = np.prod([PUBLISHERS[publisher], REGIONS[region], DEVICES[device]], axis=0)
        size = rng.poisson(volume * WEEKDAY_FACTORS[day.weekday()])
        price = rng.lognormal(np.log(median), LOG_PRICE_SPREAD, size).round(2)
        price = np.where(rng.random(size) < ROUND_BID_SHARE, np.ceil(2 * price) / 2, price)
        price[rng.random(size) < NO_BID_SHARE] = np.nan
        time = np.datetime64(day, "s") + 3600 * rng.choice(24, size, p=HOURS) + rng.integers(0, 3600, size)
        topic = rng.choice(list(TOPICS), size, p=list(TOPICS.values()))
        names = {"publisher": publisher, "region": region, "device": device, "topic": topic}
        parts.append(pd.DataFrame({"timestamp": time.astype(str), **names, "price": price}))
    return pd.concat(parts).sort_values("timestamp", kind="stable", ignore_index=True)


def _delivery(contracts: pd.DataFrame) -> pd.DataFrame:
    """What an ad server would report of the days before the demo's: near each target, and not quite even."""
    rng, rows = np.random.default_rng(0), []
    for contract in contracts.fillna({"target_cpm": 2.0}).itertuples():
        flight = pd.date_range(contract.start_date, contract.end_date).date
        for day in flight[flight < DAY]:
            won = round(contract.impressions / len(flight) * rng.uniform(0.85, 1.15))
            spend = round(won * max(contract.target_cpm, 0.8) * rng.uniform(0.96, 1.04) / 1000, 4)
            rows.append((contract.publisher, contract.contract_id, day, won, spend))
    return pd.DataFrame(rows, columns=["publisher", "contract_id", "date", "impressions", "spend"])


def _require_ours(folder: Path, config: Path) -> None:
    """The demo overwrites its files, so it takes only an empty folder or one that it made."""
    if folder.is_dir() and not any(folder.iterdir()):
        return
    if folder.exists() and not (config.is_file() and config.read_bytes().startswith(_MARK.encode())):
        raise InputError(
            f"{folder} holds files that are not the demo's. Give --output a new or empty folder."
        )

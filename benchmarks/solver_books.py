"""Seeded books for the solver's benchmarks and tests."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from repbid.arrays import Floats

KINDS = (
    "ordinary",
    "overbooked",
    "tight targets",
    "demand equals supply",
    "exact minimum target",
    "single price",
    "no eligible supply",
    "identical contracts",
    "eight orders",
    "zero targets",
)


class Book(NamedTuple):
    """The positional arguments of ``solve``."""

    prices: Floats
    landscapes: Floats
    supply: Floats
    eligible: Any
    demand: Floats
    target: Floats


def market_price(book: Book) -> Floats:
    """The mean price of each contract's eligible supply; 0 if it has none."""
    reach = book.eligible.T @ book.supply
    return book.eligible.T @ (book.supply * (book.landscapes @ book.prices)) / np.where(reach > 0, reach, 1.0)


def random_book(seed: int, most_segments: int = 30, most_contracts: int = 12) -> tuple[Book, Floats]:
    """A small book of the kind ``KINDS[seed % 10]``, with atoms and empty bins, and its priorities."""
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    segments, contracts = rng.integers(1, most_segments + 1), rng.integers(1, most_contracts + 1)
    width = 1 if kind == "single price" else rng.integers(2, 40)
    if kind == "eight orders":
        prices, supply = np.sort(10 ** rng.uniform(-4, 4, width)), 10 ** rng.uniform(0, 8, segments)
    else:
        prices, supply = np.cumsum(rng.uniform(0.01, 0.5, width)), np.ceil(rng.lognormal(7, 1.5, segments))
    if kind == "zero targets" or rng.random() < 0.4:
        prices[0] = 0.0
    landscapes = rng.gamma(rng.choice([0.2, 1.0, 5.0]), size=(segments, width)) + 1e-9
    landscapes *= rng.random((segments, width)) < rng.choice([0.15, 0.6, 1.0])
    landscapes[np.arange(segments), rng.integers(width, size=segments)] += rng.choice([0.1, 5.0], segments)
    if prices[0] == 0:
        landscapes[:, 0] += rng.random(segments) * landscapes.sum(axis=1)
    landscapes /= landscapes.sum(axis=1, keepdims=True)
    eligible = rng.random((segments, contracts)) < rng.uniform(0.15, 0.9)
    eligible[rng.integers(segments, size=contracts), np.arange(contracts)] = True

    split = eligible * rng.gamma(0.7, size=(segments, contracts)) * rng.lognormal(0, 1, contracts)
    split /= np.maximum(split.sum(axis=1, keepdims=True), 1e-300)
    load = {"overbooked": rng.uniform(0.8, 2.5), "demand equals supply": 1.0}.get(
        kind, rng.uniform(0.05, 1.0)
    )
    demand = load * supply @ split
    if kind == "overbooked":
        demand *= rng.lognormal(0, 0.7, contracts)
    if kind == "eight orders" and rng.random() < 0.5:
        demand *= 10 ** rng.uniform(-6, 0.5, contracts)
    if kind == "no eligible supply":
        supply[rng.random(segments) < 0.3] = 0.0
        demand[rng.random(contracts) < 0.2] = 0.0
        eligible[:, rng.integers(contracts)] = False

    book = Book(prices, landscapes, supply, eligible, demand, np.full(contracts, np.inf))
    lowest, highest = (0.05, 0.7) if kind == "tight targets" else (0.5, 1.2)
    target = market_price(book) * rng.uniform(lowest, highest, contracts)
    if kind == "eight orders":
        target *= 10 ** (rng.uniform(-6, 0, contracts) * (rng.random(contracts) < 0.4))
    if kind == "zero targets":
        target[rng.random(contracts) < 0.5] = 0.0
    target[rng.random(contracts) < 0.2] = np.inf
    if kind == "exact minimum target":
        demand /= rng.choice([1, contracts])
        bought = np.minimum(np.cumsum((eligible.T * supply) @ landscapes, axis=1), demand[:, None])
        least = np.diff(bought, axis=1, prepend=0.0) @ prices / demand
        target = np.where(rng.random(contracts) < 0.6, least, target)
    priority = rng.choice([1.0, 2.0, 3.0, np.inf], contracts) if rng.random() < 0.6 else np.zeros(contracts)
    if kind == "identical contracts":
        twin = rng.integers(max(1, contracts // 3), size=contracts)
        eligible, demand, target, priority = eligible[:, twin], demand[twin], target[twin], priority[twin]
    return Book(prices, landscapes, supply, eligible, demand, target), priority


def sized_book(
    segments: int,
    contracts: int,
    width: int,
    pairs: int,
    *,
    load: float = 0.6,
    tightness: tuple[float, float] = (0.7, 1.0),
    lumpy: bool = False,
    impossible: float = 0.0,
    seed: int = 0,
) -> Book:
    """A book with log-normal landscapes. Contracts ask for ``load`` of all supply at ``tightness`` x market.

    ``lumpy`` makes each landscape a histogram of 200 auctions with a heavy floor price and mass at 0.
    ``impossible`` is the share of the contracts whose targets are divided by ten.
    """
    rng = np.random.default_rng(seed)
    edges = np.geomspace(0.05, 30.0, width + 1)
    prices = np.sqrt(edges[1:] * edges[:-1])
    median, sigma = rng.normal(0.3, 0.4, (segments, 1)), rng.uniform(0.5, 1.0, (segments, 1))
    landscapes = np.diff(special.ndtr((np.log(edges) - median) / sigma), axis=1)
    landscapes /= landscapes.sum(axis=1, keepdims=True)
    if lumpy:
        prices[0] = 0.0
        landscapes = rng.multinomial(200, landscapes).astype(float)
        landscapes[:, 0] += rng.integers(0, 80, segments)
        landscapes[np.arange(segments), rng.choice([width // 3, width // 2], segments)] += 80
        landscapes /= landscapes.sum(axis=1, keepdims=True)
    supply = rng.lognormal(8, 1, segments)
    cells = rng.choice(segments * contracts, pairs, replace=False)
    eligible = sparse.csr_array(
        (np.ones(pairs, dtype=bool), np.divmod(cells, contracts)), (segments, contracts)
    )
    demand = (eligible.T @ supply) * rng.uniform(0.3, 1.7, contracts)
    demand *= load * supply.sum() / demand.sum()
    book = Book(prices, landscapes, supply, eligible, demand, np.full(contracts, np.inf))
    target = market_price(book) * rng.uniform(*tightness, contracts)
    target[: round(impossible * contracts)] /= 10
    return book._replace(target=target)

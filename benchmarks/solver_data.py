"""The real contract books and price histograms, as the solver's arrays."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.solver_books import Book, market_price

DATA = Path(__file__).parents[2] / "shared" / "data"
TIGHTNESS = (0.05, 0.2, 0.4, 0.6, 0.8, 1.0, np.inf)


def real_books(folder: Path) -> dict[int, Book]:
    """Five publishers' books, on 100 million auctions. Each target is the contract's market price."""
    contracts, types, curves = (
        pd.read_csv(folder / f"books_{name}.csv", dtype={"eligible_contracts": str})
        for name in ("contracts", "types", "prices")
    )
    books = {}
    for publisher, sold in contracts.groupby("publisher"):
        segments = types[types.publisher == publisher]
        beaten = curves[curves.publisher == publisher].groupby("price").accept_prob.min()
        chances = -np.diff(beaten.to_numpy(), prepend=1.0)
        names = segments.eligible_contracts.fillna("").str.split()
        book = Book(
            beaten.index.to_numpy(),
            np.tile(chances, (len(segments), 1)),
            1e8 * segments.prob.to_numpy(),
            np.array([[str(contract) in row for contract in sold.contract] for row in names]),
            1e8 * sold.rho.to_numpy(),
            np.full(len(sold), np.inf),
        )
        books[publisher] = book._replace(target=np.maximum(market_price(book), beaten.index[-1] * 1e-9))
    return books


def real_histograms(folder: Path) -> dict[int, Book]:
    """Nine campaigns' prices, each as one segment.

    Three contracts need 30%, 20% and 10% of it, at 50%, 65% and 80% of its mean price.
    """
    rows = pd.read_csv(folder / "ipinyou_histograms.csv")
    books = {}
    for campaign, counts in rows[rows.split == "train"].groupby("campaign"):
        prices, chances = counts.price.to_numpy(float), (counts["count"] / counts["count"].sum()).to_numpy()
        target = prices @ chances * np.array([0.5, 0.65, 0.8])
        demand = np.array([0.3, 0.2, 0.1])
        books[campaign] = Book(prices, chances[None], np.ones(1), np.ones((1, 3), bool), demand, target)
    return books

"""Win rates of stored tables by the documented rule, with none of the package's code."""

import numpy as np


def stored_shares(tables, prices):
    """(contracts, prices): the chance that each of one segment's (bid_cpm, cdf) tables wins at each price."""
    knots = np.unique(np.concatenate([prices, *(bid for bid, _ in tables)]))
    # Between knots the integrand is a polynomial of a degree below len(tables), so this rule is exact.
    points, weights = np.polynomial.legendre.leggauss(len(tables) // 2 + 1)
    heights = np.array([np.interp(knots, bid, cdf) for bid, cdf in tables])
    rises = np.diff(heights)
    wins = np.zeros_like(rises)
    for point, weight in zip((points + 1) / 2, weights / 2, strict=True):
        levels = heights[:, :-1] + point * rises
        wins += weight * rises * levels.prod(axis=0) / np.where(levels > 0, levels, 1)
    above = np.column_stack((wins[:, ::-1].cumsum(axis=1)[:, ::-1], np.zeros(len(tables))))
    return above[:, knots.searchsorted(prices)]


def independent_draws(tables, count, rng):
    """The highest bidder (-1 for none) and its bid in each of ``count`` auctions."""
    draws = rng.random((len(tables), count))
    bids = np.array(
        [
            np.where(u < cdf[0], -np.inf, np.interp(u, cdf, bid))
            for u, (bid, cdf) in zip(draws, tables, strict=True)
        ]
    )
    best = bids.max(axis=0)
    return np.where(best > -np.inf, bids.argmax(axis=0), -1), best

"""Seeded shares and books to build tables for."""

import numpy as np


def random_ramps(rng, contracts, objective, prices):
    """alpha, slope and cap of one segment, with flat, steep and crowded cases among them."""
    cap = rng.dirichlet(np.full(contracts, 0.7)) * rng.choice([1.0, 1.0, 0.999, 0.6, 0.01])
    start = rng.choice(prices, contracts) * rng.uniform(-0.3, 1, contracts)
    width = prices[-1] * 10 ** rng.uniform(-4, 0.5, contracts)
    slope = (cap if objective == "l2" else 3.0) / width * (rng.random(contracts) > 0.2)
    return (cap if objective == "l2" else np.log(cap)) + slope * np.maximum(start, -width / 2), slope, cap


def ramp_shares(alpha, slope, cap, objective, prices):
    level = alpha[:, None] - slope[:, None] * prices
    return np.clip(level if objective == "l2" else np.exp(np.minimum(level, 0)), 0, cap[:, None])


def random_book(rng, segments, contracts, points=40):
    """The arguments of solve: prices with atoms and empty bins, and targets from tight to none."""
    prices = np.append(0, np.sort(rng.lognormal(0, 1, points - 1)))
    landscapes = rng.dirichlet(np.full(points, 0.3), segments) * (rng.random((segments, points)) > 0.3)
    landscapes[np.arange(segments), rng.integers(points, size=segments)] += 0.3
    landscapes /= landscapes.sum(axis=1, keepdims=True)
    supply = 10 ** rng.uniform(3, 6, segments)
    eligible = rng.random((segments, contracts)) < 0.6
    eligible[rng.integers(segments, size=contracts), np.arange(contracts)] = True
    reach = supply @ eligible
    demand = reach * rng.dirichlet(np.ones(contracts)) * rng.uniform(0.3, 1.1)
    target = (supply * (landscapes @ prices)) @ eligible / reach * rng.uniform(0.4, 1.1, contracts)
    return (
        prices,
        landscapes,
        supply,
        eligible,
        demand,
        np.where(rng.random(contracts) < 0.25, np.inf, target),
    )

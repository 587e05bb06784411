"""Short names for the NumPy array types, and the few operations that many packages share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]


def sum_by(group: Ints, values: Floats | Bools, groups: int) -> Floats:
    """The sum of ``values`` in each group."""
    return np.bincount(group, values, groups).astype(np.float64, copy=False)


def ratio(above: Floats | Ints, below: Floats | Ints, otherwise: Floats | float = 0.0) -> Floats:
    """``above / below``, or ``otherwise`` where ``below`` is not positive."""
    return np.where(below > 0, above / np.where(below > 0, below, 1), otherwise)


def nearest(prices: Floats, points: Floats) -> Ints:
    """For each point, the index of the nearest of the increasing ``prices``."""
    return ((prices[1:] + prices[:-1]) / 2).searchsorted(points)


def capped_share(level: Floats, cap: Floats | float, *, exponential: bool) -> Floats:
    """The share that an allocation takes where its line, alpha - slope * price, is at ``level``."""
    return np.minimum(np.exp(np.minimum(level, 0.0)) if exponential else np.maximum(level, 0.0), cap)

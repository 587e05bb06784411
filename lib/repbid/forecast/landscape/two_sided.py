"""Maximum likelihood from exact prices with both upper and lower bounds.

Let F be the CDF over the bins k, and p its steps. ``seen`` counts the auctions whose price is in a bin,
``at_most`` those known to be in it or under it, and ``at_least`` those in it or above. The log-likelihood

    Σ seen_k log p_k + Σ at_most_k log F_k + Σ at_least_k log(1 − F_(k−1))

is concave, and its Hessian in F is tridiagonal, so a Newton step takes linear time. The first sum is a
barrier that keeps p positive. So this is a primal-dual interior-point method (Boyd and Vandenberghe, "Convex
Optimization", 2004, section 11.7) whose barrier fades to ``seen``, not to 0. It takes about ten steps where
expectation-maximization takes hundreds.
"""

import numpy as np
from scipy.linalg.lapack import dptsv

from repbid.arrays import Floats

MOST_STEPS = 60
#: Every bin keeps this share of its row's auctions, which keeps the linear systems well conditioned.
FLOOR = 1e-10


def maximize(seen: Floats, at_most: Floats, at_least: Floats, start: Floats, tolerance: float) -> Floats:
    """The most likely distribution of each row, with a CDF accurate to about ``tolerance``."""
    bins = seen.shape[1]
    if bins == 1:
        return start
    size = (seen + at_most + at_least).sum(1, keepdims=True)
    seen, below, above = seen / size + FLOOR, at_most[:, :-1] / size, at_least[:, 1:] / size
    probability = 0.99 * start + 0.01 / bins
    pull = seen / probability + 0.1  # The dual variable: seen / probability at the optimum.
    shape, barrier = probability, np.full_like(size, 0.1)
    # Each row stops on its own, so that its result does not depend on the rows beside it.
    moving = np.ones_like(size, bool)
    for _ in range(MOST_STEPS):
        barrier = barrier * 0.1
        wanted = (seen + barrier * shape) / probability
        cdf_step = _newton_step(probability, pull, wanted, below, above)
        step = np.diff(cdf_step, axis=1, prepend=0, append=0)
        relative = step / probability
        pull_step = wanted - pull * (1 + relative)
        length, pull_length = _step_length(relative), _step_length(pull_step / pull)
        probability, pull = probability + moving * length * step, pull + moving * pull_length * pull_step
        # A row whose step was cut short is not ready for a weaker barrier.
        barrier = barrier * (10 - 9 * np.minimum(length, pull_length))
        moving &= np.maximum(barrier, np.abs(cdf_step).max(1, keepdims=True)) >= tolerance
        if not moving.any():
            break
    return probability / probability.sum(1, keepdims=True)


def _newton_step(probability: Floats, pull: Floats, wanted: Floats, below: Floats, above: Floats) -> Floats:
    """(rows, K - 1): the change in the CDF. All the rows' systems are solved as one."""
    cdf, tail = np.cumsum(probability[:, :-1], 1), np.cumsum(probability[:, :0:-1], 1)[:, ::-1]
    rise, fall, stiffness = below / cdf, above / tail, pull / probability
    gradient = wanted[:, :-1] - wanted[:, 1:] + rise - fall
    diagonal = stiffness[:, :-1] + stiffness[:, 1:] + rise / cdf + fall / tail
    if diagonal.shape[1] == 1:
        return gradient / diagonal
    beside = -stiffness[:, 1:]
    beside[:, -1] = 0
    *_, step, failed = dptsv(diagonal.ravel(), beside.ravel()[:-1], gradient.ravel(), True, True, True)
    if failed:
        raise FloatingPointError("The likelihood of the censored prices lost its curvature to rounding.")
    return np.asarray(step).reshape(diagonal.shape)


def _step_length(relative: Floats) -> Floats:
    """(rows, 1): as much of a step as keeps every value positive."""
    return 0.99 / np.maximum(-relative.min(1, keepdims=True), 0.99)

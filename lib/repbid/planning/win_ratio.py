"""Each contract's ratio of delivered to planned wins.

Frequency caps and ads that never render make a contract deliver less than its bids win. A plan records the
share of the contract's open traffic that its bids would win. That share of the traffic that *really* came
is what a day should have delivered, E, so a miss in the traffic forecast does not count. With the ratio r,
the day's delivery D is taken to follow

    log D = log(r E) + noise,    variance 1 / E + DAY_NOISE^2 + (ELASTICITY * p)^2 + (MIX * s)^2,

where p, for a contract with a target, is the error in the forecast of prices, and s is how unevenly its
segments' traffic moved: its share is not the same in all of them. A day that reached its cap says only that
r E was at least D, and enters by the normal distribution function instead of the density (Tobin,
"Estimation of Relationships for Limited Dependent Variables", 1958). Any day may also be a freak, such as
an outage, that says nothing.

Before any evidence, r is 1 with the chance NO_LOSS, and otherwise anywhere from LOWEST to 1. The estimate
is 1 until a loss is the more likely, and from then on the posterior mean of r given a loss.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from repbid.arrays import Bools, Floats
from repbid.model.inputs import Ask

LOWEST, NO_LOSS = 0.25, 0.8
DAY_NOISE, ELASTICITY, MIX = 0.03, 1.2, 0.5
#: A day's likelihood never falls under this, relative to its peak.
FREAK = 0.003
#: A day's evidence halves with each so many days of age.
HALF_LIFE = 3

_RATIOS = np.linspace(LOWEST, 1, 151)


class RecentDays(NamedTuple):
    """Days of delivery beside their plans. The arrays are (contracts, days), from the planned day back."""

    delivered: Floats
    planned: Floats  #: E; 0 where the day says nothing.
    capped: Bools
    mix_shift: Floats  #: s


def planned_wins(asks: Sequence[Ask], traffic: Floats, hour_lengths: Floats) -> float:
    """What a day's successive plans would win of the (24,) auctions in ``traffic``, if never capped."""
    if not asks:
        return 0.0
    start, share, _ = zip(*asks, strict=True)
    edges, running = np.zeros((2, len(traffic) + 1))
    edges[1:], running[1:] = hour_lengths.cumsum(), traffic.cumsum()
    reached = np.interp([*start, edges[-1]], edges, running)
    return float((reached[1:] - reached[:-1]) @ share)


def win_ratios(recent: RecentDays, price_error: Floats) -> tuple[Floats, Floats]:
    """Each contract's ratio, and its relative standard error. ``price_error`` is p, by contract and day."""
    delivered, planned, capped, mix_shift = recent
    # No delivery at all is an outage or a wrong id, which bidding more cannot mend.
    tells = (planned >= 1) & (delivered > 0)
    planned = np.maximum(planned, 1)
    seen = np.log((delivered / planned).clip(LOWEST, 1))
    noise = np.sqrt(1 / planned + DAY_NOISE**2 + (ELASTICITY * price_error) ** 2 + (MIX * mix_shift) ** 2)
    z = (np.log(_RATIOS) - seen[..., None]) / noise[..., None]
    likelihood = np.where(capped[..., None], ndtr(z), np.exp(-(z**2) / 2)) + FREAK
    weight = tells * 0.5 ** ((np.arange(planned.shape[1]) - 1).clip(0) / HALF_LIFE)
    total = np.einsum("jd,jdr->jr", weight, np.log(likelihood))
    posterior = np.exp(total - total.max(axis=1, keepdims=True))

    loses = (1 - NO_LOSS) * posterior.mean(axis=1) > NO_LOSS * posterior[:, -1]
    posterior /= posterior.sum(axis=1, keepdims=True)
    mean = posterior @ _RATIOS
    deviation = np.sqrt((posterior @ _RATIOS**2 - mean**2).clip(0))
    return np.where(loses, mean, 1.0), np.where(loses, deviation / mean, 0.0)

"""Keeps bursts of traffic out of the forecast, and lasting rises out of the weekday shape.

A forecast that is too high leaves contracts short. One that is too low only makes them reach their daily
caps early. So a rise is believed only once it has lasted.
"""

from math import sqrt
from statistics import median

import numpy as np

from repbid.arrays import Bools, Floats, Ints
from repbid.forecast.supply.history import FEWEST_AUCTIONS

#: A single day counts for at most this many times its neighbours.
SPIKE = 1.5
#: Traffic under this many times its old level has come back.
SUBSIDED = 1.25
LASTING_DAYS = 3


def without_surges(days: Ints, totals: Floats, limit: float) -> tuple[Bools, Floats]:
    """Which days to keep, and their totals, with those before a lasting rise brought up to the new level.

    A day surges if it has over ``limit`` times the usual auctions of its weekday.
    """
    ordinals, counts, keep = days.tolist(), totals.tolist(), [True] * len(days)

    def usual(day: int, among: range) -> float:
        alike = [index for index in among if (ordinals[index] - day) % 7 == 0]
        kept = [counts[index] for index in alike if keep[index]][-3:]
        # What happens two weeks running is a habit.
        return max(median(kept or [0]), counts[alike[-1]], 1) if alike else np.inf

    for index, day in enumerate(ordinals):
        before, since = range(max(index - 28, 0), index), range(index, len(days))
        norm = usual(day, before)
        if norm == np.inf:
            norm = usual(day, since[:0:-1])
        if counts[index] <= limit * norm + 4 * sqrt(norm) + FEWEST_AUCTIONS:
            continue
        norms = ((counts[later], usual(ordinals[later], before)) for later in since)
        ratios = [count / norm for count, norm in norms if FEWEST_AUCTIONS <= norm < np.inf]
        first = ratios[:LASTING_DAYS]
        if len(first) == LASTING_DAYS and min(*first, median(ratios), ratios[-1]) > SUBSIDED:
            counts[:index] = [count * median(first) for count in counts[:index]]
        else:
            keep[index] = False
    kept = np.array(keep)
    return kept, _without_spikes(days[kept], np.array(counts)[kept])


def _without_spikes(days: Ints, totals: Floats) -> Floats:
    """Trim each day that stands far above both its neighbours and the same day of other weeks."""
    if len(days) < 3:
        return totals
    peers = np.maximum(np.append(totals[1:], 0), np.append(0, totals[:-1]))
    for index in np.flatnonzero(totals > SPIKE * peers):
        alike = (days % 7 == days[index] % 7) & (days != days[index])
        if alike.any():
            peers[index] = max(peers[index], np.median(totals[alike]))
    return np.minimum(totals, SPIKE * peers + 4 * np.sqrt(peers) + FEWEST_AUCTIONS)

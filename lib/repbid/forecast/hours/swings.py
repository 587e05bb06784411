"""Predicts the rest of a day's miss from the hours seen so far.

Let y[h] be the logarithm of what hour h brought over what was forecast, in traffic or in prices. It is
modelled as a Gaussian process (Rasmussen and Williams, "Gaussian Processes for Machine Learning", 2006,
chapter 2) with the covariance

    C[h, k] = d + a * MEMORY^|h - k| + (w + noise[h]) * [h = k],

where d is the variance of the whole day's miss, a that of swings that last some hours, w that of a single
hour, and noise[h] the error of counting. Given the seen hours S, the mean of the others is
C[:, S] C[S, S]^-1 y[S].

On a steady history that would follow a sudden drop or surge only slowly. So the prediction is an average
over rival models, each weighted by its prior chance times the likelihood of y[S]: the usual day, a day of
wild swings, and for each hour a day with a lasting step at that hour.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from repbid.arrays import Bools, Floats, ratio
from repbid.forecast.hours.clock import HOURS

#: The correlation of a swing with itself an hour later, and the same for a step.
MEMORY, STEP_MEMORY = 0.85, 0.98
#: The prior chance of a day of wild swings, and of a day with a step.
WILD_CHANCE, STEP_CHANCE = 0.03, 0.1
#: The standard deviation of a wild swing or a step, in logs.
SHOCK = 0.5

_HOUR = np.arange(HOURS)
_APART = np.abs(_HOUR[:, None] - _HOUR)
_STEPS = (np.minimum(_HOUR[:, None], _HOUR) >= _HOUR[:, None, None]) * STEP_MEMORY**_APART
#: (models, 24, 24): what each model adds to the usual day's covariance.
_SHOCKS = SHOCK**2 * np.concatenate([[np.zeros((HOURS, HOURS)), MEMORY**_APART], _STEPS])
_CHANCES = np.array([1 - WILD_CHANCE - STEP_CHANCE, WILD_CHANCE, *[STEP_CHANCE / HOURS] * HOURS])


class Outlook(NamedTuple):
    """What the hours seen say of a day's miss, in logs."""

    hours: Floats  #: (24,) the expected miss of each hour.
    day: float  #: The part of it that belongs to the whole day.
    variance: float  #: Of the mean miss over the hours to come.


@dataclass(frozen=True)
class Swings:
    """The variances of one publisher's hourly misses, once the whole day's miss is taken out."""

    lasting: float  #: a
    brief: float  #: w

    @classmethod
    def usual(cls, deviation: float) -> "Swings":
        """What is assumed without a history."""
        return cls(deviation**2 / 2, deviation**2 / 2)

    @classmethod
    def of(cls, misses: Floats, weight: Floats, usual: float) -> "Swings":
        """Estimate both from (days, 24) misses. The ``usual`` deviation counts as one more day."""
        pair = np.minimum(weight[:, 1:], weight[:, :-1])
        if not pair.any():
            return cls.usual(usual)
        total = np.average(misses**2, weights=weight)
        # Half the mean squared change from one hour to the next is w + a (1 - MEMORY).
        change = np.average(np.diff(misses) ** 2, weights=pair) / 2
        lasting = max(total - change, 0) / MEMORY
        # The first day's misses are all absorbed by the fitted hours, so it counts for nothing.
        days, prior = len(misses) - 1, cls.usual(usual)
        return cls(
            float(days * lasting + prior.lasting) / (days + 1),
            float(days * max(total - lasting, 0) + prior.brief) / (days + 1),
        )

    def predict(self, misses: Floats, noise: Floats, seen: Bools, day: float, ahead: Floats) -> Outlook:
        """Condition on the ``seen`` hours. ``day`` is d, and ``ahead`` the traffic to come in each hour."""
        covariance = day + self.lasting * MEMORY**_APART + _SHOCKS
        cross = covariance[:, seen]
        among = cross[:, :, seen] + np.diag(self.brief + noise[seen])
        weight = ratio(ahead, ahead.sum())
        with_rest = cross @ weight
        sides = np.stack([np.broadcast_to(misses[seen], with_rest.shape), with_rest], axis=2)
        pull, explained = np.moveaxis(np.linalg.solve(among, sides), 2, 0)

        fit = np.log(_CHANCES) - (pull @ misses[seen] + np.linalg.slogdet(among)[1]) / 2
        chance = np.exp(fit - fit.max())
        chance /= chance.sum()
        hours = np.einsum("ms,msh->mh", pull, cross)
        rest = hours @ weight
        within = covariance @ weight @ weight - (explained * with_rest).sum(axis=1)
        variance = chance @ (within + (rest - chance @ rest) ** 2) + self.brief * weight @ weight
        return Outlook(chance @ hours, day * float(chance @ pull.sum(axis=1)), float(variance))

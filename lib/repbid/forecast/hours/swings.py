"""Predicts the rest of a day's miss from the hours seen so far.

Let y[h] be the logarithm of what hour h brought over what was forecast, in traffic or in prices. It is
modelled as a Gaussian process (Rasmussen and Williams, "Gaussian Processes for Machine Learning", 2006,
chapter 2) with the covariance

    C[h, k] = d + K[h, k] + noise[h] * [h = k],

where d is the variance of the whole day's miss, K the covariance of the hours' swings around that, and
noise[h] the error of counting. Given the seen hours S, the mean of the others is C[:, S] C[S, S]^-1 y[S].

A few weeks are too few to estimate K, so the past days' sample covariance is shrunk toward

    s[h] s[k] (a * MEMORY^|h - k| + w * [h = k]),

where a is the variance of swings that last some hours, w that of a single hour, and s[h] says how much
wilder than the others hour h has been.

On a steady history that would follow a sudden drop or surge only slowly. So the prediction is an average
over rival models, each weighted by its prior chance times the likelihood of y[S]: the usual day, a day of
wild swings, and for each hour a day with a lasting step at that hour.
"""

from dataclasses import dataclass
from statistics import median
from typing import NamedTuple

import numpy as np

from repbid.arrays import Bools, Floats, ratio
from repbid.forecast.hours.clock import HOURS

#: The correlation of a swing with itself an hour later, and the same for a step.
MEMORY, STEP_MEMORY = 0.85, 0.98
#: The prior chance of a day of wild swings, and of a day with a step.
WILD_CHANCE, STEP_CHANCE = 0.03, 0.05
#: The standard deviation of a wild swing or a step, in logs.
SHOCK = 0.5
#: The days of history at which the sample covariance, and an hour's own wildness, count half.
COVARIANCE_DAYS, WILDNESS_DAYS = 30, 4

_HOUR = np.arange(HOURS)
_APART = np.abs(_HOUR[:, None] - _HOUR)
_STEPS = (np.minimum(_HOUR[:, None], _HOUR) >= _HOUR[:, None, None]) * STEP_MEMORY**_APART
#: (models, 24, 24): what each model adds to the usual day's covariance.
_SHOCKS = SHOCK**2 * np.concatenate([[np.zeros((HOURS, HOURS)), MEMORY**_APART], _STEPS])
_CHANCES = np.array([1 - WILD_CHANCE - STEP_CHANCE, WILD_CHANCE, *[STEP_CHANCE / HOURS] * HOURS])


class Prediction(NamedTuple):
    """A day's miss as predicted from the hours seen, in logs."""

    hours: Floats  #: (24,) the expected miss of each hour.
    day: float  #: The part of it that belongs to the whole day.
    variance: float  #: Of the mean miss over the hours to come.


@dataclass(frozen=True)
class Swings:
    """How one publisher's hours stray from the forecast, once the whole day's miss is taken out."""

    covariance: Floats  #: K

    @classmethod
    def usual(cls, deviation: float) -> "Swings":
        """The swings to assume without a history, given an hour's standard deviation in logs."""
        return cls(deviation**2 / 2 * (MEMORY**_APART + np.eye(HOURS)))

    @classmethod
    def of(cls, misses: Floats, weight: Floats, usual: float) -> "Swings":
        """Estimate K from (days, 24) misses. The ``usual`` deviation counts as one more day."""
        pair, misses = np.minimum(weight[:, 1:], weight[:, :-1]), misses * (weight > 0)
        if not pair.any():
            return cls.usual(usual)
        total = np.average(misses**2, weights=weight) + 1e-12
        # Half the mean squared change from one hour to the next is w + a (1 - MEMORY).
        change = np.average(np.diff(misses) ** 2, weights=pair) / 2
        lasting = max(total - change, 0) / MEMORY
        brief = max(total - lasting, 0)
        squares, days = np.einsum("dh,dk->hk", misses, misses), len(misses)
        wildness = np.sqrt((np.diag(squares) / total + WILDNESS_DAYS) / (days + WILDNESS_DAYS))
        # The swings of a day average to 0, because their mean is part of the whole day's miss.
        centering = np.eye(HOURS) - weight.sum(axis=0) / weight.sum()
        smooth = centering @ (lasting * MEMORY**_APART * np.outer(wildness, wildness)) @ centering.T
        prior = smooth + np.diag(brief * wildness**2)
        shrunk = (squares + COVARIANCE_DAYS * prior) / (days + COVARIANCE_DAYS)
        # The first day's misses are all absorbed by the fitted hours, so it counts for nothing.
        return cls(((days - 1) * shrunk + cls.usual(usual).covariance) / days)

    @property
    def variance(self) -> float:
        """The variance of an average hour's swing."""
        return float(np.diag(self.covariance).mean())

    def predict(self, misses: Floats, noise: Floats, seen: Bools, day: float, ahead: Floats) -> Prediction:
        """Condition on the ``seen`` hours. ``day`` is d, and ``ahead`` the traffic to come in each hour."""
        covariance = day + self.covariance + _SHOCKS
        cross = covariance[:, seen]
        among = cross[:, :, seen] + np.diag(noise[seen])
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
        variance = chance @ (within + (rest - chance @ rest) ** 2)
        return Prediction(chance @ hours, day * float(chance @ pull.sum(axis=1)), float(variance))


def spikes(misses: Floats, seen: Bools) -> Floats:
    """(24,): the squared distance of each seen hour from the median of the five around it.

    Added to the noise, it keeps a freak hour from being read as the start of a step.
    """
    values, found = misses[seen].tolist(), np.zeros(HOURS)
    found[seen] = [(value - median(values[max(k - 2, 0) : k + 3])) ** 2 for k, value in enumerate(values)]
    return found

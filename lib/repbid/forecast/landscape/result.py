"""The fitted landscapes of one publisher, with their diagnostics."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from repbid.arrays import Bools, Floats, ratio
from repbid.forecast.landscape.counts import row_blocks
from repbid.forecast.landscape.evidence import Evidence
from repbid.forecast.landscape.lognormal import LogNormal

#: A landscape is flagged when at least this share of its auctions is placed by assumption.
MATERIAL_SHARE = 0.05


@dataclass(frozen=True)
class Landscapes:
    """One publisher's price distributions. The (n,) arrays are columns of the ``landscapes`` table."""

    prices: Floats  #: (K,) increasing.
    probability: Floats  #: (n, K); each row sums to 1.
    observed_auctions: Floats
    no_bid_share: Floats
    lognormal_mu: Floats  #: NaN, like the next two, where there is no positive price.
    lognormal_sigma: Floats
    lognormal_ks: Floats
    borrowed_share: Floats
    censored_share: Floats
    assumed: Bools
    half_life_days: float  #: The age at which a day counted half.
    overall: "Landscapes | None" = None  #: All of the publisher's traffic, as a single row.

    @property
    def pooled(self) -> Floats:
        """(K,): the distribution of all of the publisher's traffic."""
        return (self.overall or self).probability[0]

    @property
    def mean_cpm(self) -> Floats:
        """(n,): each distribution's mean."""
        return self.probability @ self.prices

    def expected_price(self, segment: ArrayLike, low: ArrayLike, high: ArrayLike) -> Floats:
        """The mean price of cells, given their segment's row and their bounds as in ``Cells``.

        An exact cell keeps its price. A range to which the landscape gives no mass gets its
        middle, or its lower bound if it has no upper one.
        """
        segment, low, high = np.broadcast_arrays(
            np.asarray(segment, np.intp), np.asarray(low, float), np.asarray(high, float)
        )
        price = np.where(np.isfinite(high), (low + high) / 2, low).ravel()
        bounded = np.flatnonzero(low < high)
        rows, row = np.unique(segment.ravel()[bounded], return_inverse=True)
        first, stop = (np.searchsorted(self.prices, bound.ravel()[bounded]) for bound in (low, high))
        for block in row_blocks(len(rows), len(self.prices)):
            cell = np.flatnonzero((row >= block.start) & (row < block.stop))
            probability, at = self.probability[rows[block]], row[cell] - block.start
            running = np.zeros((2, len(probability), len(self.prices) + 1))
            np.cumsum([probability, probability * self.prices], 2, out=running[:, :, 1:])
            mass, spend = running[:, at, stop[cell]] - running[:, at, first[cell]]
            held = mass > 1e-9
            price[bounded[cell[held]]] = spend[held] / mass[held]
        return np.clip(price.reshape(low.shape), low, high)

    def as_lognormal(self) -> "Landscapes":
        """The same, with each distribution replaced by its log-normal fit."""
        assert self.overall is not None
        prices = self.overall._fits().covering(self._fits().covering(self.prices))
        return replace(self._fitted_on(prices), overall=self.overall._fitted_on(prices))

    def _fits(self) -> LogNormal:
        return LogNormal(self.no_bid_share, self.lognormal_mu, self.lognormal_sigma)

    def _fitted_on(self, prices: Floats) -> "Landscapes":
        probability = np.empty((len(self.probability), len(prices)))
        for block in row_blocks(*probability.shape):
            probability[block] = self._fits().on(prices, block)
        return replace(self, prices=prices, probability=probability)


def describe(
    prices: Floats, probability: Floats, evidence: Evidence, half_life: float, overall: Landscapes | None
) -> Landscapes:
    """Add the diagnostics to fitted distributions."""
    no_bid, mu, sigma, error = np.empty((4, len(probability)))
    for block in row_blocks(*probability.shape):
        fit = LogNormal.fit(prices, probability[block])
        no_bid[block], mu[block], sigma[block] = fit.no_bid, fit.mu, fit.sigma
        error[block] = fit.error(prices, probability[block])
    return Landscapes(
        prices=prices,
        probability=probability,
        observed_auctions=evidence.observed.astype(float),
        no_bid_share=no_bid,
        lognormal_mu=mu,
        lognormal_sigma=sigma,
        lognormal_ks=error,
        borrowed_share=evidence.borrowed_share,
        censored_share=ratio(evidence.censored, evidence.observed),
        assumed=evidence.blind >= MATERIAL_SHARE * evidence.observed,
        half_life_days=half_life,
        overall=overall,
    )

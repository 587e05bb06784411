"""What a fit returns."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from repbid.arrays import Bools, Floats


@dataclass(frozen=True)
class Landscapes:
    """One publisher's price distributions. The (n,) arrays are columns of the ``landscapes`` table."""

    prices: Floats  #: (K,) increasing.
    probability: Floats  #: (n, K); each row sums to 1.
    pooled: Floats  #: (K,) for all of the publisher's traffic.
    observed_auctions: Floats
    mean_cpm: Floats
    no_bid_share: Floats
    lognormal_mu: Floats  #: NaN, like the next two, where there is no positive price.
    lognormal_sigma: Floats
    lognormal_ks: Floats
    borrowed_share: Floats
    censored_share: Floats
    assumed: Bools
    overall: "Landscapes | None" = None  #: ``pooled`` as a single row, with its own diagnostics.

    def expected_price(self, segment: ArrayLike, low: ArrayLike, high: ArrayLike) -> Floats:
        """The mean price of cells, given their segment's row and their bounds."""
        segment, low, high = np.broadcast_arrays(segment, np.asarray(low, float), np.asarray(high, float))
        inside = (self.prices >= low[..., None]) & (self.prices < high[..., None])
        mass = self.probability[segment.astype(int)] * inside
        total = mass.sum(-1)
        guess = np.where(np.isfinite(high), (low + high) / 2, low)
        return np.where((total > 0) & (low < high), mass @ self.prices / np.maximum(total, 1e-300), guess)

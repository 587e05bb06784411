"""From shares to bid distributions, and back. NumPy only."""

from repbid.bidding.centralized import CentralStrategy, centralize
from repbid.bidding.curves import BidCurves
from repbid.bidding.decentralized import bid_curves, curves_from_parameters, decentralize
from repbid.bidding.wins import win_totals

__all__ = [
    "BidCurves",
    "CentralStrategy",
    "bid_curves",
    "centralize",
    "curves_from_parameters",
    "decentralize",
    "win_totals",
]

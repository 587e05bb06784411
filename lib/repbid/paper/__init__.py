"""The results of "Bidding for Representative Allocations for Display Advertising", as functions.

The paper is by Ghosh, McAfee, Papineni and Vassilvitskii (2009). Its bid distributions for several contracts
are in ``repbid.bidding``, and its experiments in ``repbid.paper.experiments``.
"""

from repbid.paper.continuous import discretize, spend_range
from repbid.paper.many import (
    SharedAllocation,
    can_decentralize,
    decoupled,
    equal_slopes,
    least_multiplier,
    unrestricted_optimum,
)
from repbid.paper.single import Allocation, exponential_closed_form, single_contract

__all__ = [
    "Allocation",
    "SharedAllocation",
    "can_decentralize",
    "decoupled",
    "discretize",
    "equal_slopes",
    "exponential_closed_form",
    "least_multiplier",
    "single_contract",
    "spend_range",
    "unrestricted_optimum",
]

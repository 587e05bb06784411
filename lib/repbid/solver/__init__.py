"""The most representative allocation that bidding can reach. Needs only NumPy and SciPy.

``api.solve`` states the program. ``cuts`` cuts the demand to what fits, ``dual`` reduces the program to two
unknowns for each contract, ``ascent`` finds them, and ``finish`` turns them into a ``Plan``.
A *pair* is a segment and a contract that may bid in it.
"""

from repbid.solver.api import solve
from repbid.solver.plan import Plan
from repbid.solver.tradeoff import Frontier, frontier

__all__ = ["Frontier", "Plan", "frontier", "solve"]

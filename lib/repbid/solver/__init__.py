"""The most representative allocation that bidding can reach. Needs only NumPy and SciPy."""

from repbid.solver.api import solve
from repbid.solver.plan import Plan
from repbid.solver.tradeoff import Frontier, frontier

__all__ = ["Frontier", "Plan", "frontier", "solve"]

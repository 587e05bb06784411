"""The most representative allocation that bidding can reach. Needs only NumPy and SciPy."""

from repbid.solver.api import solve
from repbid.solver.plan import Plan

__all__ = ["Plan", "solve"]

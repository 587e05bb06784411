"""The solver's entry point."""

from typing import Any

from numpy.typing import ArrayLike

from repbid.errors import InputError
from repbid.solver.ascent import Ascent
from repbid.solver.book import read_book
from repbid.solver.cuts import grant_demand
from repbid.solver.finish import make_plan
from repbid.solver.market import Market
from repbid.solver.objectives import OBJECTIVES
from repbid.solver.plan import Plan


def solve(
    prices: ArrayLike,
    landscapes: ArrayLike,
    supply: ArrayLike,
    eligible: Any,
    demand: ArrayLike,
    target: ArrayLike,
    objective: str = "l2",
    *,
    priority: ArrayLike | None = None,
    method: str = "reachable",
) -> Plan:
    """Find the most representative allocation that bidding can reach."""
    if objective not in OBJECTIVES:
        raise InputError(f"objective is {objective!r}; it must be 'l2' or 'kl'.")
    book = read_book(prices, landscapes, supply, eligible, demand, target, priority)
    grant = grant_demand(book)
    optimum = None
    if grant.usable.any():
        market = Market(book, grant)
        optimum = Ascent(market, OBJECTIVES[objective], book.target[market.contracts]).run()
    return make_plan(book, grant, OBJECTIVES[objective], optimum)

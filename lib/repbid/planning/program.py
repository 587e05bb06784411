"""The program that places the rest of every flight at once, prices and spend included.

Cut the time to come into periods in which the same contracts are open, and let a pool i be all auctions
that the same contracts may bid in, today's apart from later ones. Pool i has the supply s_i, and E_i is the
mean over its prices p. Contract j wants d_j more wins, at a mean price of at most t_j, which is its unspent
budget over what it is owed. With x_ij(p) its share of the pool's auctions at price p, and theta_j the
ratio of d_j to the supply of all its pools::

    minimise    sum_ij s_i E_i[u(x_ij, theta_j)]
    subject to  sum_i s_i E_i[x_ij] = d_j,    sum_i s_i E_i[p x_ij] <= t_j d_j,
                x_ij >= 0 and never rising with p,    sum_j x_ij <= 1

This is the program of ``repbid.solver`` with pools for segments, and it inherits that solver's order of
giving way: delivery, then spend, then the distance u from an even share. Its optimum gives a contract one
curve over price for its whole flight, capped in each pool that is full. Three things follow:

- Where no pool is full and prices are steady, the share is the same at all times: delivery follows traffic.
- A contract with a binding target takes more in cheap periods, because its curve falls with price.
- A cap binds where rivals want the same cheap auctions. The curve then rises to make up for it in the
  other pools, so the contract buys before its rivals start, or waits until they end.

Only today's part of the optimum is used. The next plan solves the program again on what is then known,
which is receding-horizon control. The program takes the forecast as certain; ``buffer`` enlarges d_j to
allow for its errors, and ``pacing`` holds today's part near the even line.

Sources. The objective and the spend constraint are from Ghosh et al., "Bidding for Representative
Allocations for Display Advertising" (2009). Planning a whole book offline on a forecast, and serving from a
few numbers for each contract, follows Chen et al., "Ad Serving Using a Compact Allocation Plan" (2012), and
Bharadwaj et al., "SHALE: An Efficient Algorithm for Allocation of Guaranteed Display Advertising" (2012).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from repbid.arrays import Bools, Floats, ratio, sum_by
from repbid.forecast import Forecast
from repbid.planning.flights import Flights
from repbid.planning.periods import Period, merge_far_periods
from repbid.planning.pools import pool_by_contracts
from repbid.planning.problem import explored_share, granted, rivals
from repbid.settings import Settings
from repbid.solver import Plan
from repbid.solver.ascent import EXACT, ROUGH
from repbid.solver.finish import make_plan
from repbid.solver.plan import converged
from repbid.solver.problem import Problem
from repbid.solver.problem_data import checked_data

#: The periods after today are merged until they are few enough for the book's pairs and prices.
MOST_PERIODS, FEWEST_PERIODS, MOST_PAIRS, MOST_CELLS = 48, 2, 400_000, 5_000_000
#: Room for more than this multiple of the demand is as good as unlimited.
MOST_HEADROOM = 3.0


@dataclass(frozen=True)
class Placement:
    """An optimum of the program. The arrays count wins, with an entry for each contract."""

    plan: Plan  #: Its contracts are the program's columns.
    today: Floats
    total: Floats
    price_today: Floats  #: NaN where ``today`` is 0.
    price: Floats  #: The mean price of ``total``; NaN where that is 0.


@dataclass(frozen=True)
class Fit:
    """How the flights fit the forecast if prices do not matter. Each array has an entry for each contract."""

    today: Floats  #: The wins that today must bring. For a flight that falls short, not all of them fit.
    shortfall: Floats  #: Wins that fit nowhere.
    rivals: dict[int, list[int]]  #: Who takes the supply of each flight that falls short.


class Program:
    """The pools of a book, ready to be solved for any demands and targets.

    Each contract is one column of the solver. A share of voice cannot move its wins in time, so it has
    one column for today and one for each later period.
    """

    def __init__(self, flights: Flights, forecast: Forecast, settings: Settings) -> None:
        self.flights, self.objective = flights, settings.plan.objective
        periods = few_periods(flights.periods, flights, forecast)
        is_open = np.array([period.open for period in periods])
        movable = is_open & ((flights.share == 0) | np.array([[period.today] for period in periods]))
        fixed_period, fixed = np.nonzero(is_open & ~movable)
        columns = np.hstack([movable, np.arange(len(periods))[:, None] == fixed_period])
        self.owner = np.append(np.arange(len(flights.contracts)), fixed)
        self.pools = pools = pool_by_contracts(
            forecast,
            flights.eligible[:, self.owner] if len(fixed) else flights.eligible,
            [replace(period, open=row) for period, row in zip(periods, columns, strict=True)],
        )
        self.supply = pools.supply * (1 - explored_share(settings))
        reach = pools.eligible.T @ self.supply
        #: Each contract's auctions in the pools.
        self.reach = self.by_contract(reach)
        self._column_part = ratio(reach, self.reach[self.owner])

    def by_contract(self, column_values: Floats) -> Floats:
        """The sum over each contract's columns."""
        return sum_by(self.owner, column_values, len(self.flights.contracts))

    def by_column(self, demand: Floats) -> Floats:
        """Each contract's demand, split over its columns by their supply."""
        return demand[self.owner] * self._column_part

    def place(self, demand: Floats, target: Floats | None) -> Placement:
        """Solve the program. With no ``target``, prices are ignored and only the supply limits it."""
        pools, priority = self.pools, self.flights.priority[self.owner]
        prices, landscapes, precision = pools.prices, pools.landscapes, ROUGH
        if target is None:
            prices, landscapes, precision = np.ones(1), np.ones((len(self.supply), 1)), EXACT
            target = np.full(len(demand), np.inf)
        arrays = prices, landscapes, self.supply, pools.eligible, self.by_column(demand), target[self.owner]
        # A rough solve will do with prices: only its totals are used, and today is then solved exactly.
        problem = Problem(checked_data(*arrays, priority), self.objective)
        limits = problem.data.target
        plan = converged(make_plan(problem, limits, problem.optimise(limits, precision)))

        now, owner = pools.today[plan.pair_segment], self.owner[plan.pair_contract]
        today, spend = (sum_by(owner, now * x, len(demand)) for x in (plan.pair_impressions, plan.pair_spend))
        won, total = self.by_contract(plan.delivered), self.by_contract(problem.grant.impressions)
        # Merged periods overstate a contract's later supply, so the optimum puts too little of it today.
        thinning = np.maximum(ratio(self.reach, self.flights.supply), 1)
        return Placement(
            plan=plan,
            today=np.minimum(ratio(today, won) * thinning, 1) * total,
            total=total,
            price_today=ratio(spend, today, np.nan),
            price=ratio(self.by_contract(plan.spend), won, np.nan),
        )

    def fit(self) -> Fit:
        """Place what is owed, ignoring prices. The solver is needed only if even shares overfill a pool."""
        flights, demand = self.flights, self.flights.demand
        even = demand * flights.even_part
        if (self.pools.eligible @ ratio(demand, flights.supply)[self.owner] <= 1).all():
            return Fit(even, np.where(flights.supply > 0, 0, demand), {})

        placed = self.place(demand, None)
        shortfall = np.maximum(self.by_contract(placed.plan.shortfall), demand - flights.supply)
        shortfall[shortfall < np.maximum(0.5, 1e-6 * demand)] = 0
        # A flight that falls short misses the same part of today's demand as of the whole.
        today = np.where(placed.total > 1e-6 * demand, demand * ratio(placed.today, placed.total), even)
        today = np.where(flights.last_day | (flights.share > 0), even, today)
        columns = rivals(placed.plan, self.pools.eligible, np.flatnonzero(shortfall))
        others = {j: dict.fromkeys(self.owner[found].tolist()) for j, found in columns.items()}
        return Fit(today, shortfall, {j: [k for k in found if k != j] for j, found in others.items()})

    def headroom(self, yielding: Bools) -> Floats:
        """For each contract, the factor by which traffic could shrink before it no longer fits.

        It is below 1 for a contract that does not fit now. Contracts that are ``yielding`` do not count
        against those of a higher priority. A share of voice shrinks with the traffic, so it is not scaled.
        """
        flights, eligible = self.flights, self.pools.eligible
        demand, priority = flights.demand, flights.priority
        found = np.full(len(demand), MOST_HEADROOM)
        known: dict[bytes, Floats] = {}
        for rank in np.unique(priority[demand > 0]):
            counted = (priority <= rank) | ~yielding
            if counted.tobytes() not in known:
                asked = demand * counted * np.where(flights.share > 0, 1, MOST_HEADROOM)
                shares_first = (flights.share == 0)[self.owner] * 1.0
                got = self.by_contract(granted(self.supply, eligible, self.by_column(asked), shares_first))
                known[counted.tobytes()] = ratio(np.minimum(got, flights.supply), demand, MOST_HEADROOM)
            found[priority == rank] = known[counted.tobytes()][priority == rank]
        return found

    def room_for(self, j: int) -> float:
        """How many of the wins that contract ``j`` needs fit, once all the others are served."""
        asked, last = self.by_column(self.flights.demand), (self.owner == j) * 1.0
        return float(self.by_contract(granted(self.supply, self.pools.eligible, asked, last))[j])

    def sharing_pools_with(self, chosen: Bools) -> Bools:
        """The contracts that may bid in a pool in which one of the ``chosen`` may."""
        eligible = self.pools.eligible
        return self.by_contract(eligible.T @ (eligible @ (chosen[self.owner] * 1.0))) > 0

    def left_over_today(self, placed: Placement, weight: Floats) -> Floats:
        """(contracts, K): today's auctions at each price that the other contracts' caps leave free.

        Only contracts with a ``weight`` get any. They share each pool in proportion to it.
        """
        plan, pools = placed.plan, self.pools
        pool, contract = plan.pair_segment, self.owner[plan.pair_contract]
        taken = sum_by(pool, plan.cap * (weight[contract] == 0), len(self.supply))
        free = self.supply * pools.today * (1 - taken).clip(0)
        part = ratio(weight[contract], sum_by(pool, weight[contract], len(free))[pool])
        return csr_array((free[pool] * part, (contract, pool)), (len(weight), len(free))) @ pools.landscapes


def few_periods(periods: list[Period], flights: Flights, forecast: Forecast) -> list[Period]:
    """Those of ``periods`` that lie today, and the others merged as far as the size of the book demands."""
    room = min(MOST_PAIRS // max(flights.eligible.nnz, 1), MOST_CELLS // forecast.probability.size)
    most = int(np.clip(room, FEWEST_PERIODS, MOST_PERIODS))
    today = [period for period in periods if period.today]
    return today + merge_far_periods(periods[len(today) :], most)

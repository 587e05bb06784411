"""From a book to a solved day."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
from scipy.sparse import csr_array

from repbid.arrays import Floats, Ints, ratio
from repbid.forecast.publisher import Forecast, read_market
from repbid.model.inputs import PublisherInputs
from repbid.planning.cushion import settle
from repbid.planning.pacing import Pace, pace_flights
from repbid.planning.problem import DayProblem, explored_share
from repbid.settings import Settings
from repbid.settings.plan import PlanSettings
from repbid.solver import Plan

#: A day may bring a contract this many times what its bids win on the plain forecast.
MOST_SURPLUS = 1.5


@dataclass(frozen=True)
class Day:
    """A solved day, with all that led to it."""

    publisher: str
    day: date
    market: Forecast
    pace: Pace
    problem: DayProblem
    plan: Plan
    cushion_kept: Floats

    @property
    def demand(self) -> Floats:
        """What each contract should get. The problem's own demand includes any overbid."""
        return np.minimum(self.problem.demand, self.pace.ledger.owed)

    @property
    def expected(self) -> Floats:
        """What each contract will get on the planned supply, given that serving stops it at its goal."""
        return np.minimum(self.problem.demand - self.plan.shortfall, self.demand)

    @property
    def overbid(self) -> Floats:
        """What its bids would win if nothing stopped them, over that."""
        return ratio(self.problem.demand - self.plan.shortfall, self.expected, 1.0)


def plan_day(book: PublisherInputs, day: date, settings: Settings, market: Forecast | None = None) -> Day:
    """Pace and solve ``day``. Pass ``market`` to reuse the fits made for the same book and day."""
    market = market or read_market(book, day, settings)
    pace = pace_flights(book, day, settings, market)
    bare = bare_problem(market, pace, settings)
    # The room for a cushion is a matter of the book, so both methods get the same demands and supply.
    problem, plan, kept = settle(replace(bare, method="reachable"), pace, settings.plan.margin)
    if bare.method != problem.method:
        # One low target would raise all the others, so an overspend is not repaid.
        problem = replace(problem, method=bare.method, target=np.maximum(bare.target, pace.ledger.target))
        plan = problem.solve()
    return Day(book.publisher, day, market, pace, problem, plan, kept)


def day_problem(book: PublisherInputs, day: date, settings: Settings) -> DayProblem:
    """The arrays whose solution ``plan_publisher`` publishes, margin and lead included."""
    return plan_day(book, day, settings).problem


def bare_problem(market: Forecast, pace: Pace, settings: Settings) -> DayProblem:
    """The day with no margin and no lead."""
    supply = market.supply[:, 0]
    eligible = csr_array(pace.eligible * (supply > 0)[:, None] * (pace.wish > 0))
    eligible.eliminate_zeros()
    return DayProblem(
        segments=market.segments,
        contracts=pace.contracts,
        prices=market.prices,
        landscapes=market.probability,
        supply=supply,
        eligible=eligible,
        demand=pace.need,
        target=pace.ledger.day_target,
        priority=pace.priority,
        objective=settings.plan.objective,
        method=settings.plan.method,
        explore=explored_share(settings),
    )


def daily_caps(demand: Floats, pace: Pace, settings: PlanSettings) -> Ints:
    """The wins at which each contract pauses. A good day is used, until the contract is far enough ahead.

    Where delivery is assumed, no later day would make up for a surplus, so none is allowed.
    """
    surplus = 1 if pace.ledger.source == "assumed" else MOST_SURPLUS / (1 - settings.margin)
    caps = np.ceil(np.clip(pace.room, demand, surplus * demand) - 1e-6)
    return (
        (np.ceil(pace.ledger.today) + np.minimum(caps, pace.ledger.owed))
        .clip(max=pace.ledger.owed_at_day_start)
        .astype(np.int64)
    )

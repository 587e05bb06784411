"""From a publisher's inputs to the allocation for the rest of the day."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from repbid.arrays import Floats, Ints, ratio
from repbid.forecast import Forecast, fit_forecast, update_forecast
from repbid.forecast.doubts import doubts
from repbid.model.contract import Contract
from repbid.model.inputs import PublisherInputs
from repbid.planning.buffer import Buffered, place_with_buffer
from repbid.planning.early_finish import early_premium
from repbid.planning.flights import Flights, read_flights
from repbid.planning.pace_line import elapsed_parts
from repbid.planning.pacing import Pace, pace_today
from repbid.planning.periods import Period
from repbid.planning.pools import pool_by_segment
from repbid.planning.problem import DayProblem, Minutes, explored_share
from repbid.planning.program import Fit, Program
from repbid.planning.uncertainty import Errors, forecast_errors
from repbid.settings import Settings
from repbid.solver import Plan
from repbid.solver.flow import components

#: A daily cap is at most this many times what the bids win on the whole forecast.
MOST_SURPLUS = 1.5
#: The goal and the daily cap of a share of voice.
NO_LIMIT = 10**15


@dataclass(frozen=True)
class Day:
    """A solved day, with all that led to it. Its arrays have an entry for each contract in flight."""

    inputs: PublisherInputs
    day: date
    settings: Settings
    forecast: Forecast
    flights: Flights
    elapsed: Floats  #: How much of each flight has passed; see ``elapsed_parts``.
    fit: Fit
    headroom: Floats  #: How far traffic could fall before each flight no longer fits, as a factor.
    errors: Errors
    buffered: Buffered
    pace: Pace
    premium: Floats  #: How much more a flight pays by finishing early today; see ``early_premium``.
    counted_on: Floats  #: The part of each contract's forecast supply that is left after the margin.
    problem: DayProblem
    plan: Plan

    @cached_property
    def unfinished(self) -> list[Contract]:
        """The active contracts that still have something to win, those that start later included."""
        owed = zip(self.flights.contracts, self.flights.owed, strict=True)
        return [contract for contract, left in owed if contract.active and (left or contract.share)]

    @cached_property
    def doubts(self) -> dict[str, str]:
        """Why the latest logs contradict a contract's forecast, by its id."""
        return doubts(self.forecast, self.inputs.cells, self.unfinished)

    @cached_property
    def segment(self) -> Ints:
        """The forecast's row for each row of the problem."""
        return self.forecast.rows_of(self.problem.segments)

    @cached_property
    def day_target(self) -> Floats:
        """The limit on the day's mean price.

        It is the price at which the flight would end on target, or more if later days make up for today.
        """
        return np.maximum(self.flights.target[self.flights.now], self.problem.target)

    @cached_property
    def effective_target(self) -> Floats:
        """``day_target``, raised where the day's demand cannot be won at that price."""
        return np.maximum(self.day_target, self.plan.effective_target)

    @cached_property
    def win_ratio(self) -> Floats:
        """Impressions for each of today's planned wins."""
        return todays_win_ratio(self.flights)

    @cached_property
    def _impressions_per_win(self) -> Floats:
        """Converts the problem's wins into the impressions that ``plans`` shows.

        The problem is stated on the supply after the margin. A share of voice has no margin, so its wins
        are scaled back up to the whole forecast.
        """
        return np.where(self.flights.live_shares, 1 / self.counted_on, self.win_ratio)

    @cached_property
    def demand(self) -> Floats:
        """The impressions that each contract should get. The problem's own demand includes any overbid."""
        flights, pace = self.flights, self.pace
        most = np.maximum(pace.most_impressions, pace.min_wins * flights.win_ratio[flights.now])
        most = np.minimum(most, flights.owed[flights.now])
        return _up_to(self.problem.demand * self._impressions_per_win, most)

    @cached_property
    def expected(self) -> Floats:
        """The impressions that each contract gets on the planned supply, if serving stops it at its cap."""
        return _up_to((self.problem.demand - self.plan.shortfall) * self._impressions_per_win, self.demand)

    @cached_property
    def overbid(self) -> Floats:
        """Uncapped expected wins divided by capped expected impressions."""
        return ratio(self.problem.demand - self.plan.shortfall, self.expected, 1.0)

    @cached_property
    def forecast_wins(self) -> Floats:
        """Uncapped expected wins on the whole forecast, with no margin taken off."""
        return (self.problem.demand - self.plan.shortfall) / self.counted_on

    @cached_property
    def remaining(self) -> Ints:
        """The impressions from the start of the day to each goal."""
        owed = self.flights.to_date.owed_at_day_start
        return np.where(self.flights.live_shares, NO_LIMIT, owed).astype(np.int64)

    @cached_property
    def daily_caps(self) -> Ints:
        """The impressions since the start of the day at which each contract pauses.

        A good day is used until the contract is far enough ahead. Where delivery is assumed, no later
        day would make up for a surplus, so none is allowed.
        """
        flights, most = self.flights, self.demand
        if flights.to_date.source != "assumed":
            surplus = MOST_SURPLUS * self.problem.demand / self.counted_on * self.win_ratio
            most = np.maximum(np.minimum(self.pace.most_impressions, surplus), most)
        caps = np.minimum(np.ceil(flights.to_date.today + most - 1e-6), self.remaining)
        unlimited = flights.live_shares | flights.last_day[flights.now]
        return np.where(unlimited, self.remaining, caps).astype(np.int64)


def plan_day(inputs: PublisherInputs, day: date, settings: Settings, fitted: Forecast | None = None) -> Day:
    """Place the rest of every flight, and solve today's part segment by segment.

    Pass ``fitted`` to reuse the result of ``fit_forecast`` for the same inputs and day.
    """
    forecast = update_forecast(fitted or fit_forecast(inputs, day, settings), inputs, settings)
    flights = read_flights(inputs, forecast, settings)
    program = Program(flights, forecast, settings)
    fit = program.fit()
    # ``headroom``, for a flight's risk, ignores lower priorities, which would give way to it.
    # ``room``, for its buffer, counts those of them that fit.
    headroom = room = program.headroom(yielding=np.ones(len(fit.today), bool))
    if len(set(flights.priority)) > 1:
        room = program.headroom(yielding=fit.shortfall > 0)
    errors = forecast_errors(flights, forecast)
    buffered = place_with_buffer(program, fit, room, errors, settings.plan)
    elapsed = elapsed_parts(flights.live, day, settings.timezone, inputs.as_of)
    pace = pace_today(program, fit, buffered, room, elapsed, settings.plan)
    premium = early_premium(program, buffered.placed, forecast)
    problem = _problem(forecast, flights, replace(pace, target=pace.target / premium), settings)
    problem, counted_on = _with_margin(problem, forecast.rows_of(problem.segments), flights, pace, settings)
    steps = flights, elapsed, fit, headroom, errors, buffered, pace, premium
    return Day(inputs, day, settings, forecast, *steps, counted_on, problem, problem.solve())


def todays_win_ratio(flights: Flights) -> Floats:
    """Impressions for each planned win in the rest of the day. A share of voice is a share of wins."""
    return np.where(flights.live_shares, 1, flights.to_date.win_ratio_today)


def _up_to(amount: Floats, limit: Floats) -> Floats:
    """The smaller of the two, or the limit itself where they differ only by rounding."""
    return np.where(amount < limit * (1 - 1e-8), amount, limit)


def _problem(forecast: Forecast, flights: Flights, pace: Pace, settings: Settings) -> DayProblem:
    """The solver's arrays for the rest of the day, before the margin is taken off the supply."""
    now = flights.now
    periods = [replace(p, open=p.open[now] & (pace.wins > 0)) for p in flights.periods if p.today]
    pools = pool_by_segment(forecast, csr_array(flights.eligible[:, now]), periods)
    segment = np.zeros(len(pools.supply), np.intp)
    segment[pools.member] = np.arange(len(pools.member))[:, None]
    target = pace.target
    if settings.plan.method == "scale_targets":
        # One low target would raise all the others, so an overspend is not repaid.
        target = np.maximum(flights.target[now], flights.to_date.target)
    return DayProblem(
        segments=tuple(forecast.segments[i] for i in segment.tolist()),
        contracts=flights.live,
        prices=pools.prices,
        landscapes=np.where(pools.supply[:, None] > 0, pools.landscapes, forecast.probability[segment]),
        supply=pools.supply,
        eligible=pools.eligible,
        demand=pace.wins * flights.win_ratio[now] / todays_win_ratio(flights),
        target=target,
        priority=flights.priority[now],
        objective=settings.plan.objective,
        method=settings.plan.method,
        explore=explored_share(settings),
        minutes=_minutes(pools.member, periods),
    )


def _minutes(member: Ints, periods: list[Period]) -> tuple[Minutes, ...]:
    """The minutes of each pool; None for one that holds all of its segment's periods."""
    found: list[Minutes] = [None] * (int(member.max()) + 1)
    for pools in member[(member != member[:, :1]).any(axis=1)]:
        for pool in np.unique(pools).tolist():
            spans = [span for k in np.flatnonzero(pools == pool) for span in periods[k].minutes]
            # An edge that ends one span and starts the next is no edge.
            values, times = np.unique(spans, return_counts=True)
            found[pool] = tuple(values[times == 1].tolist())
    return tuple(found)


def _with_margin(
    problem: DayProblem, segment: Ints, flights: Flights, pace: Pace, settings: Settings
) -> tuple[DayProblem, Floats]:
    """The problem restated on the supply that is left after the margin, and each contract's factor.

    Scaling the supply and the demand of contracts that share segments by one factor changes no share. The
    factor is ``1 - margin``, or larger where some contract had no room for that much buffer.
    """
    pool, contract = problem.eligible.nonzero()
    segments, contracts = flights.eligible.shape[0], len(pace.wins)
    segment_group, contract_group = components(segment[pool], contract, segments, contracts)
    needed = ratio(pace.min_wins, pace.wins) * ~flights.live_shares
    factor = np.full(segments + contracts, 1 - settings.plan.margin)
    np.maximum.at(factor, contract_group, needed)
    supply, counted_on = problem.supply * factor[segment_group[segment]], factor[contract_group]
    return replace(problem, supply=supply, demand=problem.demand * counted_on), counted_on

"""The safety buffer: how far a flight's bids aim above its demand.

The program takes the forecast as certain, and bids for the exact demand would miss it on half of all
days. The next plan makes up for a miss, but none follows the last. So each flight's demand is enlarged:

- by ``plan.margin``, the part of the supply that is not counted on;
- by a *lead* on its pace line, so that little is left for its last day;
- by enough to outlast a bad last day, given the forecast's error. Serving stops the flight at its goal.

A larger demand has to reach for dearer auctions. Where that would raise a target, the buffer shrinks,
but not below the *firm* part that keeps the flight likely to finish: delivery comes before spend.

The constants were chosen on the tuning seeds of ``benchmarks.delivery``.
"""

from dataclasses import dataclass

import numpy as np

from repbid.arrays import Floats, ratio, sum_by
from repbid.planning.flights import Flights
from repbid.planning.problem import targets
from repbid.planning.program import Fit, Placement, Program
from repbid.planning.uncertainty import FINISHED, Errors
from repbid.settings.plan import PlanSettings

#: The full and the firm buffer outlast a last day that is this many standard deviations below its forecast.
FULL_DEVIATIONS, FIRM_DEVIATIONS = 1.8, 1.0
#: A last day's spare impressions, in multiples of ``margin`` times the goal: full, firm, and in a replan.
FULL_SPARE, FIRM_SPARE, REPLAN_SPARE = 1.0, 0.3, 0.2
#: The most spare impressions, in multiples of ``margin`` times what is owed: daily, and in a replan.
MOST_SPARE, MOST_REPLAN_SPARE = 6.0, 10.0
#: While later days remain, a flight holds back this many times ``margin`` of its whole budget.
RESERVE = 0.3
#: The reserve weighs more as less is owed, but lowers the target by at most this many times its own size.
MOST_RESERVE = 4.0
#: On its last day a flight leaves unspent this many times ``margin`` of what it has saved.
SAVINGS_KEPT = 7.0
#: If demand rises by 1%, the lowest mean price at which it can be met rises by about this many percent.
PRICE_PER_DEMAND = 0.7
#: A buffer stops short of filling its pools, because no contract could then choose its prices.
MOST_FILL = 0.95


@dataclass(frozen=True)
class Buffered:
    """The optimum of the program with as much buffer as the book has room for."""

    placed: Placement
    factor: Floats  #: The demand that was placed, over the demand without a buffer.
    firm: Floats  #: The part of ``factor`` that is kept whatever it does to prices.
    wanted: Floats  #: What ``factor`` would be in a book with room.
    target: Floats  #: The limit on the mean price that was aimed at.


def place_with_buffer(
    program: Program, fit: Fit, room: Floats, errors: Errors, settings: PlanSettings
) -> Buffered:
    """Solve with the full buffer and, if that raises a target, once more with a smaller one.

    ``room`` is the factor by which each contract's demand can grow and still fit.
    """
    flights = program.flights
    buffered = (flights.share == 0) & (fit.shortfall == 0)
    wanted, firm = _factors(flights, errors, settings)
    most = np.maximum(MOST_FILL * room, 1)
    # Serving stops a last day at its goal, so its firm buffer uses up nobody's supply.
    firm = np.minimum(firm, np.where(flights.last_day, ratio(flights.supply, flights.demand).clip(1), most))
    if settings.margin > 0:
        # A flight that would not fit on poor traffic takes today the share that it would then need.
        firm = np.maximum(firm, np.minimum(np.exp(errors.flight) / room.clip(1), 0.99 * room))
    firm = np.where(buffered, firm, 1)
    full = np.where(buffered, np.maximum(np.minimum(wanted, most), firm), 1)

    target = _target_with_reserve(flights, settings)
    placed = program.place(flights.demand * full, target)
    factor = np.maximum(full / (1 + _target_relaxation(program, placed) / PRICE_PER_DEMAND), firm)
    if np.allclose(factor, full, rtol=1e-3):
        return Buffered(placed, full, firm, wanted, target)
    return Buffered(program.place(flights.demand * factor, target), factor, firm, wanted, target)


def _factors(flights: Flights, errors: Errors, settings: PlanSettings) -> tuple[Floats, Floats]:
    """Each contract's demand with its full buffer, and with the firm part alone, over its plain demand."""
    owed, goal, last_part, margin = flights.owed, flights.goal, flights.last_days_part, settings.margin
    days = np.array([(c.end_date - c.start_date).days + 1 for c in flights.contracts])

    def spare(size: float) -> Floats:
        """The last day's spare impressions. A one-day flight needs them only once little of it is left."""
        if flights.replan:
            return flights.last_day * margin * np.minimum(REPLAN_SPARE * goal, MOST_REPLAN_SPARE * owed)
        return flights.last_day * (days > 1) * margin * np.minimum(size * goal, MOST_SPARE * owed)

    def outlasting(deviations: float) -> Floats:
        """The factor on demand that still finishes if the last day is ``deviations`` below forecast."""
        at_stake = (owed * last_part - (1 - FINISHED) * goal).clip(0) * (margin > 0)
        return 1 + (ratio(at_stake * np.exp(deviations * errors.last_day), owed) - last_part).clip(0)

    lead = np.zeros(len(owed))
    # Without feedback a lead would never be paid back. With replans to come, none is needed.
    if flights.to_date.source != "assumed" and not flights.replan and settings.ahead > 0:
        left_for_last_day = goal * (1 / days - settings.ahead).clip(0)
        lead = (ratio(owed - left_for_last_day, 1 - last_part) - owed).clip(0)
    full = np.maximum((1 + ratio(lead + spare(FULL_SPARE), owed)) / (1 - margin), outlasting(FULL_DEVIATIONS))
    return full, np.maximum(1 + ratio(spare(FIRM_SPARE), owed), outlasting(FIRM_DEVIATIONS))


def _target_with_reserve(flights: Flights, settings: PlanSettings) -> Floats:
    """The mean price to aim at. It leaves some of the budget for days that turn out dear.

    The last day may use that, but only a part of what the flight has saved.
    """
    own, margin = targets(flights.contracts), settings.margin
    reserve = RESERVE * margin * np.minimum(ratio(flights.goal, flights.owed), MOST_RESERVE)
    saved = np.subtract(flights.target, own, out=np.zeros(len(own)), where=flights.target > own)
    last = flights.target - saved * min(SAVINGS_KEPT * margin, 1)
    return np.where(flights.last_day, last, flights.target * (1 - reserve.clip(max=0.5)))


def _target_relaxation(program: Program, placed: Placement) -> Floats:
    """The fraction by which each contract's planned price exceeds its target.

    Contracts that compete for the same full pools (the solver's bottleneck) get at least their group's mean,
    so that all of them give up some buffer, and not only the one whose price rose.
    """
    plan, contracts = placed.plan, len(placed.total)
    target = program.flights.target[program.owner]
    limited = np.isfinite(target) & (plan.delivered > 0)
    price = ratio(plan.spend, plan.delivered)
    over = (ratio(price, np.where(limited, target, 0), 1.0) - 1).clip(0, 1)
    group, groups = plan.bottleneck + 1, len(over) + 1
    wins = sum_by(group, plan.delivered * limited, groups)
    shared = ratio(sum_by(group, over * plan.delivered, groups), wins)
    return np.maximum(over, shared[group] * (group > 0))[:contracts]

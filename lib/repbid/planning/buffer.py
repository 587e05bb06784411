"""The safety buffer: how many more wins than it needs a flight's bids aim at.

The program takes the forecast as certain, and bids for the exact demand would miss it on half of all
days. A miss is made up by the next plan, except after the last one. So each flight's demand is enlarged:

- by ``plan.margin``, the part of the supply that is not counted on;
- by a lead, so that little is left for its last day;
- by enough to outlast a bad last day, given the forecast's error. Serving stops the flight at its goal.

A larger demand has to reach for dearer auctions. Where that would lift a target, the buffer shrinks,
but not below the firm part that keeps the flight likely to finish: delivery comes before spend.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from repbid.arrays import Bools, Floats, ratio, sum_by
from repbid.forecast.publisher import Forecast
from repbid.planning.flights import Flights
from repbid.planning.program import Fit, Placement, Program
from repbid.settings.plan import PlanSettings

#: A flight counts as finished with this part of its goal.
FINISHED = 0.99
#: The buffer outlasts a last day that is this many standard deviations worse than its forecast.
FULL_DEVIATIONS, FIRM_DEVIATIONS = 1.8, 1.0
#: A replan counts on further ones, which leave this part of the error of the rest of the day.
ERROR_AFTER_REPLANS = 0.4
#: If prices rise by 1%, bids that are held to a target win about this many percent less.
WINS_PER_PRICE = 0.7
#: If demand rises by 1%, the lowest mean price at which it can be met rises by about this many percent.
PRICE_PER_DEMAND = 0.7
#: While later days remain, a flight aims this part of ``margin`` below its target.
PRICE_MARGIN = 0.3
#: A buffer stops short of filling its pools, because no contract could then choose its prices.
MOST_FILL = 0.95
LAST_DAY_SPARE, LAST_DAY_MOST, REPLAN_SPARE = 1.0, 10.0, 0.3
SCARCE = 1.5
FIRM_SPARE, RESERVE_MOST, FIRM_MARGIN, LAST_PRICE = 0.3, 4.0, 0.0, 0.0


@dataclass(frozen=True)
class Errors:
    """Standard deviations of the logarithm of real over forecast, for each contract."""

    flight: Floats  #: Of the traffic in the rest of the flight.
    last_day: Floats  #: Of the wins on the last day, as far as no later plan can correct them.


@dataclass(frozen=True)
class Buffered:
    """The optimum of the program with as much buffer as the book has room for."""

    placed: Placement
    factor: Floats  #: The demand that was placed, over the demand without a buffer.
    firm: Floats  #: The part of ``factor`` that is kept whatever it does to prices.
    wanted: Floats  #: What ``factor`` would be in a book with room.
    target: Floats  #: The limit on the mean price that was aimed at.


def forecast_errors(flights: Flights, forecast: Forecast, *, replan: bool) -> Errors:
    """The errors of traffic, prices and win ratios, and the chance in the bids' own draws."""
    typical = forecast.supply.mean(axis=1)
    mix = csr_array(flights.eligible * typical[:, None])
    # A last day that is still to come will be planned on a forecast that is one day old.
    one_day = np.column_stack([flights.last_day, ~flights.last_day]) * 1.0
    market_price = ratio(mix.T @ (forecast.probability @ forecast.prices), mix.T @ np.ones(len(typical)))
    price = WINS_PER_PRICE * (flights.target < market_price) * forecast.price_error(mix, one_day)
    lost_wins = np.append(flights.to_date.win_ratio_error, np.zeros(len(flights.later)))
    draws = 1 / np.maximum(flights.owed * last_days_part(flights), 1)
    variance = forecast.volume_error(mix, one_day) ** 2 + price**2 + lost_wins**2 + draws
    return Errors(
        flight=np.hypot(forecast.volume_error(mix, flights.daily_supply), lost_wins),
        last_day=np.sqrt(variance) * (ERROR_AFTER_REPLANS if replan else 1),
    )


def last_days_part(flights: Flights) -> Floats:
    """The part of the supply left in each flight that falls on its last day with any."""
    daily = flights.daily_supply
    last = daily.shape[1] - 1 - (daily[:, ::-1] > 0).argmax(axis=1)
    return ratio(daily[np.arange(len(daily)), last], daily.sum(axis=1)) * flights.in_sight


def place_with_buffer(
    program: Program, fit: Fit, room: Floats, errors: Errors, settings: PlanSettings, *, replan: bool
) -> Buffered:
    """Solve with the full buffer and, if that lifts a target, once more with a smaller one.

    ``room`` is the factor by which each contract's demand can grow and still fit.
    """
    flights = program.flights
    wanted, firm = _factors(flights, errors, settings, replan)
    most = np.where(fit.shortfall > 0, 1, np.maximum(MOST_FILL * room, 1))
    # Serving stops a last day at its goal, so its firm buffer uses up nobody's supply.
    own_room = np.where(fit.shortfall > 0, 1, ratio(flights.supply, flights.demand).clip(1))
    firm = np.minimum(firm, np.where(flights.last_day, own_room, most))
    full = np.maximum(np.minimum(wanted, most), firm)
    scarce = np.minimum(np.exp(SCARCE * errors.flight) / room.clip(1), 0.99 * room)
    scarce = np.where((fit.shortfall > 0) | (flights.share > 0) | (settings.margin == 0), 1, scarce)
    full, firm = np.maximum(full, scarce), np.maximum(firm, scarce)
    reserve = PRICE_MARGIN * settings.margin * np.minimum(ratio(flights.goal, flights.owed), RESERVE_MOST)
    target = flights.target * (1 - reserve * np.where(flights.last_day, LAST_PRICE, 1))
    placed = program.place(flights.demand * full, target)

    factor = np.maximum(full / (1 + _lifts(program, placed) / PRICE_PER_DEMAND), firm)
    if not np.allclose(factor, full, rtol=1e-3):
        return Buffered(program.place(flights.demand * factor, target), factor, firm, wanted, target)
    return Buffered(placed, full, firm, wanted, target)


def _factors(flights: Flights, errors: Errors, settings: PlanSettings, replan: bool) -> tuple[Floats, Floats]:
    """Each contract's demand with its full buffer, and with the firm part alone, over its plain demand."""
    owed, goal, last_part = flights.owed, flights.goal, last_days_part(flights)
    days = np.array([(c.end_date - c.start_date).days + 1 for c in flights.contracts])
    spare = (
        flights.last_day * ((days > 1) | replan) * settings.margin * np.minimum(LAST_DAY_MOST * owed, goal)
    )
    firm_spare = np.minimum(spare, FIRM_SPARE * settings.margin * goal)
    spare = np.minimum(spare, (REPLAN_SPARE if replan else LAST_DAY_SPARE) * settings.margin * goal)
    # Without feedback a lead would never be paid back. With replans to come, none is needed.
    if flights.to_date.source != "assumed" and not replan and settings.ahead > 0:
        left_for_last_day = goal * (1 / days - settings.ahead).clip(0)
        spare += (ratio(owed - left_for_last_day, 1 - last_part) - owed).clip(0)

    def outlasting(deviations: float) -> Floats:
        at_stake = (owed * last_part - (1 - FINISHED) * goal).clip(0) * (settings.margin > 0)
        return 1 + (ratio(at_stake * np.exp(deviations * errors.last_day), owed) - last_part).clip(0)

    has_goal: Bools = flights.share == 0
    full = np.maximum((1 + ratio(spare, owed)) / (1 - settings.margin), outlasting(FULL_DEVIATIONS))
    firm = np.maximum(
        outlasting(FIRM_DEVIATIONS), 1 + FIRM_MARGIN * settings.margin + ratio(firm_spare, owed)
    )
    firm = np.minimum(firm, full)
    return np.where(has_goal, full, 1), np.where(has_goal, firm, 1)


def _lifts(program: Program, placed: Placement) -> Floats:
    """The relative lift of each contract's target, or the mean lift in its bottleneck if that is larger."""
    plan, contracts = placed.plan, len(placed.total)
    target = program.flights.target[program.owner]
    limited = np.isfinite(target) & (plan.delivered > 0)
    price = ratio(plan.spend, plan.delivered)
    lift = (ratio(price, np.where(limited, target, 0), 1.0) - 1).clip(0, 1)
    group, groups = plan.bottleneck + 1, len(lift) + 1
    shared = ratio(
        sum_by(group, lift * plan.delivered, groups), sum_by(group, plan.delivered * limited, groups)
    )
    return np.maximum(lift, shared[group] * (group > 0))[:contracts]

"""How each flight is forecast to end: its chance of finishing, and its final price.

A flight misses in one of two ways, which are taken as independent and log-normal:

- The traffic of the rest of the flight falls so far that the flight no longer fits, whatever later plans
  do. It may fall by the factor h, the contract's headroom, and its logarithm has the error s.
- The last day brings too few wins, and no plan is left to correct that. The bids aim at f times what that
  day owes, and the logarithm of their wins has the error e.

With Phi the normal distribution function, the chance of neither is about Phi(log h / s) * Phi(log f / e).
Both factors count only what is owed up to ``FINISHED`` of the goal. On the last day the same traffic decides
both, so the chance is the smaller factor.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from repbid.arrays import Bools, Floats, ratio
from repbid.planning.day import Day
from repbid.planning.uncertainty import FINISHED

#: A flight with a lower chance of finishing is at risk.
LIKELY = 0.8
#: A replan is followed by another within hours, so it waits for stronger evidence.
LIKELY_IN_REPLANS = 2 / 3
#: Traffic counts as poor if it is lower with only this chance.
POOR_TRAFFIC = 0.1
#: A final price that is less than this part over the target is rounding.
PRICE_TOLERANCE = 1e-3
#: What a last day that is still to come usually bids for, over what it owes, in a book with room.
USUAL_OVERBID = 2.0


@dataclass(frozen=True)
class Outlook:
    """Each array has an entry for each contract in flight."""

    chance: Floats  #: Of finishing; NaN for a contract that is not active, or has no goal or no end.
    at_risk: Bools
    shortfall: Floats  #: The impressions that are forecast to stay unmet.
    likely_miss: Floats  #: ``shortfall`` or, for a flight at risk that fits, its shortfall on poor traffic.
    final_price: Floats  #: NaN where no price is known or planned.
    over_target: Bools


def forecast_outlook(day: Day) -> Outlook:
    """The outlook if every later plan is made like this one."""
    flights, to_date, now = day.flights, day.flights.to_date, day.flights.now
    owed, goal, last_day = flights.owed[now], flights.goal[now], flights.last_day[now]
    shortfall = (day.fit.shortfall * flights.win_ratio / flights.in_sight)[now]
    # With no end, what finds no room within the forecast is delivered later.
    shortfall[(flights.open_ended & flights.asap & (flights.supply > 0))[now]] = 0
    slack = (1 - FINISHED) * goal

    headroom = np.where(shortfall > 0, 1 - ratio(shortfall, owed), day.headroom[now].clip(1))
    fits = _chance(headroom * owed, owed - slack, day.errors.flight[now])
    last_owed = owed * flights.last_days_part[now]
    usual = USUAL_OVERBID if day.settings.plan.margin > 0 else 1
    last_bid = np.where(last_day, day.forecast_wins * day.win_ratio, usual * last_owed)
    lasts = _chance(last_bid, last_owed - slack, day.errors.last_day[now])
    chance = np.where(last_day, np.minimum(fits, lasts), fits * lasts)

    can_miss = np.array([contract.active and contract.share is None for contract in flights.live], bool)
    can_miss &= ~flights.open_ended[now]
    # With no margin the user asked for bids that just meet the forecast, which is no fault of the book.
    risk = chance if day.settings.plan.margin > 0 else fits
    at_risk = (shortfall > 0) | (can_miss & (risk < (LIKELY_IN_REPLANS if flights.replan else LIKELY)))
    error = np.where(last_day, day.errors.last_day[now], day.errors.flight[now])
    poor = np.where(last_day, last_bid, headroom * owed) * np.exp(ndtri(POOR_TRAFFIC) * error)
    final_price = _final_price(day, owed - shortfall)
    return Outlook(
        chance=np.where(can_miss, chance, np.nan),
        at_risk=at_risk,
        shortfall=shortfall,
        likely_miss=np.where(shortfall > 0, shortfall, at_risk * (owed - poor).clip(0)),
        final_price=final_price,
        over_target=final_price > to_date.target * (1 + PRICE_TOLERANCE),
    )


def _chance(forecast: Floats, needed: Floats, error: Floats) -> Floats:
    """The chance that a log-normal amount around ``forecast`` reaches ``needed``."""
    margin = np.log(np.maximum(ratio(forecast, needed), 1e-300))
    return np.where(needed > 0, ndtr(margin / np.maximum(error, 1e-9)), 1)


def _final_price(day: Day, to_come: Floats) -> Floats:
    """The mean price of the priced delivery so far, today's bids, and the later days of the program."""
    to_date, now, placed = day.flights.to_date, day.flights.now, day.buffered.placed
    today = np.minimum(day.expected, to_come)
    later = np.where(day.flights.last_day[now] | np.isnan(placed.price[now]), 0, to_come - today)
    price_today = ratio(day.plan.spend, day.plan.delivered) * day.premium
    price, total, placed_today = np.nan_to_num(placed.price[now]), placed.total[now], placed.today[now]
    spend_later = price * total - np.nan_to_num(placed.price_today[now]) * placed_today
    price_later = ratio(spend_later, (total - placed_today) * (total > 1.001 * placed_today), price).clip(0)
    if day.problem.method == "scale_targets":
        price_later = price_today
    rest = ratio(today * price_today + later * price_later, today + later)
    # Where the program meets a target, later plans take back what today pays beyond the program's price.
    # A share of voice has no budget to take it from: every day is held to the target itself.
    if day.problem.method == "reachable":
        repaid = (later > today / 2) & (price <= day.flights.target[now] * (1 + PRICE_TOLERANCE))
        repaid &= ~day.flights.live_shares
        rest = np.where(repaid, np.minimum(rest, day.flights.target[now]), rest)
    # Delivery at unknown prices counts as on target.
    limited = np.isfinite(to_date.target)
    unpriced = (to_date.delivered - to_date.priced) * limited
    spend = to_date.spend + unpriced * np.where(limited, to_date.target, 0) + (today + later) * rest
    known = to_date.priced + today + later
    return ratio(spend, (known + unpriced) * (known > 0), np.nan)

"""What it costs to finish early in the day.

A last day's bids aim at more than is owed, so on the forecast serving stops them before the day ends. The
flight then pays the prices of the earlier hours, and not the day's mean. Where evenings are cheap, that can
add a fifth to the day's price.
"""

import numpy as np

from repbid.arrays import Floats, capped_share, ratio, sum_by
from repbid.forecast import Forecast
from repbid.planning.program import Placement, Program

#: The day is priced in this many parts of equal traffic.
PARTS = 5


def early_premium(program: Program, placed: Placement, forecast: Forecast) -> Floats:
    """For each contract in flight, the mean price that it pays until it stops, over a whole day's mean price.

    The ratio is at least 1. In a replan it is 1, because the next replan slows the bids down.
    """
    flights, plan, now = program.flights, placed.plan, program.flights.now
    used = ratio(flights.demand, placed.today, 1.0)[now]
    early = flights.last_day[now] & (used < 0.99)
    if not early.any() or forecast.as_of or not forecast.hours_known:
        return np.ones(len(early))

    pair_wins, columns = plan.pair_impressions, len(plan.alpha)
    cap = ratio(sum_by(plan.pair_contract, plan.cap * pair_wins, columns), plan.delivered)
    line = plan.alpha[now, None] - plan.slope[now, None] * forecast.prices
    shares = capped_share(line, cap[now, None], exponential=plan.objective == "kl")
    traffic = forecast.hourly_supply().sum(axis=0)
    open_hours = sum(
        np.outer(period.open[now], period.hours[0]) for period in flights.periods if period.today
    )

    wins, spend = np.zeros((2, len(early), PARTS))
    for part, hours in enumerate(_equal_parts(traffic)):
        supply, probability = forecast.period([0], hours)
        won = shares * (flights.eligible[:, now].T @ (supply[:, None] * probability))
        won *= ratio(open_hours @ (hours * traffic), hours @ traffic)[:, None]
        wins[:, part], spend[:, part] = won.sum(axis=1), won @ forecast.prices
    until_goal = (used * wins.sum(axis=1))[:, None] - (np.cumsum(wins, axis=1) - wins)
    paid = (spend * ratio(until_goal, wins).clip(0, 1)).sum(axis=1)
    return np.where(early, ratio(paid, used * spend.sum(axis=1), 1.0).clip(1), 1)


def _equal_parts(traffic: Floats) -> Floats:
    """(PARTS, 24): the part of each hour that lies in each successive part of the day's traffic."""
    edges = np.linspace(0, traffic.sum(), PARTS + 1)[:, None]
    return np.diff(ratio(edges - (np.cumsum(traffic) - traffic), traffic).clip(0, 1), axis=0)

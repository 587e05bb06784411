"""Today's part of the whole-flight plan, held near each contract's pace line."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, hstack

from repbid.arrays import Floats, ratio
from repbid.planning.buffer import Buffered
from repbid.planning.pace_line import pace_line
from repbid.planning.problem import granted
from repbid.planning.program import Fit, Program
from repbid.settings.plan import PlanSettings


@dataclass(frozen=True)
class Pace:
    """The rest of the day for the contracts in flight. Wins are on the plain forecast."""

    min_wins: Floats  #: With fewer, the flight would fall behind its plan.
    wins: Floats  #: What the bids aim at, the buffer included.
    target: Floats  #: The limit on their mean price.
    most_impressions: Floats  #: What would take the contract as far ahead as it may run.


def pace_today(
    program: Program, fit: Fit, buffered: Buffered, room: Floats, elapsed: Floats, settings: PlanSettings
) -> Pace:
    """Take today's wins and their price from the program's optimum, and limit how far they stray.

    The limits bind only what a contract chooses to do for price or safety. What ``fit`` needs of today
    for the goals to be met is always allowed. ``elapsed`` is from ``elapsed_parts``.
    """
    flights, placed = program.flights, buffered.placed
    now, live, to_date = flights.now, flights.live, flights.to_date
    goal, owed, win_ratio, needed = (
        flights.goal[now],
        flights.owed[now],
        flights.win_ratio[now],
        fit.today[now],
    )
    overbooked, last_day = fit.shortfall[now] > 0, flights.last_day[now]
    asap = np.array([contract.pacing == "asap" and contract.share is None for contract in live], bool)

    to_line = goal * pace_line(live, elapsed[2]) - to_date.delivered
    most = np.where(overbooked | last_day | asap, owed, np.minimum(to_line + settings.ahead * goal, owed))
    high = np.where(last_day, np.inf, np.maximum(most / win_ratio, needed))
    low = ((to_line - settings.most_behind * goal) / win_ratio).clip(0, needed)
    # Falling behind is a risk to delivery where the later pools have no room for a buffer.
    low = np.where(program.sharing_pools_with(room < 1 / (1 - settings.margin))[now], needed, low)

    # The margin is not delivery that the plan counts on, so the limits apply without it.
    margin = np.minimum(buffered.factor[now], 1 / (1 - settings.margin))
    haste = _front_loading(program, elapsed)
    counted = np.clip(placed.today[now] / margin * haste, np.where(haste > 1, needed, low), high)
    # Without delivery counts, nothing would show whether straying had worked.
    counted = np.where((to_date.source == "assumed") & ~last_day, np.minimum(needed * haste, high), counted)
    counted = np.where(overbooked | (flights.share[now] > 0), needed, counted)
    wins = counted * margin
    if asap.any():
        wins = np.maximum(wins, _as_fast_as_possible(program, buffered, asap * owed, settings)[now])

    min_wins = np.minimum(needed, counted)
    wins = min_wins + _room_for(program, fit, min_wins, wins - min_wins, settings)
    return Pace(min_wins, wins, _price_limits(buffered, wins), most)


def _front_loading(program: Program, elapsed: Floats) -> Floats:
    """Today's part of what is left on each contract's pace line, over that on the even line."""
    live, (_, now, tonight) = program.flights.live, elapsed
    due_now, due_tonight = pace_line(live, now), pace_line(live, tonight)
    return ratio(ratio(due_tonight - due_now, 1 - due_now), ratio(tonight - now, 1 - now), 1.0)


def _as_fast_as_possible(
    program: Program, buffered: Buffered, owed: Floats, settings: PlanSettings
) -> Floats:
    """The most wins, up to ``owed``, that today's left-over auctions give within each target."""
    flights, prices = program.flights, program.pools.prices
    owed = np.append(owed, np.zeros(len(flights.later)))
    auctions = program.left_over_today(buffered.placed, owed)
    excess = prices - np.minimum(buffered.target, prices[-1])[:, None]
    saved = auctions * excess - np.cumsum(auctions * excess, axis=1)
    affordable = np.where(excess > 0, np.minimum(auctions, ratio(saved.clip(0), excess)), auctions)
    return np.minimum(affordable.sum(axis=1), owed / flights.win_ratio / (1 - settings.margin))


def _room_for(program: Program, fit: Fit, min_wins: Floats, extra: Floats, settings: PlanSettings) -> Floats:
    """As much of each ``extra`` as today's pools hold beside everyone's ``min_wins``, prices apart.

    An overbooked contract has no claim on the buffer of a contract that is served before it.
    """
    if not extra.any():
        return extra
    flights, pools = program.flights, program.pools
    eligible = pools.eligible[:, flights.now]
    rank = np.unique(flights.priority[flights.now], return_inverse=True)[1]
    min_rank = np.where(fit.shortfall[flights.now] > 0, rank, -1)
    extra_rank = rank + np.where(flights.last_day[flights.now], 0.25, 0.5)
    supply = program.supply * pools.today * (1 - settings.margin / 2)
    both = csr_array(hstack([eligible, eligible]))
    return granted(supply, both, np.append(min_wins, extra), np.append(min_rank, extra_rank))[len(extra) :]


def _price_limits(buffered: Buffered, wins: Floats) -> Floats:
    """Today's price in the optimum, scaled as the whole flight's would be to just meet its target.

    Wins beyond the optimum's may cost the target itself.
    """
    now = slice(len(wins))
    placed, target = buffered.placed, buffered.target[now]
    relative = np.nan_to_num(ratio(placed.price_today[now], placed.price[now], 1.0), nan=1.0)
    planned = np.minimum(ratio(placed.today[now], wins), 1)
    relative = planned * relative + (1 - planned) * np.maximum(relative, 1)
    return target * np.where(np.isfinite(target), relative, 1)

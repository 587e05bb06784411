"""Today's part of the whole-flight plan, held near each contract's pace line.

``program`` puts wins wherever they are cheapest, which can be far from even. Let G be a contract's goal, D
its delivery so far, and L the part of G that its pace line has due tonight. Today's impressions are the
program's, clipped to the range

    from (L - behind) G - D  to  (L + ahead) G - D,

with ``plan.behind`` and ``plan.ahead`` from the settings. A last day, a share of voice and a flight that
falls short are not clipped. The wins are then cut to what today's pools hold, and given a price limit.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, hstack

from repbid.arrays import Floats, ratio
from repbid.planning.buffer import PRICE_PER_DEMAND, Buffered
from repbid.planning.pace_line import pace_line
from repbid.planning.problem import granted
from repbid.planning.program import Fit, Program
from repbid.settings.plan import PlanSettings

#: A curve that never quite reaches zero can leave today fewer wins than the solver can resolve.
NEGLIGIBLE_WINS = 1e-6
#: With less headroom than this, what the goals need of today overrides ``plan.ahead``.
CROWDED = 1.25
#: ``plan.behind`` by default, in multiples of ``plan.ahead``. Replans can catch up within hours.
BEHIND, BEHIND_IN_REPLANS = 0.5, 2.5


@dataclass(frozen=True)
class Pace:
    """The rest of the day for the contracts in flight. Wins are on the whole forecast, with no margin off."""

    min_wins: Floats  #: With fewer, the flight would fall behind its plan.
    wins: Floats  #: What the bids aim at, the buffer included.
    target: Floats  #: The limit on their mean price.
    most_impressions: Floats  #: The impressions that would take it as far ahead as it may run.


def pace_today(
    program: Program, fit: Fit, buffered: Buffered, room: Floats, elapsed: Floats, settings: PlanSettings
) -> Pace:
    """Take today's wins and their price from the program's optimum, and limit how far they stray.

    The limits bind only what a contract chooses to do for price or safety. In a crowded book, what
    ``fit`` needs of today for the goals to be met is always allowed. ``elapsed`` is from ``elapsed_parts``.
    """
    flights, placed = program.flights, buffered.placed
    now, live = flights.now, flights.live
    overbooked, last_day, needed = fit.shortfall[now] > 0, flights.last_day[now], fit.today[now]
    owed, asap = flights.owed[now], flights.asap[now]

    to_line = flights.goal[now] * pace_line(live, elapsed[2]) - flights.to_date.delivered
    most = np.minimum(to_line + settings.ahead * flights.goal[now], owed)
    most = np.where(overbooked | last_day | asap, owed, most)
    low, high = _limits(program, fit, room, to_line, most, settings)

    # The margin is not delivery that the plan counts on, so the limits apply without it.
    margin = np.minimum(buffered.factor[now], 1 / (1 - settings.margin))
    front_loading = _front_loading(program, elapsed)
    # Without delivery counts, nothing would show whether straying had worked.
    chosen = needed if flights.to_date.source == "assumed" else placed.today[now] / margin
    counted = np.clip(chosen * front_loading, low, high)
    counted = np.where(last_day, needed * buffered.factor[now] / margin, counted)
    counted = np.where(overbooked | flights.live_shares, needed, counted)
    wins = counted * margin
    if asap.any():
        wins = np.maximum(wins, _as_fast_as_possible(program, buffered, asap * owed, settings)[now])

    min_wins = np.minimum(needed, counted)
    firm_wins = np.where(last_day, needed * buffered.firm[now], min_wins)
    min_wins, wins = _fit_today(program, fit, min_wins, firm_wins, np.maximum(wins, firm_wins), settings)
    wins[wins < NEGLIGIBLE_WINS] = 0
    return Pace(np.minimum(min_wins, wins), wins, _price_limits(buffered, wins), most)


def _limits(
    program: Program, fit: Fit, room: Floats, to_line: Floats, most: Floats, settings: PlanSettings
) -> tuple[Floats, Floats]:
    """The fewest and the most wins that each contract may choose today.

    ``to_line`` is the impressions that would put it on its pace line tonight, and ``most`` those that would
    put it as far ahead as it may run.
    """
    flights, now = program.flights, program.flights.now
    win_ratio, needed = flights.win_ratio[now], fit.today[now]
    even = (flights.demand * flights.even_part)[now]
    crowded = program.sharing_pools_with(room < CROWDED)[now]
    high = np.maximum(most / win_ratio, np.where(crowded, needed, np.minimum(needed, even)))

    behind = settings.behind
    if behind is None:
        behind = settings.ahead * (BEHIND_IN_REPLANS if flights.replan else BEHIND)
    low = ((to_line - behind * flights.goal[now]) / win_ratio).clip(0, needed)
    # Falling behind is a risk to delivery where the later pools have no room for the margin.
    full = program.sharing_pools_with(room < 1 / (1 - settings.margin))[now]
    return np.minimum(np.where(full, needed, low), high), high


def _front_loading(program: Program, elapsed: Floats) -> Floats:
    """How many times an even flight's demand each contract asks today: 1 unless it is front-loaded."""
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
    # Take every auction under the target, then dearer ones in order while the savings cover their excess.
    excess = prices - np.minimum(buffered.target, prices[-1])[:, None]
    saved = auctions * excess - np.cumsum(auctions * excess, axis=1)
    affordable = np.where(excess > 0, np.minimum(auctions, ratio(saved.clip(0), excess)), auctions)
    return np.minimum(affordable.sum(axis=1), owed / flights.win_ratio / (1 - settings.margin))


def _fit_today(
    program: Program, fit: Fit, min_wins: Floats, firm_wins: Floats, wins: Floats, settings: PlanSettings
) -> tuple[Floats, Floats]:
    """``min_wins`` and ``wins``, cut to what today's pools hold, ignoring prices.

    Flights that can wait make room for the ``firm_wins`` of those of the same or a higher priority that end
    today. The rest of ``wins`` gets what is then left, short of filling a pool. An overbooked contract has
    no claim on the buffer of one that is served before it.
    """
    flights, now = program.flights, program.flights.now
    eligible, supply = program.pools.eligible[:, now], program.supply * program.pools.today
    twice = csr_array(hstack([eligible, eligible]))
    # Each contract asks twice, for a base and an extra. A fraction of a rank orders asks within a priority.
    rank = np.unique(flights.priority[now], return_inverse=True)[1]
    overbooked, kept = fit.shortfall[now] > 0, min_wins
    if (firm_wins > min_wins).any():
        can_wait = ~(flights.last_day[now] | overbooked | flights.live_shares)
        placed = min_wins * (1 - ratio(fit.shortfall, flights.demand)[now])
        ranks = np.append(np.where(can_wait, rank + 0.5, np.where(overbooked, rank, -1)), rank + 0.25)
        first, extra = np.split(granted(supply, twice, np.append(placed, firm_wins - min_wins), ranks), 2)
        min_wins = np.where(can_wait, first, min_wins)
        kept = min_wins + extra
    if not (wins > kept).any():
        return min_wins, kept
    ranks = np.append(np.where(overbooked, rank, -1), rank + np.where(flights.last_day[now], 0.25, 0.5))
    asked = np.append(kept, (wins - kept).clip(0))
    return min_wins, kept + granted(supply * (1 - settings.margin / 2), twice, asked, ranks)[len(kept) :]


def _price_limits(buffered: Buffered, wins: Floats) -> Floats:
    """The limit on the mean price of each contract's ``wins`` today.

    It is the target times the optimum's ratio of today's price to the whole flight's: a cheap day gets a
    lower limit, and a dear day a higher one. Pacing may have changed the number of wins. Any that it added
    may cost the target itself. If it removed some and the target binds, the dearest go, so the limit falls.
    """
    now = slice(len(wins))
    placed, target = buffered.placed, buffered.target[now]
    relative = np.nan_to_num(ratio(placed.price_today[now], placed.price[now], 1.0), nan=1.0)
    planned = np.minimum(ratio(placed.today[now], wins), 1)
    relative = planned * relative + (1 - planned) * np.maximum(relative, 1)
    fewer = np.minimum(ratio(wins, placed.today[now], 1.0), 1)
    relative *= np.where(placed.plan.slope[now] > 0, fewer**PRICE_PER_DEMAND, 1)
    return target * np.where(np.isfinite(target), relative, 1)

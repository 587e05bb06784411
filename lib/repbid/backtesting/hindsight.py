"""The best plan for one who knows every day's traffic and prices in advance."""

import numpy as np
from scipy.sparse import csr_array, vstack

from repbid.arrays import capped_share, ratio
from repbid.backtesting.scenario import Scenario
from repbid.backtesting.score import Score
from repbid.errors import PlanError
from repbid.planning.problem import priorities, targets
from repbid.planning.to_date import Accounts
from repbid.settings.plan import PlanSettings
from repbid.solver import solve
from repbid.solver.plan import converged

MOST_PAIRS, MOST_SEGMENT_DAYS = 5_000_000, 200_000
_BATCH = 4096


def best_in_hindsight(scenario: Scenario, settings: PlanSettings) -> Score:
    """Solve all days at once, with each row of each day's traffic as a segment. Wins are expected values."""
    score = Score("hindsight", scenario)
    eligible = csr_array(vstack([traffic.eligible for traffic in scenario.traffic]))
    auctions = csr_array(vstack([traffic.auctions for traffic in scenario.traffic]))
    offset = np.repeat(np.arange(len(scenario.days)), [day.auctions.shape[0] for day in scenario.traffic])
    wanted = np.flatnonzero((np.diff(eligible.indptr) > 0) & (auctions.sum(axis=1) > 0))
    if len(wanted) == 0:
        return score
    if eligible.nnz > MOST_PAIRS or len(wanted) > MOST_SEGMENT_DAYS:
        raise PlanError(f"{len(wanted):,} segment-days are too many to solve at once. Replay fewer days.")

    bins = np.flatnonzero(scenario.volume)
    prices, counts = scenario.value[bins] / scenario.volume[bins], auctions[wanted][:, bins].toarray()
    supply = counts.sum(axis=1)
    # A flight that goes on after the last day is asked only for the replayed days' part of what it is owed.
    passed, due = scenario.elapsed, scenario.even_line()[:, -1]
    goal = np.where(np.isnan(scenario.goal), due, scenario.goal)
    accounts = Accounts(
        goal, targets(scenario.contracts), scenario.delivered, scenario.priced, scenario.spend
    )
    part = np.where(np.isnan(scenario.goal), 1, ratio(passed[:, -1] - passed[:, 0], 1 - passed[:, 0]))
    demand = accounts.owed * part * scenario.active
    arrays = prices, counts / supply[:, None], supply, eligible[wanted], demand, accounts.day_target
    plan = converged(solve(*arrays, settings.objective, priority=priorities(scenario.contracts)))

    place = plan.pair_contract, offset[wanted][plan.pair_segment]
    np.add.at(score.impressions, place, plan.pair_impressions)
    np.add.at(score.spend, place, plan.pair_spend / 1000)
    # The solver meets a demand to within its tolerance, from either side.
    won = score.impressions.sum(axis=1)
    score.impressions *= np.divide(demand, won, out=np.ones(len(won)), where=won > demand)[:, None]

    mix = np.zeros((len(demand), len(bins)))
    for first in range(0, len(plan.cap), _BATCH):
        pairs = slice(first, first + _BATCH)
        contract = plan.pair_contract[pairs]
        line = plan.alpha[contract, None] - plan.slope[contract, None] * prices
        shares = capped_share(line, plan.cap[pairs, None], exponential=settings.objective == "kl")
        np.add.at(mix, contract, shares * counts[plan.pair_segment[pairs]])
    score.by_price[:, bins] = mix
    return score

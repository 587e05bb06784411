"""The best plan for one who knows every day's traffic and prices in advance."""

import numpy as np
from scipy.sparse import csr_array, vstack

from repbid.arrays import capped_share
from repbid.backtesting.score import Field, Score
from repbid.errors import PlanError
from repbid.planning.problem import priorities, targets
from repbid.planning.to_date import Accounts
from repbid.settings.plan import PlanSettings
from repbid.solver import solve
from repbid.solver.plan import converged

MOST_PAIRS, MOST_SEGMENT_DAYS = 5_000_000, 200_000
_BATCH = 4096


def best_in_hindsight(field: Field, settings: PlanSettings) -> Score:
    """Solve all days at once, with each segment of each day as a segment. Wins are expected, not drawn."""
    score = Score("hindsight", field)
    eligible = csr_array(vstack([traffic.eligible for traffic in field.traffic]))
    auctions = csr_array(vstack([traffic.auctions for traffic in field.traffic]))
    offset = np.repeat(np.arange(len(field.days)), [traffic.auctions.shape[0] for traffic in field.traffic])
    wanted = np.flatnonzero((np.diff(eligible.indptr) > 0) & (auctions.sum(axis=1) > 0))
    if len(wanted) == 0:
        return score
    if eligible.nnz > MOST_PAIRS or len(wanted) > MOST_SEGMENT_DAYS:
        raise PlanError(f"{len(wanted):,} segment-days are too many to solve at once. Replay fewer days.")

    bins = np.flatnonzero(field.volume)
    prices, counts = field.value[bins] / field.volume[bins], auctions[wanted][:, bins].toarray()
    supply = counts.sum(axis=1)
    ledger = Accounts(field.goal, targets(field.contracts), field.delivered, field.priced, field.spend)
    demand = ledger.owed * field.live.sum(axis=1) / (field.stop - field.first.clip(0))
    arrays = prices, counts / supply[:, None], supply, eligible[wanted], demand, ledger.day_target
    plan = converged(solve(*arrays, settings.objective, priority=priorities(field.contracts)))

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
    score.mix[:, bins] = mix
    return score

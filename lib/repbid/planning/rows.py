"""The rows of ``landscapes``, ``allocations`` and ``plans``."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from repbid.arrays import Floats, Ints, ratio
from repbid.model.contract import Contract
from repbid.planning.day import Day
from repbid.planning.reasons import Verdict, explain, outcome
from repbid.planning.to_date import DeliveryToDate
from repbid.tables.planned import ALLOCATIONS, LANDSCAPES, PLANS

_DIAGNOSTICS = (
    "mean_cpm",
    "no_bid_share",
    "lognormal_mu",
    "lognormal_sigma",
    "lognormal_ks",
    "censored_share",
)


def landscape_rows(day: Day) -> pa.Table:
    """A row for each segment and one for ``*``; none for a publisher without traffic."""
    market = day.market
    fitted = market.fitted
    if fitted is None:
        return LANDSCAPES.body.empty_table()

    def column(name: str) -> np.ndarray:
        return np.append(getattr(fitted, name), getattr(fitted.overall, name))[market.fitted_row]

    # Segments that only the user's forecast names have no sample: all of their landscape is borrowed.
    stranger = np.append(market.fitted_row[:-1] < 0, False)
    segment, price = np.nonzero(market.probability)
    offsets = np.searchsorted(segment, np.arange(len(market.segments) + 1))
    return LANDSCAPES.rows(
        publisher=pa.repeat(day.publisher, len(market.segments)),
        segment=market.segments,
        supply=day.problem.supply,
        forecast_supply=market.forecast,
        observed_auctions=np.where(stranger, 0, column("observed_auctions")),
        price_cpm=lists(offsets, market.prices[price]),
        probability=lists(offsets, market.probability[segment, price]),
        borrowed_share=np.where(stranger, 1, column("borrowed_share")),
        assumed=stranger | column("assumed"),
        **{name: _finite(column(name)) for name in _DIAGNOSTICS},
    )


def allocation_rows(day: Day) -> pa.Table:
    """A row for each eligible pair of a segment with supply and a contract with demand."""
    plan, pairs = day.plan, len(day.plan.cap)
    return ALLOCATIONS.rows(
        publisher=pa.repeat(day.publisher, pairs),
        segment=texts(day.market.segments, plan.pair_segment),
        contract_id=texts([contract.contract_id for contract in day.pace.contracts], plan.pair_contract),
        objective=pa.repeat(day.problem.objective, pairs),
        alpha=plan.alpha[plan.pair_contract],
        slope=plan.slope[plan.pair_contract],
        cap=plan.cap,
        expected_impressions=plan.pair_impressions,
        expected_cpm=_mean(plan.pair_spend, plan.pair_impressions),
    )


def plan_rows(day: Day, asked: dict[str, pa.Array]) -> pa.Table:
    """A row for each contract in flight."""
    pace, problem, plan = day.pace, day.problem, day.plan
    market_spend = problem.supply * np.einsum("ik,k->i", problem.landscapes, problem.prices)
    return PLANS.rows(
        **_accounts(day.publisher, pace.contracts, pace.ledger, explain(day)),
        **asked,
        demand=day.demand,
        expected_impressions=day.expected,
        shortfall=day.demand - day.expected,
        overbid=day.overbid,
        flight_shortfall=pace.flight_shortfall[: len(pace.contracts)],
        day_target_cpm=_finite(problem.target),
        effective_target_cpm=_finite(plan.effective_target),
        expected_cpm=_mean(plan.spend, plan.delivered),
        expected_spend=plan.spend / day.overbid / 1000,
        market_cpm=_mean(pace.eligible.T @ market_spend, pace.eligible.T @ problem.supply),
        distance=_finite(plan.distance),
    )


def closing_rows(publisher: str, contracts: Sequence[Contract], ledger: DeliveryToDate) -> pa.Table:
    """The rows of ``plans`` that record how flights ended. They plan nothing."""
    verdicts = [outcome(contract, ledger, j) for j, contract in enumerate(contracts)]
    columns = _accounts(publisher, contracts, ledger, verdicts)
    columns |= dict.fromkeys(
        ("demand", "expected_impressions", "shortfall", "expected_spend"), 0 * ledger.goal
    )
    columns["flight_shortfall"] = ledger.owed
    return PLANS.rows(**{name: columns.get(name, pa.nulls(len(contracts))) for name in PLANS.body.names})


def _accounts(
    publisher: str, contracts: Sequence[Contract], ledger: DeliveryToDate, verdicts: Sequence[Verdict]
) -> dict[str, object]:
    return {
        "publisher": [publisher] * len(contracts),
        "contract_id": [contract.contract_id for contract in contracts],
        "start_date": [contract.start_date for contract in contracts],
        "end_date": [contract.end_date for contract in contracts],
        "targeting": [contract.targeting.text for contract in contracts],
        "priority": [contract.priority for contract in contracts],
        "goal_impressions": ledger.goal,
        "target_cpm": _finite(ledger.target),
        "delivered_impressions": ledger.delivered_before,
        "delivered_cpm": _mean(ledger.spend, ledger.priced),
        "delivery_source": [ledger.source] * len(contracts),
        "last_day_impressions": _finite(ledger.last_day),
        "last_day_cpm": _finite(ledger.last_day_cpm),
        "status": [verdict.status for verdict in verdicts],
        "reason": [verdict.reason for verdict in verdicts],
    }


def lists(offsets: Ints, values: Floats) -> pa.ListArray:
    """A column of arrays from a flat ragged one."""
    return pa.ListArray.from_arrays(pa.array(offsets, pa.int32()), pa.array(values, pa.float64()))


def texts(names: Sequence[str], index: Ints) -> pa.Array:
    """The column ``names[index]``."""
    return pa.array(names, pa.string()).take(index)


def _finite(values: Floats) -> pa.Array:
    return pa.array(values, pa.float64(), mask=~np.isfinite(values))


def _mean(total: Floats, weight: Floats) -> pa.Array:
    return _finite(ratio(total, weight, np.nan))

"""The rows of ``landscapes``, ``allocations`` and ``plans``."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from repbid.arrays import Floats, Ints, ratio, sum_by
from repbid.model.contract import Contract
from repbid.model.inputs import PublisherInputs
from repbid.planning.day import Day
from repbid.planning.outlook import forecast_outlook
from repbid.planning.pace_line import pace_line
from repbid.planning.reasons import UNSOLD, Verdict, explain, outcome
from repbid.planning.records import asked_columns
from repbid.planning.to_date import DeliveryToDate
from repbid.planning.uncertainty import FINISHED
from repbid.tables.planned import ALLOCATIONS, LANDSCAPES, MINUTES, PLANS

_DIAGNOSTICS = ("lognormal_mu", "lognormal_sigma", "lognormal_ks", "censored_share")


def landscape_rows(day: Day) -> pa.Table:
    """A row for each segment and one for ``*``; none for a publisher without traffic."""
    forecast = day.forecast
    fitted = forecast.fitted
    if fitted is None:
        return LANDSCAPES.body.empty_table()

    def column(name: str) -> np.ndarray:
        return np.append(getattr(fitted, name), getattr(fitted.overall, name))[forecast.fitted_row]

    # Segments that only the user's forecast names have no sample: all of their landscape is borrowed.
    unlogged = np.append(forecast.fitted_row[:-1] < 0, False)
    return LANDSCAPES.rows(
        publisher=pa.repeat(day.inputs.publisher, len(forecast.segments)),
        segment=forecast.segments,
        supply=sum_by(day.segment, day.problem.supply, len(forecast.segments)),
        forecast_supply=forecast.whole_day,
        observed_auctions=np.where(unlogged, 0, column("observed_auctions")),
        **_distributions(forecast.prices, forecast.probability),
        mean_cpm=forecast.probability @ forecast.prices,
        no_bid_share=forecast.probability @ (forecast.prices == 0),
        borrowed_share=np.where(unlogged, 1, column("borrowed_share")),
        assumed=unlogged | column("assumed"),
        **{name: _finite(column(name)) for name in _DIAGNOSTICS},
    )


def period_landscapes(day: Day) -> pa.Table:
    """The supply and prices that each row of the problem was solved on, in the columns of ``landscapes``."""
    problem = day.problem
    return pa.table(
        {
            "segment": problem.segments,
            "minutes": pa.array(problem.minutes, MINUTES.type),
            "supply": problem.supply,
            **_distributions(problem.prices, problem.landscapes),
        }
    )


def allocation_rows(day: Day) -> pa.Table:
    """A row for each eligible pair of a segment with supply and a contract with demand, in each period."""
    plan, problem, pairs = day.plan, day.problem, len(day.plan.cap)
    return ALLOCATIONS.rows(
        publisher=pa.repeat(day.inputs.publisher, pairs),
        segment=texts(problem.segments, plan.pair_segment),
        contract_id=texts([contract.contract_id for contract in problem.contracts], plan.pair_contract),
        objective=pa.repeat(problem.objective, pairs),
        alpha=plan.alpha[plan.pair_contract],
        slope=plan.slope[plan.pair_contract],
        cap=plan.cap,
        expected_impressions=plan.pair_impressions,
        expected_cpm=_mean(plan.pair_spend, plan.pair_impressions),
        minutes=pa.array(problem.minutes, MINUTES.type).take(plan.pair_segment),
    )


def plan_rows(day: Day) -> pa.Table:
    """A row for each contract in flight."""
    flights, plan, outlook = day.flights, day.plan, forecast_outlook(day)
    contracts, to_date = flights.live, flights.to_date
    paused = np.array([contract.status == "paused" for contract in contracts], bool)
    verdicts = explain(day, outlook)
    ended = np.array([verdict.status == "ended" for verdict in verdicts], bool)
    unmet = np.where(paused, to_date.owed, outlook.shortfall)
    return PLANS.rows(
        **_accounts(day.inputs, contracts, to_date, verdicts, np.maximum(unmet, outlook.likely_miss)),
        **asked_columns(day.inputs, day.forecast, contracts, day.forecast_wins, day.daily_caps),
        demand=day.demand,
        expected_impressions=day.expected,
        shortfall=day.demand - day.expected,
        overbid=day.overbid,
        flight_shortfall=unmet,
        day_target_cpm=_finite(day.day_target),
        effective_target_cpm=_finite(day.effective_target),
        expected_cpm=_mean(plan.spend, plan.delivered),
        # A win that delivers nothing still gives up its auction.
        expected_spend=plan.spend / (day.overbid * day.win_ratio) / 1000,
        market_cpm=_finite(_market_price(day)),
        distance=_finite(plan.distance),
        finish_chance=_finite(np.where(ended, _finished(to_date), outlook.chance)),
        final_cpm=_finite(outlook.final_price),
        even_line_impressions=_finite(_line_now(day)),
        win_ratio=day.win_ratio,
    )


def closing_rows(inputs: PublisherInputs, contracts: Sequence[Contract], to_date: DeliveryToDate) -> pa.Table:
    """The rows of ``plans`` that record how flights ended. They plan nothing."""
    verdicts = [outcome(contract, to_date, j) for j, contract in enumerate(contracts)]
    sold = np.array([verdict.status not in UNSOLD for verdict in verdicts], bool)
    has_goal = sold & np.array([contract.share is None for contract in contracts], bool)
    unmet, nothing = to_date.owed * has_goal, np.zeros(len(contracts))
    return PLANS.rows(
        **_accounts(inputs, contracts, to_date, verdicts, unmet),
        **dict.fromkeys(("demand", "expected_impressions", "shortfall", "expected_spend"), nothing),
        flight_shortfall=unmet,
        finish_chance=_finite(np.where(has_goal, _finished(to_date), np.nan)),
        final_cpm=_mean(to_date.spend, to_date.priced),
        even_line_impressions=_finite(np.where(has_goal, to_date.goal, np.nan)),
    )


def _accounts(
    inputs: PublisherInputs,
    contracts: Sequence[Contract],
    to_date: DeliveryToDate,
    verdicts: Sequence[Verdict],
    unmet: Floats,
) -> dict[str, object]:
    """The columns of ``plans`` that hold a contract's terms, its delivery so far and its verdict."""
    rate = np.array([np.nan if c.rate_cpm is None else c.rate_cpm for c in contracts], float)
    return {
        "publisher": [inputs.publisher] * len(contracts),
        "contract_id": [contract.contract_id for contract in contracts],
        "start_date": [contract.start_date for contract in contracts],
        "end_date": [contract.end_date for contract in contracts],
        "targeting": [contract.targeting.text for contract in contracts],
        "priority": [contract.priority for contract in contracts],
        "pacing": [contract.pacing for contract in contracts],
        "share": [contract.share for contract in contracts],
        "as_of": [inputs.as_of] * len(contracts),
        "goal_impressions": to_date.goal,
        "target_cpm": _finite(to_date.target),
        "delivered_impressions": to_date.delivered_before,
        "today_impressions": to_date.today,
        "delivered_cpm": _mean(to_date.spend, to_date.priced),
        "delivery_source": [to_date.source] * len(contracts),
        "last_day_impressions": _finite(to_date.last_day),
        "last_day_cpm": _finite(to_date.last_day_cpm),
        "rate_cpm": _finite(rate),
        "revenue_at_risk": _finite(rate * unmet / 1000),
        "status": [verdict.status for verdict in verdicts],
        "reason": [verdict.reason for verdict in verdicts],
    }


def _finished(to_date: DeliveryToDate) -> Floats:
    return (to_date.delivered >= FINISHED * to_date.goal).astype(float)


def _market_price(day: Day) -> Floats:
    """The mean price of each contract's supply in its open hours, or in all hours if it does not bid."""
    problem, eligible = day.problem, day.flights.eligible[:, day.flights.now]
    value = problem.supply * (problem.landscapes @ problem.prices)
    worth, size = (eligible.T @ sum_by(day.segment, x, eligible.shape[0]) for x in (value, problem.supply))
    any_hour = ratio(worth, size, np.nan)
    return ratio(problem.eligible.T @ value, problem.eligible.T @ problem.supply, any_hour)


def _line_now(day: Day) -> Floats:
    """Where each pace line stands. Within a day it follows the traffic or, with limited hours, the clock."""
    flights, (morning, by_clock, night) = day.flights, day.elapsed
    eligible = flights.eligible[:, flights.now].T
    left = ratio(eligible @ day.forecast.supply[:, 0], eligible @ day.forecast.whole_day, 1.0)
    passed = 1 - left.clip(max=1)
    by_traffic = np.array([day.inputs.as_of is not None and not c.timed for c in flights.live], bool)
    elapsed = np.where(by_traffic, morning + passed * (night - morning), by_clock)
    no_line = flights.live_shares | flights.open_ended[flights.now]
    return np.where(no_line, np.nan, flights.to_date.goal * pace_line(flights.live, elapsed))


def _distributions(prices: Floats, probability: Floats) -> dict[str, pa.ListArray]:
    row, price = np.nonzero(probability)
    offsets = np.searchsorted(row, np.arange(len(probability) + 1))
    return {
        "price_cpm": lists(offsets, prices[price]),
        "probability": lists(offsets, probability[row, price]),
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

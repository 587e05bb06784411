"""What a proposed contract would do to a publisher's book."""

from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
import pandas as pd

from repbid.arrays import ratio
from repbid.errors import InputError
from repbid.forecast import Forecast, fit_forecast
from repbid.model.contract import OPEN_END, Contract
from repbid.model.inputs import PublisherInputs
from repbid.model.targeting import unmatched
from repbid.planning.flights import Flights, read_flights
from repbid.planning.pools import pool_by_contracts
from repbid.planning.problem import DayProblem, explored_share
from repbid.planning.program import Program, few_periods
from repbid.settings import Settings
from repbid.solver import frontier
from repbid.words import count, cpm, some

#: Smaller changes in a price, as a fraction of it, or in a distance are not worth a row.
NOTICEABLE = 0.001
#: A proposal with no end is assessed for this many days.
OPEN_END_DAYS = 28


@dataclass(frozen=True, repr=False)
class WhatIf:
    """The forecast for a proposed contract's flight. docs/backfill.md lists the frames' columns."""

    fits: bool  #: It gets its whole goal, and takes no impression that another contract needs.
    shortfall: float  #: The part of its goal that it would miss, in impressions.
    expected_cpm: float
    effective_target_cpm: float  #: Above the target if that cannot be met; inf for no limit.
    spot_cost: float  #: The spot revenue that the publisher gives up for it, in currency.
    displaced: pd.DataFrame  #: The other contracts that it changes.
    frontier: pd.DataFrame  #: Spot revenue against its distance from a blind sample, as its target varies.
    summary: str

    def __repr__(self) -> str:
        return self.summary


def assess(inputs: PublisherInputs, day: date, settings: Settings, proposal: Contract) -> WhatIf:
    """Plan the proposal's flight with and without it, from what is known before ``day``.

    The proposal is taken to be active, whatever its status. One with an open end is assessed for four weeks.
    """
    _validate(inputs, day, proposal)
    proposal, notes = replace(proposal, status="active"), []
    takes_leftovers = proposal.end_date == OPEN_END and proposal.share is None
    if proposal.end_date == OPEN_END:
        proposal = replace(proposal, end_date=proposal.start_date + timedelta(OPEN_END_DAYS - 1))
        notes.append(f"It has no end, so these figures are for its first {OPEN_END_DAYS} days.")
    fuller = replace(inputs, contracts=(*inputs.contracts, proposal), as_of=None)
    forecast = fit_forecast(fuller, day, settings, until=proposal.end_date)
    if (proposal.end_date - day).days >= forecast.supply.shape[1]:
        raise InputError(
            f"The proposal's end_date, {proposal.end_date}, is past the {forecast.supply.shape[1]} days that "
            "are forecast. Propose the part of the flight that lies within them."
        )
    flights = read_flights(fuller, forecast, settings)
    place = [contract.contract_id for contract in flights.contracts].index(proposal.contract_id)
    proposal = flights.contracts[place]
    if not any(period.open[place] for period in flights.periods):
        raise InputError("The proposal's dayparts leave no time within its flight. Change one of them.")

    def with_goal(impressions: int) -> Flights:
        contracts = *inputs.contracts, replace(proposal, impressions=impressions, share=None)
        return read_flights(replace(fuller, contracts=contracts), forecast, settings)

    put_off = 0
    if takes_leftovers:
        # With no end to meet, it takes nothing that another contract needs.
        room = int(Program(flights, forecast, settings).room_for(place) + 1e-3)
        flights, put_off = with_goal(room), proposal.impressions - room
    # A proposal of nothing leaves the periods as they are, so that both plans cover the same auctions.
    _, before = _solve_window(with_goal(0), place, forecast, settings)
    problem, after = _solve_window(flights, place, forecast, settings)
    after.loc[proposal.contract_id, ["owed", "shortfall"]] += put_off
    own = after.loc[proposal.contract_id]
    displaced = _changes(before.drop(proposal.contract_id), after)
    cost = (after["spend"].sum() - before["spend"].sum()) / 1000
    notes += unmatched(proposal.targeting, forecast.known)
    return WhatIf(
        fits=not (own["shortfall"] or np.isnan(own["cpm"]) or displaced["impressions_lost"].any()),
        shortfall=float(own["shortfall"]),
        expected_cpm=float(own["cpm"]),
        effective_target_cpm=float(own["target_cpm"]),
        spot_cost=float(cost),
        displaced=displaced,
        frontier=_frontier(problem, place),
        summary=" ".join([*_sentences(proposal, own, displaced, cost), *notes]),
    )


def _validate(inputs: PublisherInputs, day: date, proposal: Contract) -> None:
    problems = []
    if any(contract.contract_id == proposal.contract_id for contract in inputs.contracts):
        problems.append(f"The proposal's contract_id, {proposal.contract_id!r}, is taken. Choose another.")
    if proposal.start_date < day:
        problems.append(
            f"The proposal's start_date, {proposal.start_date}, is before {day}. Move one of them."
        )
    if not inputs.cells.between(date.min, day).segments:
        problems.append(
            f"The proposal's publisher, {inputs.publisher!r}, has no recent logs. Check its spelling."
        )
    if problems:
        raise InputError(problems)


def _solve_window(
    flights: Flights, own: int, forecast: Forecast, settings: Settings
) -> tuple[DayProblem, pd.DataFrame]:
    """Solve the time in which contract ``own`` is open as one period, with each flight spread evenly.

    Returns that problem, and a row for each contract: its prices there, and its whole flight's shortfall.
    """
    window = [period for period in flights.periods if period.open[own]]
    shortfall = Program(flights, forecast, settings).fit().shortfall
    pools = pool_by_contracts(forecast, flights.eligible, few_periods(window, flights, forecast))
    inside = flights.period_supply[[period.open[own] for period in flights.periods]]
    problem = DayProblem(
        segments=("",) * len(pools.supply),
        contracts=flights.contracts,
        prices=pools.prices,
        landscapes=pools.landscapes,
        supply=pools.supply,
        eligible=pools.eligible,
        demand=(flights.demand - shortfall).clip(0) * ratio(inside.sum(axis=0), flights.supply),
        target=flights.target,
        priority=flights.priority,
        objective=settings.plan.objective,
        method=settings.plan.method,
        explore=explored_share(settings),
    )
    plan = problem.solve()
    columns = {
        "owed": flights.owed,
        "shortfall": shortfall * flights.win_ratio / flights.in_sight,
        "spend": plan.spend,
        "cpm": ratio(plan.spend, plan.delivered, np.nan),
        "target_cpm": plan.effective_target,
        "distance": plan.distance,
    }
    names = pd.Index([contract.contract_id for contract in flights.contracts], name="contract_id")
    return problem, pd.DataFrame(columns, names)


def _changes(before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    after = after.loc[before.index]
    lost = (after["shortfall"] - before["shortfall"]).round().clip(lower=0)
    changes = pd.DataFrame({"impressions_lost": lost})
    for name in ("target_cpm", "cpm", "distance"):
        changes[f"{name}_before"], changes[f"{name}_after"] = before[name], after[name]
    changes["target_raised"] = after["target_cpm"] > before["target_cpm"] * (1 + NOTICEABLE)
    moved = (after["distance"] - before["distance"]).abs() > NOTICEABLE
    changed = changes[(lost > 0) | changes["target_raised"] | moved]
    return changed.sort_values(["impressions_lost", "target_raised"], ascending=False).reset_index()


def _frontier(problem: DayProblem, own: int) -> pd.DataFrame:
    supply = problem.supply * (1 - problem.explore)
    arrays = problem.prices, problem.landscapes, supply, problem.eligible, problem.demand, problem.target
    points = frontier(*arrays, problem.objective, priority=problem.priority, contracts=[own])
    all_revenue = problem.supply @ problem.landscapes @ problem.prices
    columns = {
        "target_cpm": points.target[:, own],
        "expected_cpm": points.mean_price[:, own],
        "distance": points.distance[:, own],
        "spot_revenue": (all_revenue - points.spend.sum(axis=1)) / 1000,
        "other_targets_raised": points.lifted.sum(axis=1),
    }
    return pd.DataFrame(columns)[points.converged].reset_index(drop=True)


def _sentences(proposal: Contract, own: pd.Series, displaced: pd.DataFrame, cost: float) -> list[str]:
    goal, name = count(own["owed"]), proposal.contract_id
    if np.isnan(own["cpm"]):
        return [f"{name} does not fit: no traffic is left for it within its targeting."]
    losers = displaced[displaced["impressions_lost"] > 0]
    if own["shortfall"]:
        verdict = f"does not fit: it would miss {count(own['shortfall'])} of its {goal} impressions"
    elif len(losers):
        verdict = f"gets its {goal} impressions, but only at the cost of others"
    else:
        verdict = f"fits: it gets its {goal} impressions"
    sentences = [f"{name} {verdict}."]
    if len(losers):
        lost = count(losers["impressions_lost"].sum())
        sentences.append(f"It takes {lost} from {some(losers['contract_id'])}.")
    sentences.append(f"It pays {cpm(own['cpm'])} CPM, and spot revenue falls by {cost:,.2f}.")
    if proposal.rate_cpm is not None:
        revenue = proposal.rate_cpm * (own["owed"] - own["shortfall"]) / 1000
        sentences.append(f"At its rate it earns {revenue:,.2f}.")
    if proposal.target_cpm is not None and own["target_cpm"] > proposal.target_cpm * (1 + NOTICEABLE):
        sentences.append(f"Its target of {cpm(proposal.target_cpm)} CPM cannot be met.")
    if raised := displaced["contract_id"][displaced["target_raised"]].tolist():
        sentences.append(f"It raises the target of {some(raised)}.")
    return sentences

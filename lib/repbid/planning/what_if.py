"""What a proposed contract would do to a publisher's book."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from repbid.arrays import Floats, ratio
from repbid.errors import InputError
from repbid.forecast.publisher import Forecast, read_market
from repbid.model.contract import Contract
from repbid.model.inputs import PublisherInputs, flight_days
from repbid.model.targeting import eligibility, unmatched
from repbid.planning.pacing import pace_flights
from repbid.planning.problem import DayProblem, explored_share, priorities, targets
from repbid.settings import Settings
from repbid.solver import frontier
from repbid.words import count, cpm, some

#: Smaller changes in a price, as a fraction of it, or in a distance are not worth a row.
NOTICEABLE = 0.001


@dataclass(frozen=True, repr=False)
class WhatIf:
    """The forecast for a proposed contract's flight. docs/backfill.md lists the frames' columns."""

    fits: bool  #: It gets its whole goal, and takes no impression that another contract needs.
    shortfall: float  #: The part of its goal that it would miss, in impressions.
    expected_cpm: float
    effective_target_cpm: float  #: Above the target if that cannot be met; inf for no limit.
    spot_cost: float  #: The spot revenue that the publisher gives up for it, in currency.
    displaced: pd.DataFrame  #: The other contracts that it changes.
    frontier: pd.DataFrame  #: Spot revenue against its distance from the market's mix, as its target varies.
    summary: str

    def __repr__(self) -> str:
        return self.summary


def assess(book: PublisherInputs, day: date, settings: Settings, proposal: Contract) -> WhatIf:
    """Plan the proposal's flight with and without it, from what is known before ``day``."""
    _validate(book, day, proposal)
    fuller = replace(book, contracts=(*book.contracts, proposal))
    market = read_market(fuller, day, settings, until=proposal.end_date)
    if (proposal.end_date - day).days >= market.supply.shape[1]:
        raise InputError(
            f"The proposal's end_date, {proposal.end_date}, is past the {market.supply.shape[1]} days that "
            "are forecast. Propose the part of the flight that lies within them."
        )
    _, before = _outlook(book, day, settings, market, proposal)
    problem, after = _outlook(fuller, day, settings, market, proposal)
    own = after.loc[proposal.contract_id]
    displaced = _changes(before, after)
    cost = (after["spend"].sum() - before["spend"].sum()) / 1000
    return WhatIf(
        fits=not (own["shortfall"] or displaced["impressions_lost"].any()),
        shortfall=float(own["shortfall"]),
        expected_cpm=float(own["cpm"]),
        effective_target_cpm=float(own["target_cpm"]),
        spot_cost=float(cost),
        displaced=displaced,
        frontier=_frontier(problem, problem.contracts.index(proposal)),
        summary=" ".join(
            [*_sentences(proposal, own, displaced, cost), *unmatched(proposal.targeting, market.known)]
        ),
    )


def _validate(book: PublisherInputs, day: date, proposal: Contract) -> None:
    problems = []
    if any(contract.contract_id == proposal.contract_id for contract in book.contracts):
        problems.append(f"The proposal's contract_id, {proposal.contract_id!r}, is taken. Choose another.")
    if proposal.start_date < day:
        problems.append(
            f"The proposal's start_date, {proposal.start_date}, is before {day}. Move one of them."
        )
    if not book.cells.between(date.min, day).segments:
        problems.append(
            f"The proposal's publisher, {book.publisher!r}, has no recent logs. Check its spelling."
        )
    if problems:
        raise InputError(problems)


def _outlook(
    book: PublisherInputs, day: date, settings: Settings, market: Forecast, window: Contract
) -> tuple[DayProblem, pd.DataFrame]:
    """Whole flights' shortfalls, and the days of ``window`` solved as one, each flight spread evenly."""
    pace = pace_flights(book, day, settings, market)
    contracts = pace.contracts + pace.later
    eligible = eligibility([contract.targeting for contract in contracts], market.known)
    eligible.resize(len(market.segments), len(contracts))
    days = np.arange(market.supply.shape[1])
    first, after = flight_days(contracts, day)
    flying = (days >= first[:, None]) & (days < after[:, None])
    inside = (days >= (window.start_date - day).days) & (days <= (window.end_date - day).days)
    daily = (eligible.T @ market.supply) * flying
    in_sight = ratio(flying.sum(axis=1), after - first.clip(0))
    owed = np.append(pace.ledger.owed, [contract.impressions for contract in pace.later])
    part = in_sight * ratio(daily[:, inside].sum(axis=1), daily.sum(axis=1))
    problem = DayProblem(
        segments=market.segments,
        contracts=contracts,
        prices=market.prices,
        landscapes=market.probability,
        supply=market.supply[:, inside].sum(axis=1),
        eligible=eligible,
        demand=(owed - pace.flight_shortfall).clip(0) * part,
        target=np.append(pace.ledger.day_target, targets(pace.later)),
        priority=priorities(contracts),
        objective=settings.plan.objective,
        method=settings.plan.method,
        explore=explored_share(settings),
    )
    plan = problem.solve()
    columns = {
        "shortfall": pace.flight_shortfall,
        "spend": plan.spend,
        "cpm": ratio(plan.spend, plan.delivered, np.nan),
        "target_cpm": plan.effective_target,
        "distance": plan.distance,
    }
    return problem, pd.DataFrame(columns, pd.Index([c.contract_id for c in contracts], name="contract_id"))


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
    supply: Floats = problem.supply * (1 - problem.explore)
    arrays = problem.prices, problem.landscapes, supply, problem.eligible, problem.demand, problem.target
    points = frontier(*arrays, problem.objective, priority=problem.priority, contracts=[own])
    market = problem.supply @ problem.landscapes @ problem.prices
    columns = {
        "target_cpm": points.target[:, own],
        "expected_cpm": points.mean_price[:, own],
        "distance": points.distance[:, own],
        "spot_revenue": (market - points.spend.sum(axis=1)) / 1000,
        "other_targets_raised": points.lifted.sum(axis=1),
    }
    return pd.DataFrame(columns)[points.converged].reset_index(drop=True)


def _sentences(proposal: Contract, own: pd.Series, displaced: pd.DataFrame, cost: float) -> list[str]:
    goal, name = count(proposal.impressions), proposal.contract_id
    if np.isnan(own["cpm"]):
        return [f"{name} does not fit: no traffic is left for it within its targeting."]
    losers = displaced[displaced["impressions_lost"] > 0]
    if own["shortfall"]:
        sentences = [
            f"{name} does not fit: it would miss {count(own['shortfall'])} of its {goal} impressions."
        ]
    elif len(losers):
        sentences = [f"{name} gets its {goal} impressions, but only at the cost of others."]
    else:
        sentences = [f"{name} fits: it gets its {goal} impressions."]
    if len(losers):
        sentences.append(
            f"It takes {count(losers['impressions_lost'].sum())} from {some(losers['contract_id'])}."
        )
    sentences.append(f"It pays {cpm(own['cpm'])} CPM, and spot revenue falls by {cost:,.2f}.")
    if proposal.target_cpm is not None and own["target_cpm"] > proposal.target_cpm * (1 + NOTICEABLE):
        sentences.append(f"Its target of {cpm(proposal.target_cpm)} CPM cannot be met.")
    if displaced["target_raised"].any():
        sentences.append(
            f"It raises the target of {some(displaced['contract_id'][displaced['target_raised']])}."
        )
    return sentences

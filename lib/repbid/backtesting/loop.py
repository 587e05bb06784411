"""The closed loop: plan, serve the auctions until the next plan, report the wins as delivery, and go on."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from repbid.backtesting.auctions import MOST_DRAWS, draw_auctions, stream
from repbid.backtesting.hindsight import best_in_hindsight
from repbid.backtesting.method import Method
from repbid.backtesting.result import Backtest
from repbid.backtesting.scenario import Scenario
from repbid.backtesting.timetable import Timetable, logs_so_far
from repbid.errors import InputError, PlanError
from repbid.forecast import fit_forecast
from repbid.model.contract import Delivery
from repbid.model.inputs import PublisherInputs
from repbid.model.targeting import unmatched
from repbid.planning.to_date import delivery_to_date
from repbid.progress import log
from repbid.settings import Settings
from repbid.words import some

METHODS = ("repbid", "contracts_first", "fixed_bid", "paper", "high_water_mark", "hindsight")


def backtest_publishers(
    publishers: Iterable[PublisherInputs],
    start: date,
    end: date,
    settings: Settings,
    seed: int = 0,
    *,
    timetable: Timetable | None = None,
    methods: Sequence[str] = METHODS,
    lost_wins: Mapping[str, float] | None = None,
    most_draws: int = MOST_DRAWS,
) -> Backtest:
    """Replay the days from ``start`` to ``end``, both included, under each of ``methods``.

    Delivery before ``start`` is the real one. From then on each method sees only its own wins.
    ``lost_wins`` gives, by contract id, the part of its wins that never become impressions.
    """
    if end < start:
        raise InputError(f"The backtest ends on {end}, before its start on {start}. Swap the dates.")
    if not methods or not set(methods) <= set(METHODS):
        raise InputError(f"methods is {list(methods)}. Choose from {', '.join(METHODS)}.")
    timetable = timetable or Timetable()
    results: list[Backtest] = []
    warnings: list[str] = []
    for inputs in publishers:
        overlapping = (c for c in inputs.contracts if c.start_date <= end and c.end_date >= start)
        contracts = tuple(sorted(overlapping, key=lambda contract: contract.contract_id))
        if not any(contract.active for contract in contracts):
            continue
        log.info(f"Replaying publisher {inputs.publisher}")
        scenario = Scenario(inputs.publisher, contracts, start, end, inputs.cells, settings.timezone)
        notes = [
            f"{contract.contract_id}: {note}"
            for contract in contracts
            if contract.active
            for note in unmatched(contract.targeting, inputs.cells.segments)
        ]
        if idle := [contract.contract_id for contract in contracts if not contract.active]:
            notes.append(f"Contracts that are not active now take nothing on any day: {some(idle)}.")
        opening = replace(inputs, delivery=_open_accounts(inputs, scenario, settings, notes))
        lost = np.array([(lost_wins or {}).get(contract.contract_id, 0.0) for contract in contracts])
        replayed = [
            Method(name, opening, scenario, settings, timetable, lost, seed, notes)
            for name in dict.fromkeys(methods)
            if name != "hindsight"
        ]
        _replay(inputs, scenario, replayed, settings, timetable, seed, most_draws, notes)
        scores = {method.name: method.score for method in replayed}
        if "hindsight" in methods:
            try:
                scores["hindsight"] = best_in_hindsight(scenario, settings.plan)
            except PlanError as error:
                notes.append(f"The best plan in hindsight is left out. {error}")
        kept = [scores[name] for name in dict.fromkeys(methods) if name in scores]
        results += [Backtest(s.contracts(), s.publisher(), s.days(), [], s.plans()) for s in kept]
        warnings += [f"Publisher {inputs.publisher}: {note}" for note in notes]
    if warnings and not results:
        raise PlanError("\n".join(warnings))
    if not results:
        raise InputError(
            f"No contract is in flight from {start} to {end} and active now. Choose other days, or "
            "set the status of the contracts to replay to active."
        )
    return replace(Backtest.join(results), warnings=warnings)


def _replay(
    inputs: PublisherInputs,
    scenario: Scenario,
    methods: Sequence[Method],
    settings: Settings,
    timetable: Timetable,
    seed: int,
    most_draws: int,
    warnings: list[str],
) -> None:
    """Take all methods through the days together, so that they share each day's auctions and forecast."""
    for offset, day in enumerate(scenario.days):
        rng = stream(seed, day, inputs.publisher, "")
        auctions = draw_auctions(inputs.cells, day, settings, rng, most_draws)
        scenario.add_day(auctions)
        if not methods or not scenario.in_flight[scenario.active, offset].any():
            continue
        if len(auctions.weight) == 0:
            warnings.append(f"The logs have no auctions on {day}, so no method delivers then.")
        past = inputs.cells.between(date.min, day)
        forecast = fit_forecast(replace(inputs, cells=past), day, settings)
        for method in methods:
            method.start_day(offset, auctions, forecast)
        for run in timetable.runs(day, settings.timezone):
            logs = logs_so_far(past, auctions, day, run.logs_until)
            for method in methods:
                # No earlier plan can bridge the delay on the first day, so its plan is ready at midnight.
                if offset or run.logs_until > method.now:
                    method.serve_until(run.time)
                method.plan(run, logs)
        for method in methods:
            method.end_day()


def _open_accounts(
    inputs: PublisherInputs, scenario: Scenario, settings: Settings, warnings: list[str]
) -> tuple[Delivery, ...]:
    """Enter the delivery that the daily job would find on the first day, and return it as rows."""
    day, eve = scenario.days[0], scenario.days[0] - timedelta(1)
    begun = [j for j, contract in enumerate(scenario.contracts) if contract.start_date < day]
    if not begun:
        return ()
    contracts = [scenario.contracts[j] for j in begun]
    to_date = delivery_to_date(inputs, contracts, fit_forecast(inputs, day, settings), settings)
    scenario.delivered[begun], scenario.priced[begun] = to_date.delivered, to_date.priced
    scenario.spend[begun] = to_date.spend
    warnings += [f"Before {day}: {warning}" for warning in to_date.warnings]
    rows = []
    for j, contract in zip(begun, contracts, strict=True):
        key = inputs.publisher, contract.contract_id, eve
        rows.append(Delivery(*key, scenario.priced[j], scenario.spend[j] / 1000))
        rows.append(Delivery(*key, scenario.delivered[j] - scenario.priced[j]))
    return tuple(rows)

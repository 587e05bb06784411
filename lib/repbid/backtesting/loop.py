"""The closed loop: plan a day, replay it, count the wins as delivery, and go on."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
import pandas as pd

from repbid.backtesting.auctions import MOST_DRAWS, Auctions, Wins, draw_auctions, serve, stream
from repbid.backtesting.baselines import BASELINES
from repbid.backtesting.hindsight import best_in_hindsight
from repbid.backtesting.score import Field, Score
from repbid.backtesting.stored import serve_tables
from repbid.errors import InputError, PlanError
from repbid.forecast.publisher import Forecast, read_market
from repbid.model.contract import Delivery
from repbid.model.targeting import eligibility, unmatched
from repbid.planning import PublisherInputs, plan_publisher
from repbid.planning.day import bare_problem, daily_caps
from repbid.planning.pacing import pace_flights
from repbid.progress import log
from repbid.serving.plan import ServingPlan
from repbid.settings import Settings
from repbid.tables.table import stamped

METHODS = ("repbid", "contracts_first", "fixed_bid", "paper", "high_water_mark", "hindsight")
#: What the summary counts: this part of what is due, this multiple of the target, this part of the days.
FILLED, ON_TARGET, ON_PACE = 0.99, 1.02, 0.8


@dataclass(frozen=True)
class Backtest:
    """Each frame has a row for each method, with the columns that docs/backtest.md lists."""

    contracts: pd.DataFrame
    publishers: pd.DataFrame
    days: pd.DataFrame
    warnings: list[str]

    def summary(self) -> pd.DataFrame:
        """A row for each method. The first four columns are shares of the contracts."""
        rows = self.contracts
        table = pd.DataFrame(
            {
                "filled": rows["delivered"] >= FILLED * rows["due"],
                "past_goal": rows["delivered"] > rows["goal"],
                "on_target": ~(rows["mean_cpm"] > ON_TARGET * rows["target_cpm"]),
                "on_pace": rows["on_pace"] >= ON_PACE,
                "delivery": rows["delivery"].clip(upper=1),
                "distance": rows["distance"],
            }
        )
        totals = self.publishers.groupby("method", sort=False).sum(numeric_only=True)
        kept = totals["spot_revenue"] / totals["market_revenue"]
        return table.groupby(rows["method"], sort=False).mean().assign(spot_kept=kept)


def backtest_books(
    books: Iterable[PublisherInputs],
    start: date,
    end: date,
    settings: Settings,
    seed: int = 0,
    *,
    methods: Sequence[str] = METHODS,
    most_draws: int = MOST_DRAWS,
) -> Backtest:
    """Replay the days from ``start`` to ``end``, both included, under each of ``methods``.

    Delivery before ``start`` is the real one. From then on each method sees only its own wins.
    """
    if end < start:
        raise InputError(f"The backtest ends on {end}, before its start on {start}. Swap the dates.")
    if not methods or not set(methods) <= set(METHODS):
        raise InputError(f"methods is {list(methods)}. Choose from {', '.join(METHODS)}.")
    scores: list[Score] = []
    warnings: list[str] = []
    for book in books:
        contracts = sorted(
            (c for c in book.contracts if c.start_date <= end and c.end_date >= start),
            key=lambda contract: contract.contract_id,
        )
        if contracts:
            log.info(f"Replaying publisher {book.publisher}")
            run = _Run(book, Field(book.publisher, tuple(contracts), start, end, book.cells), settings, seed)
            scores += run.replay(list(dict.fromkeys(methods)), most_draws)
            warnings += [f"Publisher {book.publisher}: {warning}" for warning in run.warnings]
    if warnings and not scores:
        raise PlanError("\n".join(warnings))
    if not scores:
        raise InputError(f"No contract is in flight from {start} to {end}. Choose other days.")
    contracts_frame, publishers, days = (
        pd.concat(map(rows, scores), ignore_index=True)
        for rows in (Score.contracts, Score.publisher, Score.days)
    )
    return Backtest(contracts_frame, publishers, days, warnings)


class _Run:
    """One publisher's backtest."""

    def __init__(self, book: PublisherInputs, field: Field, settings: Settings, seed: int) -> None:
        self.book, self.field, self.settings, self.seed = book, field, settings, seed
        self.warnings = [
            f"{contract.contract_id}: {note}"
            for contract in field.contracts
            for note in unmatched(contract.targeting, book.cells.segments)
        ]

    def replay(self, methods: list[str], most_draws: int) -> list[Score]:
        field, settings = self.field, self.settings
        scores = {method: Score(method, field) for method in methods if method != "hindsight"}
        market = read_market(self.book, field.days[0], settings)
        opening = self._open_accounts(market)
        delivery = {method: list(opening) for method in scores}
        for offset, day in enumerate(field.days):
            auctions = draw_auctions(self.book.cells, day, settings.landscape, self._rng(day, ""), most_draws)
            field.add_day(auctions)
            live = np.flatnonzero(field.live[:, offset]).tolist()
            if len(live) == 0:
                continue
            if len(auctions.weight) == 0:
                self.warnings.append(f"The logs have no auctions on {day}, so no method delivers then.")
            if offset and scores:
                market = read_market(self.book, day, settings)
            for method, score in scores.items():
                book = replace(self.book, delivery=tuple(delivery[method]))
                try:
                    score.add(offset, self._serve(method, book, day, market, auctions, live))
                except PlanError as error:
                    score.unplanned_days += 1
                    self.warnings.append(f"{method} has no plan for {day} and delivers nothing then. {error}")
                delivery[method] += [
                    self._delivery(j, day, score.impressions[j, offset], score.spend[j, offset]) for j in live
                ]
        if "hindsight" in methods:
            try:
                scores["hindsight"] = best_in_hindsight(field, settings.plan)
            except PlanError as error:
                self.warnings.append(f"The best plan in hindsight is left out. {error}")
        return [scores[method] for method in methods if method in scores]

    def _open_accounts(self, market: Forecast) -> list[Delivery]:
        """Take over the delivery that the daily job would find on the first day."""
        field, eve = self.field, self.field.days[0] - timedelta(1)
        ledger = pace_flights(self.book, field.days[0], self.settings, market).ledger
        live = field.live[:, 0]
        field.delivered[live], field.priced[live], field.spend[live] = (
            ledger.delivered,
            ledger.priced,
            ledger.spend,
        )
        rows = []
        for j in np.flatnonzero(field.first < 0).tolist():
            rows.append(self._delivery(j, eve, field.priced[j], field.spend[j] / 1000))
            rows.append(self._delivery(j, eve, field.delivered[j] - field.priced[j], None))
        if rows:
            self.warnings += [f"Before {field.days[0]}: {warning}" for warning in ledger.warnings]
        return rows

    def _serve(
        self,
        method: str,
        book: PublisherInputs,
        day: date,
        market: Forecast,
        auctions: Auctions,
        live: list[int],
    ) -> Wins:
        settings, rng = self.settings, self._rng(day, method)
        contracts = [self.field.contracts[j] for j in live]
        if method in BASELINES:
            pace = pace_flights(book, day, settings, market)
            bare = bare_problem(market, pace, settings)
            problem = replace(bare, demand=pace.wish, supply=bare.supply * (1 - settings.plan.margin))
            eligible = eligibility([contract.targeting for contract in contracts], auctions.segments)
            caps = daily_caps(pace.wish, pace, settings.plan).astype(float)
            return serve(auctions, BASELINES[method](problem, eligible, rng), caps)
        if method == "paper":
            plan = settings.plan.model_copy(update={"method": "scale_targets"})
            settings = settings.model_copy(update={"plan": plan})
        rows = plan_publisher(book, day, settings, market=market).bid_tables
        return serve_tables(
            auctions,
            ServingPlan(stamped(rows, day)),
            day,
            [contract.contract_id for contract in contracts],
            rng,
        )

    def _delivery(self, j: int, day: date, impressions: float, spend: float | None) -> Delivery:
        return Delivery(self.book.publisher, self.field.contracts[j].contract_id, day, impressions, spend)

    def _rng(self, day: date, purpose: str) -> np.random.Generator:
        return stream(self.seed, day, self.book.publisher, purpose)

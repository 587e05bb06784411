"""Keeps one method's results for one publisher, and turns them into the backtest's rows."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa

from repbid.arrays import Floats, ratio
from repbid.backtesting.auctions import LoggedAuctions
from repbid.backtesting.scenario import Scenario
from repbid.backtesting.serve import Wins
from repbid.model.schedule import day_window

#: A contract is on pace on a day that it ends within this part of its goal from the even line.
PACE_BAND = 0.12
#: The statuses by which a plan says that a contract may miss its goal.
WARNINGS = ("at_risk", "short", "no_supply")
#: The columns of ``plans`` that are kept from every run.
_OUTLOOK = {
    "contract_id": object,
    "status": object,
    "delivered_impressions": float,
    "demand": float,
    "finish_chance": float,
    "final_cpm": float,
}


class Score:
    """One method's wins. Spend is in currency."""

    def __init__(self, method: str, scenario: Scenario) -> None:
        self.method, self.scenario = method, scenario
        self.impressions, self.spend = np.zeros((2, *scenario.in_flight.shape))
        self.by_price = np.zeros(scenario.eligible_by_price.shape)
        self.by_hour = np.zeros(scenario.eligible_by_hour.shape)
        #: The local hour, with its fraction, of each contract's last win on its last day; 0 if it had none.
        self.last_win = np.full(len(scenario.contracts), np.nan)
        self.unplanned_days = 0
        self._outlooks: list[tuple[object, ...]] = []

    def add_wins(self, offset: int, wins: Wins, auctions: LoggedAuctions) -> None:
        """Record the wins of day ``offset``."""
        scenario = self.scenario
        self.impressions[:, offset], self.spend[:, offset] = wins.totals(len(scenario.contracts))
        np.add.at(self.by_price, (wins.contract, scenario.bin(wins.price)), wins.impressions)
        np.add.at(self.by_hour, (wins.contract, auctions.hour[wins.draw]), wins.impressions)
        for j, contract in enumerate(scenario.contracts):
            if contract.end_date == scenario.days[offset] and contract.active:
                self.last_win[j] = 0
                for time in auctions.time[wins.draw[wins.contract == j][-1:]]:
                    clock = datetime.fromtimestamp(time, ZoneInfo(scenario.zone))
                    self.last_win[j] = clock.hour + clock.minute / 60

    def add_plan(self, offset: int, time: float, plans: pa.Table) -> None:
        """Record what a run, at the epoch second ``time``, said of the flights that had yet to end."""
        scenario = self.scenario
        hours_left = {}
        for contract in scenario.contracts:
            if contract.end_date > scenario.days[-1]:
                hours_left[contract.contract_id] = np.nan
            elif contract.end_date >= scenario.days[offset]:
                end = contract.end_time or day_window(contract.end_date, scenario.zone).end
                hours_left[contract.contract_id] = (end.timestamp() - time) / 3600
        for row in plans.select(list(_OUTLOOK)).to_pylist():
            left = hours_left.get(row["contract_id"], 0)
            if left > 0 or np.isnan(left):
                self._outlooks.append((*row.values(), time, left))

    def plans(self) -> pd.DataFrame:
        """A row for each run and contract in flight."""
        types = {**_OUTLOOK, "planned_at": float, "hours_left": float}
        rows = pd.DataFrame(self._outlooks, columns=list(types)).astype(types)
        rows["planned_at"] = pd.to_datetime(rows["planned_at"], unit="s", utc=True)
        return self._frame(**rows)

    def days(self) -> pd.DataFrame:
        """A row for each contract and day of its flight."""
        scenario, in_flight = self.scenario, self.scenario.in_flight
        contract, offset = np.nonzero(in_flight)
        return self._frame(
            contract_id=[scenario.contracts[j].contract_id for j in contract],
            day=[scenario.days[k] for k in offset],
            impressions=self.impressions[in_flight],
            spend=self.spend[in_flight],
            delivered=self._running_total()[in_flight],
            even_line=scenario.even_line()[in_flight],
        )

    def contracts(self) -> pd.DataFrame:
        """A row for each contract."""
        scenario, running, line = self.scenario, self._running_total(), self.scenario.even_line()
        ids = [contract.contract_id for contract in scenario.contracts]
        price_gap = _shares(self.by_price).cumsum(axis=1) - _shares(scenario.eligible_by_price).cumsum(axis=1)
        plans = self.plans()
        warned = plans[plans["status"].isin(WARNINGS)].groupby("contract_id")["hours_left"].max().reindex(ids)
        # 0 for a flight that ran to its end without a warning; NaN where there is nothing to judge.
        judged = scenario.complete & scenario.active & bool(self._outlooks)
        return self._frame(
            contract_id=ids,
            complete=scenario.complete,
            goal=scenario.goal,
            due=line[:, -1],
            delivered=running[:, -1],
            delivery=_over(running[:, -1], line[:, -1]),
            on_pace=self._on_pace(running, line),
            target_cpm=scenario.target,
            mean_cpm=_over(
                scenario.spend + 1000 * self.spend.sum(axis=1), scenario.priced + self.impressions.sum(axis=1)
            ),
            market_cpm=_over(scenario.eligible_value, scenario.eligible_by_day.sum(axis=1)),
            distance=abs(price_gap).max(axis=1),
            status=[contract.status for contract in scenario.contracts],
            uneven_hours=abs(_shares(self.by_hour) - _shares(scenario.eligible_by_hour)).sum(axis=1) / 2,
            last_win_hour=self.last_win,
            notice_hours=np.where(judged, warned.fillna(0), np.nan),
            flight_hours=[self._flight_hours(j) for j in range(len(ids))],
        )

    def publisher(self) -> pd.DataFrame:
        """One row."""
        scenario = self.scenario
        market = sum(traffic.revenue for traffic in scenario.traffic)
        due = scenario.even_line()[:, -1] * scenario.active
        spot, met = max(market - self.spend.sum(), 0.0), np.minimum(self._running_total()[:, -1], due)
        return self._frame(
            auctions=[scenario.volume.sum()],
            impressions=[self.impressions.sum()],
            delivery=[met.sum() / due.sum() if due.any() else np.nan],
            market_revenue=[market],
            spot_revenue=[spot],
            spot_kept=[spot / market if market else np.nan],
            unplanned_days=[self.unplanned_days],
        )

    def _frame(self, **columns: object) -> pd.DataFrame:
        return pd.DataFrame({"method": self.method, "publisher": self.scenario.publisher, **columns})

    def _running_total(self) -> Floats:
        return (self.scenario.delivered[:, None] + self.impressions.cumsum(axis=1)).round(6)

    def _on_pace(self, running: Floats, line: Floats) -> Floats:
        """The part of each flight's days that ended near the even line, or above it if meant to lead."""
        scenario = self.scenario
        band = PACE_BAND * np.where(np.isnan(scenario.goal), line[:, -1], scenario.goal)[:, None]
        may_lead = np.array([contract.pacing != "even" for contract in scenario.contracts])[:, None]
        near = (running - line >= -band) & (may_lead | (running - line <= band))
        return _over((scenario.in_flight & near).sum(axis=1), scenario.in_flight.sum(axis=1))

    def _flight_hours(self, j: int) -> float:
        contract, zone = self.scenario.contracts[j], self.scenario.zone
        if not self.scenario.complete[j]:
            return np.nan
        start = contract.start_time or day_window(contract.start_date, zone).start
        end = contract.end_time or day_window(contract.end_date, zone).end
        return (end.timestamp() - start.timestamp()) / 3600


def _over(above: Floats, below: Floats) -> Floats:
    return ratio(above, below, np.nan)


def _shares(counts: Floats) -> Floats:
    return _over(counts, counts.sum(axis=1, keepdims=True))

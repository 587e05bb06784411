"""A backtest's rows, and the figures that sum them up."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

#: What the summary counts: this part of what is due, this multiple of the target, this part of the days.
FILLED, ON_TARGET, ON_PACE = 0.99, 1.02, 0.8
#: A warning leaves time to act if it comes this many hours before the flight ends, or in its first half.
NOTICE_HOURS = 12
_CHANCE_EDGES = (0, 0.2, 0.5, 0.8, 0.95, 1)
_CONTRACT = ["method", "publisher", "contract_id"]


@dataclass(frozen=True)
class Backtest:
    """Each frame has rows for each method, with the columns that docs/backtest.md lists."""

    contracts: pd.DataFrame
    publishers: pd.DataFrame
    days: pd.DataFrame
    warnings: list[str]
    plans: pd.DataFrame = field(default_factory=pd.DataFrame)

    @classmethod
    def join(cls, parts: Sequence["Backtest"]) -> "Backtest":
        """The backtests of different publishers or methods, as one."""
        frames = {
            name: pd.concat([getattr(part, name) for part in parts], ignore_index=True)
            for name in ("contracts", "publishers", "days", "plans")
        }
        return cls(**frames, warnings=[warning for part in parts for warning in part.warnings])

    def summary(self) -> pd.DataFrame:
        """A row for each method, over the active contracts. docs/backtest.md explains the columns."""
        rows = self.contracts[self.contracts["status"] == "active"]
        filled, notice = _filled(rows), rows["notice_hours"]
        announced = notice >= np.minimum(NOTICE_HOURS, rows["flight_hours"] / 2)
        table = pd.DataFrame(
            {
                "filled": filled,
                "past_goal": rows["delivered"] > rows["goal"],
                "on_target": ~(rows["mean_cpm"] > ON_TARGET * rows["target_cpm"]),
                "on_pace": rows["on_pace"] >= ON_PACE,
                "delivery": rows["delivery"].clip(upper=1),
                "distance": rows["distance"],
                "uneven_hours": rows["uneven_hours"],
                "unannounced": (~filled & ~announced).astype(float).where(notice.notna()),
                "false_alarms": (filled & (notice > 0)).astype(float).where(notice.notna()),
            }
        )
        means = table.groupby(rows["method"], sort=False).mean()
        totals = self.publishers.groupby("method", sort=False).sum(numeric_only=True)
        means.insert(6, "spot_kept", totals["spot_revenue"] / totals["market_revenue"])
        return means.assign(last_win_hour=rows.groupby("method")["last_win_hour"].median())

    def calibration(self) -> pd.DataFrame:
        """How often flights filled, by the chance of finishing that plans gave them.

        It covers the flights that end within the backtest, in plans made before they had finished.
        """
        ended = self.contracts[self.contracts["complete"] & (self.contracts["status"] == "active")]
        plans = self.plans[self.plans["status"] != "finished"].dropna(subset="finish_chance")
        rows = plans.merge(ended[_CONTRACT].assign(filled=_filled(ended)), on=_CONTRACT)
        chance = pd.cut(rows["finish_chance"], _CHANCE_EDGES, include_lowest=True).rename("chance")
        rows["flight"] = rows.groupby(_CONTRACT).ngroup()
        return rows.groupby(["method", chance], observed=True).agg(
            plans=("filled", "size"),
            contracts=("flight", "nunique"),
            forecast=("finish_chance", "mean"),
            filled=("filled", "mean"),
        )


def _filled(contracts: pd.DataFrame) -> pd.Series:
    return contracts["delivered"] >= FILLED * contracts["due"]

"""What a run gives back."""

from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any

import pandas as pd

from repbid.tables.planned import PLANS
from repbid.tables.runs import HEALTHY


@dataclass
class RunResult:
    """The outcome of one attempt at one day. Its fields are the columns of ``runs``, and ``plans``."""

    plan_date: date
    run_id: str
    outcome: str = "failed"  #: published, partial, refused, failed, or skipped (by a backfill).
    error: str | None = None
    input_digest: str | None = None
    log_rows: int = 0
    files_read: int = 0
    files_reused: int = 0
    rejects: dict[str, int] = field(default_factory=dict)
    reject_samples: list[str] = field(default_factory=list)
    publishers: int = 0
    failures: dict[str, str] = field(default_factory=dict)
    table_rows: dict[str, int] = field(default_factory=dict)
    optimality: float | None = None
    warnings: list[str] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)
    plans: pd.DataFrame = field(default_factory=lambda: PLANS.body.empty_table().to_pandas(), repr=False)
    as_of: datetime | None = None
    latest_log_time: datetime | None = None

    @property
    def at_risk(self) -> pd.DataFrame:
        """The rows of ``plans`` whose status needs attention."""
        return self.plans[~self.plans["status"].isin(HEALTHY)]

    def facts(self) -> dict[str, Any]:
        """The fields by name, with two counts of contracts in place of ``plans``."""
        counts = {"contracts": len(self.plans), "contracts_at_risk": len(self.at_risk)}
        return {name: value for name, value in vars(self).items() if name != "plans"} | counts

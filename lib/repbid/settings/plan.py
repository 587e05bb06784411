"""The ``[plan]`` section."""

from typing import Literal

from pydantic import Field

from repbid.settings.base import Section


class PlanSettings(Section):
    """What the solver aims for, and how flights are paced."""

    objective: Literal["l2", "kl"] = "l2"
    method: Literal["reachable", "scale_targets"] = "reachable"
    margin: float = Field(0.1, ge=0, lt=1)
    ahead: float = Field(0.1, ge=0, le=1)
    cap_slack: float = Field(0.1, ge=0)
    lag_days: int = Field(3, ge=0)

"""The ``[plan]`` section."""

from typing import Literal

from pydantic import Field

from repbid.settings.base import Section


class PlanSettings(Section):
    """What the solver aims for."""

    objective: Literal["l2", "kl"] = "l2"
    method: Literal["reachable", "scale_targets"] = "reachable"
    margin: float = Field(0.0, ge=0, lt=1)

"""The ``[landscape]`` and ``[supply]`` sections."""

from typing import Literal

from pydantic import Field

from repbid.settings.base import Section


class LandscapeSettings(Section):
    """How prices are fitted."""

    lookback_days: int = Field(14, ge=1, le=366)
    model: Literal["histogram", "lognormal"] = "histogram"


class SupplySettings(Section):
    """How traffic is forecast."""

    history_days: int = Field(28, ge=1, le=366)

"""The ``[landscape]`` and ``[supply]`` sections."""

from typing import Literal

from pydantic import Field

from repbid.settings.base import Section


class LandscapeSettings(Section):
    """How prices are fitted."""

    lookback_days: int = Field(14, ge=1, le=366, description="The days of logs that prices are fitted on.")
    model: Literal["histogram", "lognormal"] = Field(
        "histogram",
        description="Plan on each segment's own distribution of prices, or on the paper's log-normal fit to "
        "it. The fit and its quality are recorded either way.",
    )
    price_points: int = Field(
        256,
        ge=16,
        le=4096,
        description="The most prices in a publisher's histograms. Heavy prices stay exact, and the others "
        "are merged into bins.",
    )
    half_life_days: float | None = Field(
        None,
        gt=0,
        description="The age, in days, at which a day's prices count half. If unset, it is chosen for each "
        "publisher on held-out days.",
    )
    borrowed_auctions: float | None = Field(
        None,
        ge=0,
        description="The auctions that each segment borrows from similar segments; 0 borrows only where a "
        "segment's own logs cannot tell. If unset, it is chosen for each publisher on held-out days.",
    )


class SupplySettings(Section):
    """How traffic is forecast, and which logs are too thin to plan from."""

    history_days: int = Field(
        28,
        ge=1,
        le=366,
        description="The days of logs that traffic is forecast from. A weekday shape needs 14 or more.",
    )
    collapse_share: float = Field(
        0.2,
        ge=0,
        le=0.5,
        description="Volume under this fraction of normal is a collapse, and does not replace a good plan. "
        "0 accepts any volume.",
    )
    accept_drop_days: int = Field(
        3,
        ge=1,
        le=366,
        description="A drop in volume that lasts this many days is taken as the new level of traffic. A "
        "shorter one is taken as a fault in the logs, and its days are skipped.",
    )
    max_missing_days: int = Field(
        1,
        ge=0,
        le=366,
        description="The most days without any logs, just before the planned day, that still let a new plan "
        "replace a good one.",
    )

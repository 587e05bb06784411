"""The ``[plan]`` section."""

from typing import Literal

from pydantic import Field

from repbid.settings.base import Section


class PlanSettings(Section):
    """What the solver aims for, and how flights are paced."""

    objective: Literal["l2", "kl"] = Field(
        "l2",
        description="How distance from the market's price mix is measured. With l2 a contract's share falls "
        "in a straight line as the price rises; with kl it falls exponentially and never reaches zero.",
    )
    method: Literal["reachable", "scale_targets"] = Field(
        "reachable",
        description="reachable finds the best allocation that bidding can reach. scale_targets is the "
        "paper's remedy: it raises all of a publisher's targets by one factor until its own optimum fits.",
    )
    margin: float = Field(
        0.1,
        ge=0,
        lt=1,
        description="The fraction of forecast supply that the bids do not count on, where the book has room. "
        "0 plans for the exact demand on the plain forecast.",
    )
    ahead: float = Field(
        0.1,
        ge=0,
        le=1,
        description="The most that a contract chooses to run ahead of the even line, as a fraction of its "
        "goal. Within that, it aims to finish one day early.",
    )
    behind: float | None = Field(
        None,
        ge=0,
        le=1,
        description="The most that a contract chooses to fall behind the even line to wait for cheaper "
        "auctions, as a fraction of its goal. Unset, it is half of ahead, or 2.5 times ahead in a replan. "
        "Larger values of both save spend in tight books, and make delivery less even.",
    )
    lag_days: int = Field(
        0,
        ge=0,
        description="How many days late delivery may be reported. On that many latest days without any rows, "
        "contracts are taken to have kept pace instead of to have won nothing.",
    )
    explore: float = Field(
        0.01,
        ge=0,
        le=0.5,
        description="The fraction of auctions at every price that contracts leave alone, so that the logs go "
        "on showing those prices. It applies only when logs.columns.price_below is set.",
    )
    rescale_forecast: bool = Field(
        False,
        description="Whether to scale your own forecast by how the logs have compared with it in the last "
        "week. Leave it off if the logs are an unweighted sample.",
    )

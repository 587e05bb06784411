"""The ``[output]``, ``[limits]`` and ``[run]`` sections."""

from typing import Literal, Self

from pydantic import Field, model_validator

from repbid.settings.base import Location, Section


class OutputSettings(Section):
    """Where the tables go: under a folder, or into a database of the catalog."""

    path: Location | None = None
    database: str | None = None

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.path is None) == (self.database is None):
            raise ValueError("set either path or database, and not both")
        return self


class Limits(Section):
    """The most that a run brings to the driver, and how far prices may lie from targets."""

    max_segments: int = Field(1_000_000, ge=1)
    max_contracts: int = Field(100_000, ge=1)
    max_cells: int = Field(60_000_000, ge=1)
    max_price_ratio: float = Field(50.0, gt=1)


class RunSettings(Section):
    """Where publishers are solved."""

    solve_on: Literal["driver", "executors"] = "driver"
    workers: int | None = Field(None, ge=1)

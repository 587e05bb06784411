"""The ``[output]``, ``[limits]``, ``[run]`` and ``[spark]`` sections."""

import re
from collections.abc import Iterator
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from repbid.settings.base import Location, Section


class OutputSettings(Section):
    """Where the tables go: under a folder, or into a database of the catalog."""

    path: Location | None = Field(
        None,
        description="A folder or Hadoop URI, with one Delta table in each subfolder. Set this or `database`.",
    )
    database: str | None = Field(
        None,
        min_length=1,
        description="`database` or `catalog.database`, in place of `path`. It is made if need be.",
    )

    @field_validator("path")
    @classmethod
    def _no_pattern(cls, path: str | None) -> str | None:
        if path and "*" in path:
            raise ValueError("it holds a *, but it must name one folder")
        return path

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.path is None) == (self.database is None):
            raise ValueError("set either path or database, and not both")
        return self


class Limits(Section):
    """The most that a run brings to the driver, and how far prices may lie from targets."""

    max_segments: int = Field(1_000_000, ge=1, description="Segments in a run, over all publishers.")
    max_contracts: int = Field(100_000, ge=1, description="Rows of the contracts table.")
    max_cells: int = Field(
        60_000_000, ge=1, description="Histogram cells (a day, segment, contract and price) in a run."
    )
    max_price_ratio: float = Field(
        50.0,
        gt=1,
        description="A typical bid this many times above or below the targets is taken for a wrong unit.",
    )


class RunSettings(Section):
    """Where publishers are solved."""

    solve_on: Literal["driver", "executors"] = Field(
        "driver", description="Where publishers are solved. The tables are the same either way."
    )
    workers: int | None = Field(
        None,
        ge=1,
        description="Driver processes or executor tasks that solve. Unset, it follows the size of the run.",
    )


class SparkSettings(Section):
    """What to add to a Spark session that repbid starts."""

    packages: tuple[str, ...] = Field(
        (),
        description="Maven packages for local Spark, each as `group:artifact:version`, such as a "
        "[storage connector](platforms.md#s3). They are downloaded once. Delta is added for you.",
    )
    options: dict[str, str] = Field(
        {},
        repr=False,
        description='Spark options, such as `"spark.driver.memory" = "8g"`. The flags of spark-submit '
        "override them, and a session that you pass in ignores them. They are never stored in `runs`.",
    )

    @field_validator("packages")
    @classmethod
    def _coordinates(cls, packages: tuple[str, ...]) -> tuple[str, ...]:
        for package in packages:
            if not re.fullmatch(r"[^:,\s]+:[^:,\s]+:[^:,\s]+", package):
                raise ValueError(f"{package!r} is not a Maven package; write it as group:artifact:version")
        return packages

    @field_validator("options", mode="before")
    @classmethod
    def _flat_text(cls, options: object) -> object:
        return dict(_flattened(options)) if isinstance(options, dict) else options


def _flattened(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Options as text. TOML reads a dotted name that has no quotes around it as nested tables."""
    for key, value in table.items():
        name = prefix + key
        if isinstance(value, dict):
            yield from _flattened(value, f"{name}.")
        elif not name.startswith("spark."):
            raise ValueError(f"{name} is not a Spark option; for one of Hadoop's, write spark.hadoop.{name}")
        elif isinstance(value, list):
            raise ValueError(f"{name} is a list; write it as one text, with commas")
        else:
            yield name, str(value).lower() if isinstance(value, bool) else str(value)

"""Reads the settings file and reports all of its problems at once."""

import difflib
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any, get_args
from zoneinfo import available_timezones

from pydantic import AliasPath, BaseModel, Field, ValidationError, field_validator
from pydantic_core import ErrorDetails

from repbid.errors import InputError
from repbid.settings.base import Section
from repbid.settings.job import Limits, OutputSettings, RunSettings, SparkSettings
from repbid.settings.logs import LogSettings
from repbid.settings.models import LandscapeSettings, SupplySettings
from repbid.settings.plan import PlanSettings
from repbid.settings.serve import ServeSettings
from repbid.settings.sheets import SheetSettings


class Settings(Section):
    """Everything that a run needs to know."""

    timezone: str = Field(
        "UTC", description="The IANA zone where days begin, and the zone of times that carry none."
    )
    logs: LogSettings
    contracts: SheetSettings
    delivery: SheetSettings | None = None
    forecast: SheetSettings | None = None
    landscape: LandscapeSettings = LandscapeSettings()
    supply: SupplySettings = SupplySettings()
    plan: PlanSettings = PlanSettings()
    output: OutputSettings
    limits: Limits = Limits()
    run: RunSettings = RunSettings()
    # Validated, so that its default file is found from the folder of the settings.
    serve: ServeSettings = Field(default_factory=dict, validate_default=True)
    # Left out of every dump, because it may hold storage keys, and no plan depends on it.
    spark: SparkSettings = Field(SparkSettings(), exclude=True)

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        zones = available_timezones()
        if name not in zones:
            nearest = difflib.get_close_matches(name, zones, n=1) or ["America/New_York"]
            raise ValueError(f"{name!r} is not an IANA time zone; use a name such as {nearest[0]!r}")
        return name


def load_settings(path: str | PathLike[str]) -> Settings:
    """Read a TOML settings file. Raises ``InputError`` with every problem in it."""
    try:
        return Settings.model_validate(_read_toml(path), context=_context(path))
    except ValidationError as error:
        raise InputError(f"{path}: {_explain(problem)}" for problem in error.errors()) from None


def contracts_section(path: str | PathLike[str]) -> tuple[SheetSettings, tuple[str, ...]]:
    """``[contracts]`` and ``segment_by`` from a file that is bad elsewhere. May raise ``ValueError``."""
    file = _ContractsOnly.model_validate(_read_toml(path), context=_context(path))
    return file.contracts, file.segment_by


def spark_section(path: str | PathLike[str]) -> SparkSettings:
    """``[spark]`` from a file that may be bad elsewhere, or the defaults if that section is bad too."""
    with suppress(ValueError):
        return SparkSettings.model_validate(_read_toml(path).get("spark", {}))
    return SparkSettings()


class _ContractsOnly(BaseModel):
    contracts: SheetSettings
    segment_by: tuple[str, ...] = Field(validation_alias=AliasPath("logs", "segment_by"))


def _context(path: str | PathLike[str]) -> dict[str, Path]:
    return {"folder": Path(path).absolute().parent}


def _read_toml(path: str | PathLike[str]) -> Mapping[str, Any]:
    try:
        return tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the path of a TOML settings file.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: the file is not UTF-8. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}. Text needs quotes around it.") from None


def _explain(problem: ErrorDetails) -> str:
    place = [str(part) for part in problem["loc"]]
    key = ".".join(place)
    if problem["type"] == "missing":
        return f"{key} is missing. Add it."
    if problem["type"] == "extra_forbidden":
        known = _keys_at(place[:-1])
        nearest = difflib.get_close_matches(place[-1], known, n=1)
        fix = f"Did you mean {nearest[0]}?" if nearest else f"The keys here are {', '.join(known)}."
        return f"{key} is not a setting. {fix}"
    if problem["type"] == "value_error":
        return f"{key}: {problem['ctx']['error']}."
    return f"{key} is {problem['input']!r}. {problem['msg'].replace('Input', 'It', 1)}."


def _keys_at(place: list[str]) -> list[str]:
    model: type[BaseModel] = Settings
    for name in place:
        kind = model.model_fields[name].annotation
        model = next(t for t in (kind, *get_args(kind)) if isinstance(t, type) and issubclass(t, BaseModel))
    return list(model.model_fields)

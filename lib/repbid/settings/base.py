"""The base classes of the settings' sections, and the type of a path."""

import os
from pathlib import Path
from typing import Annotated, Self, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from repbid.files import is_uri


def _anchor(location: str, info: ValidationInfo) -> str:
    if is_uri(location):
        return location
    folder = (info.context or {}).get("folder", Path.cwd())
    return os.path.abspath(Path(folder) / Path(location).expanduser())


#: A Hadoop URI, or a local path made absolute from the settings file's folder.
Location = Annotated[str, Field(min_length=1), AfterValidator(_anchor)]


class Section(BaseModel):
    """A table of the settings file. Unknown keys are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _no_flag_for_a_number(cls, value: object, info: ValidationInfo) -> object:
        kind = cls.model_fields[info.field_name or ""].annotation
        if isinstance(value, bool) and bool not in (kind, *get_args(kind)):
            raise ValueError(f"it is {str(value).lower()}, but this setting is not a switch; give it a value")
        return value


class Source(Section):
    """Input that is either at a path or in a catalog table."""

    path: Location | None = Field(
        None, description="A local path or any Hadoop URI. Set this or `table`. Creatives need a local path."
    )
    table: str | None = Field(None, description="A table of Spark's catalog, in place of `path`.")

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.path is None) == (self.table is None):
            raise ValueError("set either path or table, and not both")
        return self

    @property
    def name(self) -> str:
        """The path or the name of the table, for messages."""
        return self.path or self.table or ""

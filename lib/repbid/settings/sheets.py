"""The ``[contracts]``, ``[delivery]`` and ``[forecast]`` sections: small tables that people edit."""

from datetime import date, datetime
from typing import Literal

from pydantic import Field, field_validator

from repbid.model.contract import Status
from repbid.parsing.encodings import codec_name
from repbid.settings.base import Source

#: What a setting may put in a cell.
Cell = str | bool | int | float | datetime | date


class SheetSettings(Source):
    """Where a small table is, and how to read it where its own contents leave a doubt."""

    format: Literal["csv", "xlsx", "parquet", "delta"] | None = Field(
        None,
        description="Needed only for a Hadoop URI whose name does not end in the format; "
        "such a URI is otherwise read as Delta. A local file is known by its contents.",
    )
    sheet: str | None = Field(
        None, description="The worksheet to read, where several in an xlsx file have the table's header."
    )
    encoding: str | None = Field(
        None,
        description="The code page of a CSV file that is not Unicode, such as windows-1252 or shift_jis.",
    )
    decimal: Literal[".", ","] | None = Field(
        None, description="The decimal mark, where the file's own numbers do not show what 1,800 means."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None,
        description="The order of day, month and year, where the file's own dates do not show "
        "what 03/04/2026 means.",
    )
    columns: dict[str, str] = Field(
        default_factory=dict,
        description='The table\'s own header for any field that it renames, as in impressions = "Goal".',
    )
    defaults: dict[str, Cell] = Field(
        default_factory=dict,
        description="The value of a field where the table lacks its column or leaves it empty, as in "
        'publisher = "news". A table without a publisher takes `logs.publisher`, if that is set.',
    )
    overrides: dict[str, dict[str, Cell]] = Field(
        default_factory=dict,
        description='Values that replace a contract\'s, by its id, as in 4501 = { targeting = "region=CA" }.',
    )
    statuses: dict[str, Status] = Field(
        default_factory=dict,
        description="For contracts: what your own words in the status column mean.",
    )
    rate_unit: Literal["cpm", "cpm_micros"] | None = Field(
        None, description="For contracts: the unit of the rate column, where its header does not show it."
    )

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        codec_name(name or "utf-8")
        return name

"""The ``[serve]`` section."""

import datetime as dt
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from repbid.settings.base import Location, Section
from repbid.settings.sheets import SheetSettings


class ServeSettings(Section):
    """How ``repbid serve`` bids, and where it counts."""

    counts: Location = Field(
        "counts.db",
        validate_default=True,
        description="Where wins are counted: a SQLite file, or a `redis://` or `valkey://` URL.",
    )
    delivery: bool = Field(
        False,
        description="The job takes delivery from `counts`. A `[delivery]` table then gives only the days "
        "before a publisher's first counted win.",
    )
    creatives: SheetSettings | None = None
    placeholder: bool = Field(False, description="A contract with no creative bids with a plain box.")
    columns: dict[str, str] = Field(
        default_factory=dict,
        description="The path in a request of `publisher`, or of a name in `logs.segment_by`, as in "
        '`region = "device.geo.region"`. The default is the name of its column in the logs.',
    )
    date: dt.date | None = Field(
        None, description="For trials: serve this day, at the present time of day, and not today."
    )
    url: str | None = Field(
        None,
        pattern=r"^https?://[^\s?#/][^\s?#]*$",
        description="The address at which browsers reach the servers, for billing notices. Unset, it is "
        "the address to which the bid request was sent.",
    )
    origins: tuple[str, ...] = Field(
        (), description="The sites whose pages may call the server, such as `https://news.example`."
    )
    notice_seconds: int = Field(3600, ge=1, le=86_400, description="How long a bid's notice stays valid.")
    refresh_seconds: float = Field(30, gt=0, description="How often plans and creatives are read again.")
    sync_seconds: float = Field(0.5, gt=0, description="How often other servers' counts are taken in.")
    outage_seconds: float = Field(
        10, gt=0, description="How long bidding goes on while the counts cannot be read or written."
    )
    storage_options: dict[str, str] = Field(
        default_factory=dict,
        exclude=True,
        description="Options of deltalake for reading `output.path`, such as `AWS_REGION`.",
    )

    @field_validator("creatives", mode="before")
    @classmethod
    def _path_alone(cls, given: Any) -> Any:
        return {"path": given} if isinstance(given, str) else given

    @field_validator("columns", mode="before")
    @classmethod
    def _shaped_as_in_logs(cls, given: Any) -> Any:
        if isinstance(given, dict) and isinstance(given.get("segments"), dict):
            return {name: path for name, path in given.items() if name != "segments"} | given["segments"]
        return given

    @model_validator(mode="after")
    def _syncs_in_time(self) -> Self:
        if self.outage_seconds < 2 * self.sync_seconds:
            raise ValueError("outage_seconds must be at least twice sync_seconds")
        return self

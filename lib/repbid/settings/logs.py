"""The ``[logs]`` section."""

from typing import Literal

from repbid.settings.base import Section, Source


class LogColumns(Section):
    """The log's own name for each field."""

    time: str = "timestamp"
    publisher: str = "publisher"
    price: str = "price"
    weight: str | None = None
    contract: str | None = None
    price_below: str | None = None
    price_above: str | None = None


class LogSettings(Source):
    """Where the auction logs are and how to read them."""

    format: Literal["csv", "json", "parquet", "delta"] = "csv"
    segment_by: tuple[str, ...] = ()
    price_unit: Literal["cpm", "cpm_micros", "per_impression"] = "cpm"
    time_format: str | None = None
    columns: LogColumns = LogColumns()

    @property
    def records_wins(self) -> bool:
        """Whether the logs say which contract won an auction."""
        return self.columns.contract is not None

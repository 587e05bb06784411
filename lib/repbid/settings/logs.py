"""The ``[logs]`` section."""

import pkgutil
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import BeforeValidator, Field, StringConstraints, field_validator, model_validator

from repbid.parsing.encodings import codec_name
from repbid.settings.base import Location, Section, Source


def _spell_flags(values: object) -> object:
    """TOML's ``true`` matches a column's ``true`` as well as its 1, and ``false`` likewise."""
    if not isinstance(values, list | tuple):
        return values
    return [*values, *(str(value).lower() for value in values if isinstance(value, bool))]


Values = Annotated[tuple[str | int, ...], BeforeValidator(_spell_flags)]
Name = Annotated[str, StringConstraints(min_length=1)]
Unit = Literal["cpm", "cpm_micros", "per_impression"]
Currency = Annotated[str, StringConstraints(pattern="^[A-Z]{3}$")]

#: Each module of logs/formats is a format. They are listed and not imported, because they need Spark.
FORMATS = tuple(
    module.name for module in pkgutil.iter_modules([str(Path(__file__).parents[1] / "logs/formats")])
)
if TYPE_CHECKING:
    FormatName = str
else:
    FormatName = Literal[FORMATS]

# A format's name says which rules of this section apply to it, so that a new one needs no entry here.
#: Their lines are OpenRTB objects, and their columns are paths into the request.
OPENRTB_FORMATS = [name for name in FORMATS if name.startswith(("openrtb", "prebid"))]
#: They list every bid of an auction, without ``auction_by``.
_BID_FORMATS = [name for name in FORMATS if name.endswith("_bids") or name in OPENRTB_FORMATS]

#: The columns of Ad Manager's files whose values are joined by ``|``, in lower case.
AD_MANAGER_LISTS = ("audiencesegmentids", "requestedadunitsizes")


class LogColumns(Section):
    """The log's own name for each field. Letter case is ignored."""

    time: Name | None = Field(
        None, description="When the auction ran. The default is `timestamp`, or the vendor's own field."
    )
    publisher: Name | None = Field(
        None, description="Whose traffic it is. The default is `publisher`, or the vendor's own field."
    )
    price: Name | None = Field(
        None,
        description="The highest outside bid, in `price_unit`; empty, with no bound, means that nobody bid. "
        "The default is `price`, or the vendor's own field.",
    )
    weight: Name | None = Field(None, description="How many auctions the row stands for. Unset, it is one.")
    contract: Name | None = Field(None, description="The contract that won the auction, if any.")
    price_below: Name | None = Field(None, description="Where the price is empty: it was under this.")
    price_above: Name | None = Field(None, description="Where the price is empty: it was at least this.")
    price_bucket: Name | None = Field(
        None,
        description="Where the price is empty: the header bid, rounded down and capped at `bucket_cap`. "
        "A `price` column named `hb_pb`, and Ad Manager's key of that name, need no setting.",
    )
    currency: Name | None = Field(
        None, description="The currency code of the row's prices. A column named `currency` is used unasked."
    )
    segments: dict[Name, Name] = Field(
        default_factory=dict, description="The column behind a name in `segment_by`, where the two differ."
    )


class LogSettings(Source):
    """Where the auction logs are and how to read them."""

    path: Location | None = Field(
        None, description="A file, a folder or a glob, local or at any Hadoop URI. Folders are read in depth."
    )
    table: str | None = Field(None, description="A table or view of Spark's catalog, in place of `path`.")
    format: FormatName = Field("csv", description="How the files are written. `json` is one object a line.")
    segment_by: tuple[Name, ...] = Field(
        (), description="The columns whose values make a segment. Contracts can target these and no others."
    )
    multi_valued: tuple[Name, ...] = Field(
        (),
        description="Those of `segment_by` whose text is several values joined by a vertical bar. "
        "Array columns and Ad Manager's lists need no entry.",
    )
    ignore_case: tuple[Name, ...] = Field(
        (), description="Those of `segment_by` whose case is folded, in logs, contracts and requests alike."
    )
    publisher: Name | None = Field(None, description="The publisher of every row, for logs that name none.")
    price_unit: Unit | None = Field(
        None,
        description="The unit of prices, and of bounds that `units` leaves out. The default is `cpm`, but "
        "`per_impression` for `gam_impressions`; `gam_bids` has no default.",
    )
    units: dict[Literal["price_below", "price_above", "price_bucket"], Unit] = Field(
        default_factory=dict,
        description="The unit of each other price column. A bucket's default, and that of any column named "
        "`hb_pb`, is `cpm`.",
    )
    bucket_cap: float = Field(
        20.0, gt=0, description="The highest price bucket, as CPM. A price in it is read as at least this."
    )
    header_bidding_wins: dict[Name, Values] = Field(
        default_factory=dict,
        description="A row's bucket is its price only if each of these columns has one of its values, as "
        "for the orders of header bidding line items. In other rows it is a lower bound.",
    )
    time_format: Name | None = Field(
        None,
        description="A Spark datetime pattern, or `epoch` for Unix time in seconds or any finer unit. "
        "ISO 8601 needs none.",
    )
    columns: LogColumns = LogColumns()
    currency: Currency = Field("USD", description="The run's currency: that of the targets and the bids.")
    rates: dict[Currency, Annotated[float, Field(gt=0)]] = Field(
        default_factory=dict,
        description="What one unit of each other currency is worth in `currency`. A price in a currency "
        "without a rate stops the run.",
    )
    auction_by: tuple[Name, ...] = Field(
        (), description="For a log with a row for each bid: the columns that identify an auction."
    )
    valid_bids: dict[Name, Values] = Field(
        default_factory=dict, description="A bid counts only if each of these columns has one of its values."
    )
    ignored_bids: dict[Name, Values] = Field(
        default_factory=dict,
        description="A bid does not count if any of these columns has one of its values, as for the "
        "publisher's own bids.",
    )
    unique_by: tuple[Name, ...] = Field(
        (), description="Rows of one publisher and day that agree in these columns count once."
    )
    max_reject_share: float = Field(
        0.01, ge=0, le=1, description="The run fails if more than this share of the rows is rejected."
    )
    encoding: Name | None = Field(
        None, description="The code page of CSV files that are not Unicode, such as `windows-1252`."
    )
    decimal: Literal[".", ","] | None = Field(
        None, description="The decimal mark of numbers written as text. Unset, each file shows its own."
    )
    cache: Literal["auto", "always", "never"] = Field(
        "auto",
        description="Whether daily histograms are kept in the `histograms` table, so that a run scans only "
        "new or changed files. `auto` keeps them once the logs pass 32 MB.",
    )

    @property
    def is_ad_manager(self) -> bool:
        """Whether the logs are Google Ad Manager's Data Transfer files."""
        return self.format.startswith("gam_")

    @property
    def records_wins(self) -> bool:
        """Whether the logs say which contract won an auction."""
        return self.columns.contract is not None

    @property
    def segment_columns(self) -> dict[str, str]:
        """The column behind each name of ``segment_by``, in the order of a segment's key."""
        return {name: self.columns.segments.get(name, name) for name in sorted(self.segment_by)}

    @property
    def list_columns(self) -> frozenset[str]:
        """The names in ``segment_by`` that are known, before the logs are opened, to hold lists."""
        vendor = AD_MANAGER_LISTS if self.is_ad_manager else ()
        lists = (name for name, column in self.segment_columns.items() if column.casefold() in vendor)
        return frozenset((*self.multi_valued, *lists))

    @property
    def key_value_columns(self) -> frozenset[str]:
        """The names in ``segment_by`` for keys of Ad Manager's key-values, which a row may repeat."""
        columns = self.segment_columns.items() if self.is_ad_manager else ()
        keys = (name for name, column in columns if column.casefold().startswith("customtargeting."))
        return frozenset(keys) - self.list_columns

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        return name and codec_name(name)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        names, openrtb = self.columns, self.format in OPENRTB_FORMATS
        has_bids = bool(self.auction_by) or self.format in _BID_FORMATS
        strangers = ", ".join(sorted(set(names.segments) - set(self.segment_by)))
        unlisted = ", ".join(sorted({*self.multi_valued, *self.ignore_case} - set(self.segment_by)))
        unnamed = ", ".join(
            role for role in self.units if role != "price_bucket" and not getattr(names, role)
        )
        faults = {
            f"units has {unnamed}, which columns lacks; name that column": unnamed,
            f"multi_valued or ignore_case has {unlisted}, which segment_by lacks; add it there": unlisted,
            "segment_by names a column twice; remove one": len({name.casefold() for name in self.segment_by})
            < len(self.segment_by),
            f"columns.segments has {strangers}, which segment_by lacks; add it there": strangers,
            "set either publisher or columns.publisher, and not both": self.publisher and names.publisher,
            "Ad Manager files name no publisher; set publisher, or columns.publisher to a column such as "
            "AdUnitId": self.is_ad_manager and not (self.publisher or names.publisher),
            "gam_bids needs price_unit; compare a few BidPrice values with your usual CPM to choose it": (
                self.format == "gam_bids" and self.price_unit is None
            ),
            "valid_bids and ignored_bids are for logs with a row for each bid; set auction_by too": (
                (self.valid_bids or self.ignored_bids) and not has_bids
            ),
            "a log of bids shows every price; remove columns.price_below, price_above and price_bucket": (
                has_bids and (names.price_below or names.price_above or names.price_bucket)
            ),
            f"{self.format} fixes where a bid's price and currency are; remove columns.price and "
            "columns.currency": openrtb and (names.price or names.currency),
            f"{self.format} is read from files; set path in place of table": openrtb and self.table,
            f"rates has {self.currency}, the run's own currency; remove it or change currency": (
                self.rates.get(self.currency, 1) != 1
            ),
        }
        if found := [message for message, fault in faults.items() if fault]:
            raise ValueError(". Also: ".join(found))
        return self

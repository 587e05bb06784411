"""Rows as a log has them, with columns that can be asked for by the log's own names."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from operator import or_
from typing import NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from repbid.errors import InputError
from repbid.logs.files.columns import fold
from repbid.logs.files.listing import TAG_SIZES
from repbid.model.values import SEPARATOR
from repbid.parsing.encodings import WHITE_SPACE
from repbid.spark.quoting import quoted

#: Spark's arrays, and text that holds a JSON array.
LIST_TYPES = ("array", "json array")


class Field(NamedTuple):
    """A column, and the name of its type."""

    column: Column
    type: str = "string"

    @property
    def label(self) -> Column:
        """The value as text. A whole number has no point: ids with a gap are often saved as floats."""
        value = self.column
        if self.type == "array":
            return F.array_join(value.cast("array<string>"), SEPARATOR)
        if self.type not in ("float", "double", "decimal"):
            return value.cast("string")
        whole = F.when(value.between(-9.2e18, 9.2e18), value.cast("long"))
        return F.when(whole == value, whole.cast("string")).when(~F.isnan(value), value.cast("string"))


def file_tag() -> Column:
    """``LogFile.tag`` of the file that a row is read from."""
    modified = F.unix_millis("_metadata.file_modification_time")
    return modified * TAG_SIZES + F.col("_metadata.file_size") % TAG_SIZES


@dataclass(frozen=True)
class RawFrame:
    """The rows of a table, or of files that are written alike."""

    name: str  #: What to call it in a message: one of its files, or its table.
    frame: DataFrame
    find: Callable[[str], Field | None]
    columns: tuple[str, ...] = ()  #: The names to suggest when one is not found.
    decimal: str | None = None  #: The decimal mark of numbers in text, where the files show it.
    malformed: Column | None = None  #: The text of a line that is not a whole row.
    open_quote: Column | None = None  #: Whether a stray quote has made one row of several lines.
    filler: Column | None = None  #: Of a row without a readable time: whether it is a header, title or blank.
    tag: Column = field(default_factory=file_tag)
    unusable: Column | None = None  #: A ``checks.Reason`` that only this format can give, or null.


def finder(
    place: str, schema: StructType, types: Mapping[str, str] | None = None
) -> Callable[[str], Field | None]:
    """Look names up in a schema. A dot steps into a struct, unless a column has it in its name."""

    def find(name: str, within: StructType = schema, path: tuple[str, ...] = ()) -> Field | None:
        matches = [field for field in within if fold(field.name) == fold(name)]
        if len(matches) > 1:
            raise InputError(f"{place} has {len(matches)} columns named {name!r}. Rename all but one.")
        if matches:
            kind = (types or {}).get(fold(".".join([*path, name])), matches[0].dataType.typeName())
            return Field(F.col(quoted(*path, matches[0].name)), kind)
        for outer in within:
            if isinstance(outer.dataType, StructType) and fold(name).startswith(fold(outer.name) + "."):
                return find(name.strip()[len(outer.name.strip()) + 1 :], outer.dataType, (*path, outer.name))
        return None

    return find


def or_empty(text: Column | str) -> Column:
    """Text, with the empty string in place of null."""
    return F.coalesce(text, F.lit(""))


def trimmed(text: Column | str) -> Column:
    """Text without the white space around it. Null gives the empty string."""
    return F.btrim(or_empty(text), F.lit(WHITE_SPACE))


def any_of(conditions: Iterable[Column]) -> Column:
    """Whether any condition holds. Never null."""
    return F.coalesce(reduce(or_, conditions, F.lit(False)), F.lit(False))


def first_of(branches: Iterable[tuple[Column, object]], otherwise: object = None) -> Column:
    """The value of the first branch whose condition holds."""
    chain = None
    for condition, value in branches:
        chain = F.when(condition, value) if chain is None else chain.when(condition, value)
    return F.lit(otherwise) if chain is None else chain.otherwise(otherwise)

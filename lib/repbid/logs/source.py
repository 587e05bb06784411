"""Files that are written alike, as one frame whose columns can be asked for by name."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql.types import StructType

from repbid.errors import InputError
from repbid.logs.files.columns import fold, no_column
from repbid.logs.files.listing import TAG_SIZES
from repbid.spark.quoting import quoted

#: ``LogFile.tag`` of the file that a row is read from.
TAG = f"unix_millis(_metadata.file_modification_time) * {TAG_SIZES} + _metadata.file_size % {TAG_SIZES}"


class Field(NamedTuple):
    """A SQL expression, and the name of its type."""

    sql: str
    type: str = "string"


ABSENT = Field("CAST(NULL AS STRING)")


@dataclass(frozen=True)
class Source:
    """Raw rows. The other strings are SQL expressions over them."""

    name: str  #: What to call it in a message: one of its files, or its table.
    frame: DataFrame
    find: Callable[[str], Field | None]
    columns: tuple[str, ...] = ()  #: The names to suggest when one is not found.
    decimal: str | None = None  #: The decimal mark of numbers in text, where it is known.
    malformed: str = ABSENT.sql  #: The text of a line that is not a whole row.
    runaway: str = "false"  #: Whether a stray quote has made one row of several lines.
    filler: str = "false"  #: Of a row without a readable time: whether it is a header, a title or blank.
    tag: str = "0L"  #: ``LogFile.tag`` of the row's file.

    def require(self, name: str, setting: str) -> Field:
        """The column that a setting names. Raises ``InputError`` if there is none."""
        if (field := self.find(name)) is None:
            raise InputError(no_column(self.name, name, setting, self.columns))
        return field


def finder(
    place: str, schema: StructType, types: Mapping[str, str] | None = None
) -> Callable[[str], Field | None]:
    """Look names up in a schema. A dot steps into a struct, unless a column has it in its name."""

    def find(name: str, within: StructType = schema, prefix: str = "") -> Field | None:
        matches = [field for field in within if fold(field.name) == fold(name)]
        if len(matches) > 1:
            raise InputError(f"{place} has {len(matches)} columns named {name!r}. Rename all but one.")
        if matches:
            kind = (types or {}).get(fold(name), matches[0].dataType.typeName())
            return Field(prefix + quoted(matches[0].name), kind)
        for field in within:
            if isinstance(field.dataType, StructType) and fold(name).startswith(fold(field.name) + "."):
                rest = name.strip()[len(field.name.strip()) + 1 :]
                return find(rest, field.dataType, f"{prefix}{quoted(field.name)}.")
        return None

    return find

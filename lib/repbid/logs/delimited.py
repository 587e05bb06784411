"""Reads CSV files of one dialect."""

from pyspark.sql import SparkSession

from repbid.errors import InputError
from repbid.logs.files.columns import WantedColumns, fold
from repbid.logs.files.dataset import FileGroup
from repbid.logs.source import TAG, Field, Source, finder
from repbid.logs.sql import one_of
from repbid.spark.quoting import literal

_TWO_LINES = r"\S\s*[\r\n]\s*\S"


def csv_source(spark: SparkSession, group: FileGroup, wanted: WantedColumns) -> Source:
    """The rows of files in this dialect, every value as text."""
    shape, files = group.shape, group.files
    cells = [f"_cell{index}" for index in range(len(shape.columns))]
    reader = (
        spark.read.format("csv")
        .schema(", ".join(f"{name} STRING" for name in (*cells, "_malformed")))
        .options(
            sep=shape.separator,
            encoding=shape.java_encoding,
            escape='"',
            header=True,
            multiLine=shape.multiline,
            ignoreLeadingWhiteSpace=True,
            ignoreTrailingWhiteSpace=True,
            columnNameOfCorruptRecord="_malformed",
        )
    )
    frame = group.load(reader)
    place, names = files[0].path, [fold(column) for column in shape.columns]
    in_folders = finder(place, frame.schema)

    def find(name: str) -> Field | None:
        if (count := names.count(fold(name))) > 1:
            raise InputError(f"{place} has {count} columns named {name!r}. Rename all but one.")
        return Field(cells[names.index(fold(name))]) if count else in_folders(name)

    blank = literal(shape.separator + '" \x1a')
    fillers = [f"btrim(nvl(_malformed, concat_ws('', {', '.join(cells)})), {blank}) = ''"]
    fillers += [
        f"lower({time.sql}) = {literal(name.lower())}" for name in wanted.time if (time := find(name))
    ]
    fillers.append(one_of("_cell0", shape.titles))
    filler = f"nvl({' OR '.join(fillers)}, false)"
    runaway = "false"
    if shape.multiline:
        plain = [field.sql for name in (*wanted.time, *wanted.numbers) if (field := find(name))]
        runaway = f"concat_ws('', _malformed, {', '.join(plain) or 'NULL'}) RLIKE {literal(_TWO_LINES)}"
    return Source(place, frame, find, shape.columns, shape.decimal, "_malformed", runaway, filler, TAG)

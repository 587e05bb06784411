"""Delimited text with a header line. Every value is read as text."""

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from repbid.errors import InputError
from repbid.logs.files.columns import WantedColumns, fold
from repbid.logs.files.csv_dialect import CsvDialect, sniff_csv
from repbid.logs.files.groups import FileGroup
from repbid.logs.formats import Format
from repbid.logs.raw import Field, RawFrame, any_of, finder
from repbid.settings.logs import LogSettings

_TWO_LINES = r"\S\s*[\r\n]\s*\S"


def load(spark: SparkSession, group: FileGroup, wanted: WantedColumns, logs: LogSettings) -> RawFrame:
    """The rows of files in one dialect."""
    dialect: CsvDialect = group.shape
    place, names = group.files[0].path, [fold(column) for column in dialect.columns]
    cells = [f"_cell{index}" for index in range(len(names))]
    reader = spark.read.format("csv").options(
        sep=dialect.separator,
        encoding=dialect.java_encoding,
        escape='"',
        header=True,
        multiLine=dialect.multiline,
        ignoreLeadingWhiteSpace=True,
        ignoreTrailingWhiteSpace=True,
        columnNameOfCorruptRecord="_malformed",
    )
    frame = group.load(reader, text_columns=[*cells, "_malformed"])
    in_folders, malformed = finder(place, frame.schema), F.col("_malformed")

    def find(name: str) -> Field | None:
        if (count := names.count(fold(name))) > 1:
            raise InputError(f"{place} has {count} columns named {name!r}. Rename all but one.")
        return Field(F.col(cells[names.index(fold(name))])) if count else in_folders(name)

    # This names every cell. Where Spark may skip some, it accepts a row with too many or too few.
    line = F.coalesce(malformed, F.concat_ws("", *cells))
    is_blank = F.btrim(line, F.lit(dialect.separator + '" \x1a')) == ""
    fillers = [F.col(cells[0]).isin(*dialect.titles)] if dialect.titles else []
    for name in wanted.time:
        if time := find(name):
            starts_with_digit = any_of([time.column.between("0", ":")])  # Spares most rows the other tests.
            fillers.append(~starts_with_digit & (is_blank | (F.lower(time.column) == name.lower())))
    open_quote = None
    if dialect.multiline:
        one_liners = [field.column for name in (*wanted.time, *wanted.numbers) if (field := find(name))]
        open_quote = F.concat_ws("", malformed, *one_liners).rlike(_TWO_LINES)
    return RawFrame(
        place, frame, find, dialect.columns, dialect.decimal, malformed, open_quote, any_of(fillers)
    )


FORMAT = Format(sniff_csv, load, is_all_text=True)

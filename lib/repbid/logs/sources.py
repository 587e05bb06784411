"""Reads each group of files in its format."""

from dataclasses import replace

from repbid.logs.columnar import parquet_source, table_source
from repbid.logs.delimited import csv_source
from repbid.logs.files.csv_dialect import sniff_csv
from repbid.logs.files.dataset import LogDataset, Sniffer
from repbid.logs.files.json_keys import sniff_json, sniff_json_lines
from repbid.logs.files.listing import LogFile
from repbid.logs.files.parquet_footer import sniff_parquet
from repbid.logs.json_lines import json_source
from repbid.logs.layouts import wanted_columns
from repbid.logs.openrtb import openrtb_source
from repbid.logs.source import TAG, Source
from repbid.settings.logs import OPENRTB_FORMATS

_SNIFFERS: dict[str, Sniffer] = {"json": sniff_json, "parquet": sniff_parquet}
_READERS = {"json": json_source, "parquet": parquet_source}


def sources(dataset: LogDataset, files: list[LogFile]) -> list[Source]:
    """The rows of some of the files, or of a table that has none. Empty files give no source."""
    spark, logs, wanted = dataset.spark, dataset.logs, wanted_columns(dataset.logs)
    if dataset.table is not None:
        rows = dataset.table_rows(files)
        found = [] if rows is None else [table_source(logs.name, rows, TAG if dataset.files else "0L")]
    elif logs.format in OPENRTB_FORMATS:
        found = [openrtb_source(spark, g, logs) for g in dataset.groups(files, sniff_json_lines, wanted)]
    else:
        groups = dataset.groups(files, _SNIFFERS.get(logs.format, sniff_csv), wanted)
        found = [_READERS.get(logs.format, csv_source)(spark, group, wanted) for group in groups]
    return [replace(source, decimal=source.decimal or logs.decimal) for source in found]

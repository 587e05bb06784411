"""The log formats. Each is one module, named as ``logs.format`` spells it, that defines a ``FORMAT``.

A format says how to load its files and where their fields are. ``scan.normalize`` does the rest, so every
format gives the same typed DataFrame.

The settings are checked without Spark, so they know a format by its name alone: ``gam_*`` follows Ad
Manager's rules, ``openrtb*`` and ``prebid*`` follow OpenRTB's, and ``*_bids`` has a row for each bid.
"""

from collections.abc import Callable
from importlib import import_module
from typing import NamedTuple

from pyspark.sql import SparkSession

from repbid.logs.fields import Defaults, Fields, find_fields
from repbid.logs.files.columns import WantedColumns
from repbid.logs.files.dataset import Sniffer
from repbid.logs.files.groups import FileGroup
from repbid.logs.raw import RawFrame
from repbid.settings.logs import LogSettings


class Format(NamedTuple):
    """All that the scan knows of a format."""

    sniff: Sniffer  #: Finds how a file is written.
    load: Callable[[SparkSession, FileGroup, WantedColumns, LogSettings], RawFrame]
    defaults: Defaults = Defaults()
    fields: Callable[[RawFrame, LogSettings, Defaults], Fields] = find_fields
    is_all_text: bool = False  #: Whether no column can have the type of a list.
    is_table: bool = False  #: Whether ``logs.path`` names a Delta table, and not files.
    spans_files: bool = False  #: Whether a line needs lines of any other file, so that none can be cached.
    no_rows: str = "It is empty, or its rows are of other days."  #: Why a log may give no row at all.


def format_of(logs: LogSettings) -> Format:
    """The format that the settings name."""
    return import_module(f"{__name__}.{logs.format}").FORMAT

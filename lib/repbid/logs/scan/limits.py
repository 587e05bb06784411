"""Refuses logs that make too many segments or cells, and names the column that is to blame."""

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from repbid.errors import InputError
from repbid.logs.histograms import PRICES
from repbid.logs.scan.labels import labels
from repbid.settings import Settings
from repbid.spark.compat import to_arrow

#: The rows of the first look at large logs.
GLANCE = 10_000


def check_first_rows(rows: DataFrame, settings: Settings) -> None:
    """Refuse a column like a user id from the first typed rows, before a scan shuffles all of them."""
    is_auction, most = F.col("reason").isNull(), settings.limits.max_segments
    named = rows.select(
        *(F.when(is_auction, text).alias(name) for name, text in labels(settings.logs).items())
    )
    first = set(named.limit(GLANCE).collect())  # Unlike an Arrow collect, this opens only the first files.
    if len(first) > min(GLANCE // 2, most):
        sample = to_arrow(named.limit(2 * most + GLANCE).distinct())
        _check_segments(sample.filter(pc.field("publisher") != ""), settings)


def check(histograms: pa.Table, settings: Settings) -> None:
    """Refuse histograms that are too many for the planner, or whose weights overflowed."""
    _check_segments(histograms, settings)
    lengths = pc.list_value_length(histograms["codes"]).filter(pc.equal(histograms["fault"], PRICES))
    cells, most = pc.sum(lengths).as_py() or 0, settings.limits.max_cells
    if cells > most:
        raise InputError(
            f"{settings.logs.name} makes {cells:,} cells, over limits.max_cells ({most:,}). "
            f"{_blame(histograms, settings, contract=settings.logs.records_wins)} "
            "Use a coarser column or a shorter landscape.lookback_days, or raise the limit."
        )
    if any(part.values.null_count for name in ("weights", "excesses") for part in histograms[name].chunks):
        raise InputError(f"{settings.logs.name} has weights too large to add up. Check logs.columns.weight.")


def _check_segments(rows: pa.Table, settings: Settings) -> None:
    found, most = rows.group_by(["publisher", "segment"]).aggregate([]).num_rows, settings.limits.max_segments
    if found > most:
        raise InputError(
            f"{settings.logs.name} has at least {found:,} segments, over limits.max_segments ({most:,}). "
            f"{_blame(rows, settings, contract=False)} Use a coarser column, or raise the limit."
        )


def _blame(rows: pa.Table, settings: Settings, *, contract: bool) -> str:
    """A sentence that names the column with the most values."""
    logs, pairs = settings.logs, pc.split_pattern(pc.unique(rows["segment"]), ";")
    columns = {f"{logs.columns.publisher or 'publisher'!r} (logs.columns.publisher)": rows["publisher"]}
    for index, name in enumerate(logs.segment_columns):
        columns[f"{name!r} (logs.segment_by)"] = pc.list_element(pairs, index)
    if contract:
        columns[f"{logs.columns.contract!r} (logs.columns.contract)"] = rows["contract_id"]
    most, name = max((pc.count_distinct(values).as_py(), name) for name, values in columns.items())
    return f"The column with the most values is {name}, with {most:,}."

"""Refuses logs that would bring too much to the driver, and names the column that is to blame."""

from collections.abc import Callable

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame

from repbid.errors import InputError
from repbid.logs.auctions import segment_columns, where
from repbid.logs.labels import GLANCE, label_columns
from repbid.logs.sql import trimmed
from repbid.settings import Settings


def check_early(rows: DataFrame, seen: pa.Table, settings: Settings) -> None:
    """Refuse a column like a user id before the scan shuffles every row. ``seen`` is a glance's."""
    names, limits = ["publisher", *segment_columns(settings.logs), "contract"], settings.limits
    variety = max(pc.count_distinct(seen[name]).as_py() for name in label_columns(settings.logs))
    if variety <= min(GLANCE // 2, limits.max_segments):
        return
    sample = where(rows, f"fault = 0 AND {trimmed('publisher')} != ''").limit(
        2 * limits.max_segments + GLANCE
    )
    labels = sample.selectExpr(*(f"{trimmed(name)} AS {name}" for name in names))
    found = labels.select(*names[:-1]).distinct().count()
    if found > limits.max_segments:
        raise _too_many_segments(found, _variety(labels, settings), settings)


def allow(segments: int, cells: int, settings: Settings) -> bool:
    """Whether so many are within the limits."""
    return segments <= settings.limits.max_segments and cells <= settings.limits.max_cells


def check_in_spark(histograms: DataFrame, settings: Settings) -> None:
    """Count the cells and the segments of histograms before they are collected."""
    rows, limits = histograms.where("fault = 0"), settings.limits
    count, cells = rows.selectExpr("count(*)", "nvl(sum(size(codes)), 0)").collect()[0]
    segments = rows.select("publisher", "segment").distinct().count() if count > limits.max_segments else 0
    _check(rows, segments, cells, settings)


def check_collected(rows: pa.Table, frame_of: Callable[[pa.Table], DataFrame], settings: Settings) -> None:
    """The same, for histograms that are on the driver already."""
    labels = rows.select(["publisher", "segment", "contract_id"])
    segments = labels.group_by(["publisher", "segment"]).aggregate([]).num_rows
    cells = pc.sum(pc.list_value_length(rows["codes"])).as_py() or 0
    if not allow(segments, cells, settings):
        _check(frame_of(labels), segments, cells, settings)


def _check(histograms: DataFrame, segments: int, cells: int, settings: Settings) -> None:
    limits = settings.limits
    if allow(segments, cells, settings):
        return
    values = (
        f"split(segment, ';')[{index}] AS {name}" for index, name in enumerate(segment_columns(settings.logs))
    )
    blame = _variety(
        histograms.selectExpr("publisher", *values, "contract_id AS contract"),
        settings,
        contract=segments <= limits.max_segments,
    )
    if segments > limits.max_segments:
        raise _too_many_segments(segments, blame, settings)
    raise InputError(
        f"{settings.logs.name} makes {cells:,} cells, over limits.max_cells ({limits.max_cells:,}). "
        f"{blame} Use a coarser column or a shorter landscape.lookback_days, or raise the limit."
    )


def _too_many_segments(found: int, blame: str, settings: Settings) -> InputError:
    return InputError(
        f"{settings.logs.name} has at least {found:,} segments, over limits.max_segments "
        f"({settings.limits.max_segments:,}). {blame} Use a coarser column, or raise the limit."
    )


def _variety(labels: DataFrame, settings: Settings, *, contract: bool = False) -> str:
    """A sentence that names the column with the most values."""
    logs = settings.logs
    names = {"publisher": f"{logs.columns.publisher or 'publisher'!r} (logs.columns.publisher)"}
    names |= {
        column: f"{name!r} (logs.segment_by)"
        for column, name in zip(segment_columns(logs), logs.segment_columns, strict=True)
    }
    if contract and logs.records_wins:
        names["contract"] = f"{logs.columns.contract!r} (logs.columns.contract)"
    counts = labels.selectExpr(*(f"approx_count_distinct({column}, 0.02)" for column in names)).collect()[0]
    most, name = max(zip(counts, names.values(), strict=True))
    return f"The column with the most values is {name}, with about {most:,}."

"""Turns what a caller says of an auction into the values of a segment."""

import difflib
from collections.abc import Iterable, Sized
from functools import lru_cache
from numbers import Integral
from typing import Any

import numpy as np
import pyarrow as pa

from repbid.arrays import Ints
from repbid.errors import InputError

#: One column of one auction: a text, or the texts of a list.
Text = str | tuple[str, ...]
Texts = tuple[Text, ...]

_LISTS = (list, tuple, set, frozenset, np.ndarray)


def contract_ids(ids: Any) -> frozenset[str]:
    """The contracts that a caller named, as one id or as many."""
    if not isinstance(ids, _LISTS) and (isinstance(ids, str) or not isinstance(ids, Iterable)):
        ids = [ids]
    return frozenset([_one_text("exclude", one) for one in ids])


def exclusions(exclude: Any, size: int) -> tuple[list[frozenset[str]], Ints | None]:
    """The distinct sets of excluded contracts, and each auction's place among them unless all share one."""
    given = exclude.to_pylist() if isinstance(exclude, pa.Array | pa.ChunkedArray) else exclude
    given = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    if not any(isinstance(item, _LISTS) for item in given):
        return [contract_ids(given)], None
    if len(given) != size:
        raise InputError(f"exclude has {len(given)} lists for {size} auctions. Give one for each.")
    places: dict[frozenset[str], int] = {}
    place = np.array([places.setdefault(contract_ids(ids), len(places)) for ids in given], np.int64)
    return list(places), place


def distinct_values(columns: Any, names: tuple[str, ...], size: int | None) -> tuple[list[Texts], Ints]:
    """The distinct rows of ``columns``, and each auction's place among them."""
    if isinstance(columns, pa.Table | pa.RecordBatch):
        columns = dict(zip(columns.column_names, columns.columns, strict=True))
    elif not hasattr(columns, "keys"):
        raise InputError("Give bid_batch a dict of columns, an Arrow table or a pandas frame, not rows.")
    refuse_misspelling(tuple(columns), names)
    whole = {name: columns[name] for name in columns if _is_column(columns[name])}
    lengths = set(map(len, whole.values())) | ({size} if size is not None else set())
    if len(lengths) != 1 or min(lengths) < 0:
        raise InputError(
            "Give bid_batch columns of one length, or a size where there are only single values."
        )
    place = np.zeros(lengths.pop(), np.int64)
    rows: list[Texts] = [()]
    for name in names:
        if name in whole:
            texts, code = _encode(name, whole[name])
            place *= len(texts)
            place += code
            combined, place = _compact(place, len(rows) * len(texts))
            rows = [(*rows[number // len(texts)], texts[number % len(texts)]) for number in combined]
        else:
            rows = [(*row, as_text(name, columns.get(name))) for row in rows]
    return rows, place


def _is_column(value: Any) -> bool:
    return isinstance(value, Sized) and not isinstance(value, str | bytes)


def as_array(column: pa.Array) -> Any:
    """A column without nulls as a NumPy array. ``to_numpy`` would import pandas."""
    return np.from_dlpack(column)


def encode(column: pa.Array | pa.ChunkedArray) -> tuple[list[Any], Ints]:
    """A column's distinct values, null included, and each row's place among them."""
    whole = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    if not pa.types.is_dictionary(whole.type):
        whole = whole.dictionary_encode(null_encoding="encode")
    distinct, places = whole.dictionary.to_pylist(), whole.indices
    if places.null_count:
        distinct, places = [*distinct, None], places.cast(pa.int64()).fill_null(len(distinct))
    return distinct, as_array(places)


def _encode(name: str, column: Any) -> tuple[list[Text], Ints]:
    if not isinstance(column, pa.Array | pa.ChunkedArray):
        try:
            column = pa.array(column, from_pandas=True)
        except (pa.ArrowInvalid, pa.ArrowTypeError, OverflowError):  # Values of mixed types.
            return _encode_one_by_one(name, column)
    if pa.types.is_nested(column.type):
        return _encode_one_by_one(name, column.to_pylist())
    if column.null_count == len(column):
        return [""], np.zeros(len(column), np.int64)
    distinct, code = encode(column)
    signed = code.astype(np.int64) if code.dtype.kind == "u" else code
    return [as_text(name, value) for value in distinct], signed


def _encode_one_by_one(name: str, column: Iterable[Any]) -> tuple[list[Text], Ints]:
    places: dict[Text, int] = {}
    place = np.array([places.setdefault(as_text(name, value), len(places)) for value in column], np.int64)
    return list(places), place


def _compact(numbers: Ints, limit: int) -> tuple[list[int], Ints]:
    """The distinct numbers, which are below ``limit``, and each one's place among them."""
    if limit > 4 * len(numbers):
        distinct, place = np.unique(numbers, return_inverse=True)
        return distinct.tolist(), place
    present = np.zeros(limit, bool)
    present[numbers] = True
    distinct = np.flatnonzero(present)
    return distinct.tolist(), numbers if len(distinct) == limit else (present.cumsum() - 1).take(numbers)


def as_text(name: str, value: Any) -> Text:
    """The value, or each value of a list, as the job reads it from a log."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, _LISTS):
        return tuple([_one_text(name, item) for item in value if item is not None])
    return _one_text(name, value)


def _one_text(name: str, value: Any) -> str:
    if isinstance(value, str):
        return value.strip()
    if value is None or (isinstance(value, float | np.floating) and value != value):
        return ""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, Integral) or (isinstance(value, float | np.floating) and value % 1 == 0):
        return str(int(value))
    raise InputError(
        f"{name} is {value!r}, which has no one spelling. Give it as the text that is in the logs."
    )


@lru_cache(maxsize=1024)
def refuse_misspelling(given: tuple[str, ...], names: tuple[str, ...]) -> None:
    """Raise ``InputError`` if one of ``names`` is not given, but a name much like it is.

    A misspelt name would silently be a missing value, and so slip through ``!=`` targeting.
    """
    unknown = {str(name).casefold(): name for name in given if name not in names}
    for name in names:
        if name not in given and (alike := difflib.get_close_matches(name.casefold(), unknown, 1, 0.8)):
            raise InputError(
                f"The request has {unknown[alike[0]]!r} but no {name!r}. "
                f"Rename it, or give {name!r} as None where it has no value."
            )

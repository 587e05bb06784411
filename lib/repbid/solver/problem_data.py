"""The solver's input, checked."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from repbid.arrays import Bools, Floats, Ints, sum_by
from repbid.errors import InputError

# Wide enough for probabilities that were stored as float32.
_ROW_SUM_TOLERANCE = 1e-5


@dataclass(frozen=True)
class ProblemData:
    """One publisher's supply and contracts. Eligible pairs are sorted by segment, then contract."""

    prices: Floats
    landscapes: Floats
    supply: Floats
    pair_segment: Ints
    pair_contract: Ints
    demand: Floats
    target: Floats
    priority: Floats

    @cached_property
    def small_price(self) -> float:
        """The scale of errors in a mean price near 0."""
        positive = self.prices[self.prices > 0]
        return 1e-3 * float(positive[0]) if len(positive) else 1.0

    def by_contract(self, pair_values: Floats | Bools) -> Floats:
        return sum_by(self.pair_contract, pair_values, len(self.demand))

    def by_segment(self, pair_values: Floats | Bools) -> Floats:
        return sum_by(self.pair_segment, pair_values, len(self.supply))


def checked_data(
    prices: ArrayLike,
    landscapes: ArrayLike,
    supply: ArrayLike,
    eligible: Any,
    demand: ArrayLike,
    target: ArrayLike,
    priority: ArrayLike | None,
) -> ProblemData:
    """Convert the arguments of ``solve``, or raise InputError with all that is wrong with them."""
    problems: list[str] = []
    grid = _numbers("prices", prices, 1, problems)
    chances = _numbers("landscapes", landscapes, 2, problems)
    auctions = _numbers("supply", supply, 1, problems)
    wanted = _numbers("demand", demand, 1, problems)
    limits = _numbers("target", target, 1, problems)
    ranks = np.zeros(wanted.size) if priority is None else _numbers("priority", priority, 1, problems)
    matrix = eligible if sparse.issparse(eligible) else _numbers("eligible", eligible, 2, problems, keep=True)
    if problems:
        raise InputError(problems)

    segments, contracts = len(auctions), len(wanted)
    for name, array, shape, meaning in (
        ("landscapes", chances, (segments, len(grid)), "a row for each supply and a column for each price"),
        ("eligible", matrix, (segments, contracts), "a row for each supply and a column for each demand"),
        ("target", limits, (contracts,), "a value for each demand"),
        ("priority", ranks, (contracts,), "a value for each demand"),
    ):
        if array.shape != shape:
            problems.append(f"{name} has shape {array.shape}; it needs {meaning}: {shape}.")
    if len(grid) == 0:
        problems.append("prices is empty; give at least one price.")
    for name, values in (("prices", grid), ("landscapes", chances), ("supply", auctions), ("demand", wanted)):
        if values.size and not (values.min() >= 0 and values.max() < np.inf):
            _refuse(name, values, ~np.isfinite(values) | (values < 0), "finite and not negative", problems)
    _refuse("prices", grid, np.diff(grid, prepend=-np.inf) <= 0, "above the price before it", problems)
    _refuse("target", limits, ~(limits >= 0), "0 or more, or inf for no limit", problems)
    _refuse("priority", ranks, np.isnan(ranks), "a number, or inf to be served last", problems)
    pair_segment, pair_contract = _pairs(matrix, problems)
    if problems:
        raise InputError(problems)

    totals = chances.sum(axis=1)
    wrong = (np.abs(totals - 1) > _ROW_SUM_TOLERANCE) & ((totals > 0) | (auctions > 0))
    _refuse("the sum of landscapes", totals, wrong, "1; divide counts by their total", problems)
    if problems:
        raise InputError(problems)
    chances = chances / np.where(totals > 0, totals, 1.0)[:, None]
    grid, auctions, wanted, limits = (array.copy() for array in (grid, auctions, wanted, limits))
    return ProblemData(grid, chances, auctions, pair_segment, pair_contract, wanted, limits, ranks)


def _numbers(name: str, values: Any, dimensions: int, problems: list[str], *, keep: bool = False) -> Any:
    try:
        array = np.asarray(values)
        if not (keep and array.dtype.kind in "biu"):
            array = np.asarray(array, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        problems.append(f"{name} must be a rectangular array of numbers.")
        return np.empty(0)
    if array.ndim != dimensions:
        problems.append(f"{name} must be a {dimensions}-dimensional array; its shape is {array.shape}.")
    return array


def _refuse(name: str, values: Floats, wrong: Any, rule: str, problems: list[str]) -> None:
    if wrong.any():
        first = np.argwhere(wrong)[0]
        place = ", ".join(map(str, first))
        problems.append(f"{name}[{place}] is {values[tuple(first)]:g}; it must be {rule}.")


def _pairs(matrix: Any, problems: list[str]) -> tuple[Ints, Ints]:
    if sparse.issparse(matrix):
        rows = matrix.tocsr()
        if not (rows.has_canonical_format and rows.data.all()):
            rows = rows.copy()
            rows.sum_duplicates()
            rows.eliminate_zeros()
        segment = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
        contract, values = rows.indices.astype(np.intp), rows.data
    else:
        segment, contract = (np.ascontiguousarray(index) for index in np.nonzero(matrix))
        values = matrix[segment, contract]
    if (values != 1).any():
        first = np.argmax(values != 1)
        problems.append(
            f"eligible[{segment[first]}, {contract[first]}] is {values[first]}; it must be true or false."
        )
    return segment, contract

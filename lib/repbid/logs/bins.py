"""The price bins, and the whole numbers that stand for a cell.

Everything is summed as integers, so that no order of summing can change a bit of the result.

- A price is in micros: millionths of a CPM.
- A *round* price, one with at most three significant digits, is a bin of its own.
- Other prices fall between neighbouring edges 1, 1.05 ... 2, 2.1 ... 5, 5.2 ... 10, times a power of ten.
  The edges for the bounds of censored prices are five times as close.
- A cell's *code* is ``4 * base + kind``. The base is the round price, or one micro above the lower edge.
- A cell's *number* says the same as its code in 17 bits. Spark groups by it, and nothing stores it.
- A cell's *excess* is the sum of weight times (price - base). With its weight, that gives its true mean.
"""

from collections.abc import Sequence

import numpy as np

from repbid.arrays import Floats, Ints
from repbid.logs.sql import case

MICROS = 10**6

#: Weights are whole multiples of one over this. A power of two keeps their sums exact as floats too.
WEIGHT_UNITS = 2**24

KINDS = 4
EXACT, BELOW, ABOVE = range(3)

#: The code of "at least 0": auctions without a word on their price.
UNPRICED = ABOVE

#: The width of a bin, in units of the third digit, where the first three digits are below each limit.
_WIDTHS = {200: 5, 500: 10, 1000: 20}
_FINER = 5


#: The places that a price's third significant digit can have.
_POWERS = 14

#: More than any cell's number.
NUMBERS = 3 * 2 * _POWERS * 1000


def unit_sql(micros: str) -> str:
    """The value of a price's third significant digit."""
    return _by_magnitude(micros, [10**power for power in range(_POWERS)])


def _by_magnitude(micros: str, values: Sequence[int]) -> str:
    """One of ``values``, by the place of a price's third digit. The usual prices are tested for first."""
    below = case(((f"{micros} >= {10 ** (n + 2)}", f"{values[n]}L") for n in (3, 2, 1)), f"{values[0]}L")
    above = case(
        ((f"{micros} < {10 ** (n + 3)}", f"{values[n]}L") for n in range(4, _POWERS - 1)), f"{values[-1]}L"
    )
    return f"IF({micros} < {MICROS}, {below}, {above})"


def edge_sql(digits: str, is_round: str, kind: str) -> str:
    """The first three digits of a bin's base, given those of a price."""

    def edge(finer: int) -> str:
        *ranges, (_, widest) = _WIDTHS.items()
        rest = case(
            ((f"{digits} < {top}", f"{digits} % {width // finer}") for top, width in ranges),
            f"{digits} % {widest // finer}",
        )
        return f"{digits} - {rest}"

    return case([(is_round, digits), (f"{kind} = {EXACT}", edge(1))], edge(_FINER))


def number_sql(micros: str, edge: str, is_round: str, kind: str) -> str:
    """A cell's number. Neighbouring bins of prices have neighbouring numbers."""
    slot = f"{_by_magnitude(micros, range(0, 200 * _POWERS, 200))} + {edge} DIV 5"
    return f"{slot} + {200 * _POWERS} * ({edge} % 5 + 5 * (CAST({is_round} AS INT) + 2 * {kind}))"


def code_sql(number: str) -> str:
    """The code of the cell with a number."""
    slot, rest = f"{number} % {200 * _POWERS}", f"{number} DIV {200 * _POWERS}"
    unit = f"array({', '.join(f'{10**power}L' for power in range(_POWERS))})[CAST({slot} DIV 200 AS INT)]"
    base = f"({slot} % 200 * 5 + {rest} % 5) * {unit} + 1 - {rest} DIV 5 % 2"
    return f"({base}) * {KINDS} + {rest} DIV 10"


def price_edges() -> Ints:
    """Every lower edge of a bin of prices, in micros."""
    tops = list(_WIDTHS)
    digits = np.concatenate(
        [np.arange(low, top, _WIDTHS[top]) for low, top in zip([100, *tops], tops, strict=False)]
    )
    return np.outer(10 ** np.arange(1, 15), digits).ravel()


def decode(code: Ints, floor: Ints, weight: Ints, excess: Ints) -> tuple[Floats, Floats]:
    """The ``low`` and ``high`` of cells, in CPM. ``floor`` is the lower bound where there are two."""
    base, kind = np.divmod(code, KINDS)
    mean = (base + excess / (weight / WEIGHT_UNITS)) / MICROS
    if not kind.any():
        return mean, mean
    return np.where(kind == BELOW, floor / MICROS, mean), np.where(kind == ABOVE, np.inf, mean)

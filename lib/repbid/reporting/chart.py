"""Lays out a small line chart, which the template writes as SVG.

A page can hold thousands of these, so each must cost about a millisecond and a few kilobytes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

WIDTH, HEIGHT = 360, 200
LEFT, RIGHT, TOP, BOTTOM = 42, 346, 8, 166


class Series(NamedTuple):
    """A line in the data's units."""

    x: ArrayLike
    y: ArrayLike
    style: str  #: CSS classes.
    label: str = ""


class Tick(NamedTuple):
    """A mark on an axis, in pixels."""

    place: float
    label: str


class Line(NamedTuple):
    """A line in pixels."""

    points: str
    style: str
    label: str


@dataclass(frozen=True)
class Chart:
    """All that the template needs to draw a chart."""

    title: str
    x_label: str
    x_ticks: list[Tick]
    y_ticks: list[Tick]
    lines: list[Line]


def chart(
    title: str,
    x_label: str,
    series: Sequence[Series],
    *,
    x_max: float,
    y_max: float,
    x_format: Callable[[float], str] = "{:,g}".format,
    whole_x: bool = False,
) -> Chart:
    """Scale the series to pixels. Both axes start at 0, and the y axis shows fractions as percentages."""
    x_ticks = MaxNLocator(5, steps=[1, 2, 5, 10], integer=whole_x).tick_values(0, x_max)
    y_ticks = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, y_max or 1)

    def across(x: ArrayLike) -> np.ndarray:
        return (LEFT + np.asarray(x, float) / x_max * (RIGHT - LEFT)).round(1)

    def up(y: ArrayLike) -> np.ndarray:
        return (BOTTOM - np.asarray(y, float) / y_ticks[-1] * (BOTTOM - TOP)).round(1)

    return Chart(
        title,
        x_label,
        [Tick(float(across(x)), x_format(x)) for x in x_ticks if 0 <= x <= x_max],
        [Tick(float(up(y)), f"{100 * y:g}%") for y in y_ticks if y >= 0],
        [Line(_points(across(s.x), up(s.y)), s.style, s.label) for s in series],
    )


def _points(x: np.ndarray, y: np.ndarray) -> str:
    """The corners of a line. A point inside a level run adds nothing."""
    level = np.zeros(len(x), bool)
    level[1:-1] = (y[1:-1] == y[:-2]) & (y[1:-1] == y[2:])
    return " ".join(f"{a:g},{b:g}" for a, b in zip(x[~level], y[~level], strict=True))

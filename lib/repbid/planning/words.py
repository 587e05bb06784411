"""Numbers and lists as they appear in reasons and warnings."""

from collections.abc import Iterable
from math import ceil, floor, log10


def count(value: float) -> str:
    """A number of impressions.

    >>> count(1234567.4)
    '1,234,567'
    """
    return f"{value:,.0f}"


def cpm(value: float, *, up: bool = False) -> str:
    """A price, to cents or to three figures, whichever is finer.

    >>> cpm(1234.5), cpm(0.012345)
    ('1,234.50', '0.0123')
    >>> cpm(2.341, up=True), cpm(0.012345, up=True), cpm(2.5, up=True)
    ('2.35', '0.0124', '2.50')
    """
    if up and value > 0:
        step = 10.0 ** min(floor(log10(value)) - 2, -2)
        value = step * ceil(value / step - 1e-3)
    return f"{value:,.2f}" if value >= 1 or value == 0 else f"{value:#.3g}"


def percent(fraction: float) -> str:
    """A fraction that is above zero, never rounded to nothing.

    >>> percent(0.256), percent(0.012), percent(1e-5)
    ('26%', '1.2%', 'under 0.1%')
    """
    if fraction < 0.001:
        return "under 0.1%"
    return f"{fraction:.0%}" if fraction >= 0.1 else f"{fraction:.1%}"


def some(items: Iterable[object], most: int = 3) -> str:
    """The first few of a list.

    >>> some("ab"), some("abcde")
    ('a and b', 'a, b, c and 2 more')
    """
    names = [str(item) for item in items]
    if len(names) > most:
        names[most:] = [f"{len(names) - most} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))

"""Numbers and lists as people read them, in reasons, summaries and reports."""

import difflib
import math
from collections.abc import Callable, Iterable
from typing import Any


def or_dash(form: Callable[[Any], str]) -> Callable[[Any], str]:
    """Wrap a function that formats numbers, so that it gives a dash for a missing one.

    >>> or_dash(count)(None), or_dash(count)(float("nan")), or_dash(count)(1200)
    ('-', '-', '1,200')
    """
    return lambda value: "-" if value is None or math.isnan(value) else form(value)


def plural(number: int, noun: str) -> str:
    """A number and its noun, singular or plural.

    >>> plural(1, "contract"), plural(1200, "contract")
    ('1 contract', '1,200 contracts')
    """
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def count(value: float) -> str:
    """A count, rounded and with its thousands marked.

    >>> count(1234567.4)
    '1,234,567'
    """
    return f"{value:,.0f}"


def cpm(value: float) -> str:
    """A price, to cents or to three figures, whichever is finer.

    >>> cpm(1234.5), cpm(0.012345)
    ('1,234.50', '0.0123')
    """
    return f"{value:,.2f}" if value >= 1 or value == 0 else f"{value:#.3g}"


def percent(fraction: float) -> str:
    """A positive fraction as a percentage, never rounded to 0%.

    >>> percent(0.256), percent(0.012), percent(1e-5)
    ('26%', '1.2%', 'under 0.1%')
    """
    if fraction < 0.001:
        return "under 0.1%"
    return f"{fraction:.0%}" if fraction >= 0.1 else f"{fraction:.1%}"


def some(items: Iterable[object], most: int = 3) -> str:
    """The first few items as an English list, with a count of the rest.

    >>> some("ab"), some("abcde")
    ('a and b', 'a, b, c and 2 more')
    """
    names = [str(item) for item in items]
    if len(names) > most:
        names[most:] = [f"{len(names) - most} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def nearest_texts(text: str, candidates: Iterable[str], count: int = 3) -> list[str]:
    """The candidates that are spelt most like ``text``, whatever their case."""
    spellings: dict[str, list[str]] = {}
    for candidate in sorted(candidates):
        spellings.setdefault(candidate.casefold(), []).append(candidate)
    close = difflib.get_close_matches(text.casefold(), spellings, count, cutoff=0.5) or spellings
    return [candidate for folded in close for candidate in spellings[folded]][:count]

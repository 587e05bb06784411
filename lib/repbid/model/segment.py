"""The text form of a segment: ``name=value`` pairs sorted by name and joined by ``;``."""

from collections.abc import Mapping
from urllib.parse import unquote

#: Stands for every segment that has no rows of its own. No real key equals it: it holds no ``=``.
UNSEEN = "*"

#: In the order in which they must be applied.
ESCAPES = (("%", "%25"), (";", "%3B"), ("=", "%3D"))


def escape(text: str) -> str:
    """Percent-escape the three characters that have a meaning in a key."""
    for character, code in ESCAPES:
        text = text.replace(character, code)
    return text


def segment_key(values: Mapping[str, str]) -> str:
    """Join a segment's values into its key. A missing value is the empty string.

    >>> segment_key({"region": "a;b", "device": "phone"})
    'device=phone;region=a%3Bb'
    """
    return ";".join(f"{escape(name)}={escape(values[name])}" for name in sorted(values))


def segment_values(key: str) -> dict[str, str]:
    """Split a key into the values that it was made from."""
    pairs = (pair.partition("=") for pair in key.split(";") if pair)
    return {unquote(name): unquote(value) for name, _, value in pairs}

"""Win counts that outlive a process, and that several processes share."""

import os

from repbid.errors import InputError, SetupError
from repbid.files import local_path
from repbid.serving.counts.sqlite import SqliteCounts
from repbid.serving.counts.store import CountStore, Win

__all__ = ["CountStore", "Win", "open_counts"]

#: The client knows only Redis's names for these.
_SCHEMES = {"redis": "redis", "rediss": "rediss", "valkey": "redis", "valkeys": "rediss"}


def open_counts(location: str | os.PathLike[str], *, create: bool = True) -> CountStore:
    """The store in a SQLite file, or at a ``redis://`` or ``valkey://`` URL. Raises ``StoreError``."""
    place = os.fspath(location)
    if path := local_path(location):
        return SqliteCounts(os.path.expanduser(path), create=create)
    scheme, _, rest = place.partition("://")
    if scheme not in _SCHEMES:
        raise InputError(
            f"Counts cannot be kept at {place}. Give a local file, or a redis:// or valkey:// URL."
        )
    try:
        from repbid.serving.counts.valkey import ValkeyCounts
    except ModuleNotFoundError as error:
        raise SetupError(
            f"Counts at {place} need the package redis. Install repbid's serve extra."
        ) from error
    return ValkeyCounts(f"{_SCHEMES[scheme]}://{rest}")

"""Tells local paths from URIs, and writes a local file that others may be reading."""

import os
import re
from pathlib import Path

from repbid.errors import InputError

_URI = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+:/")


def is_uri(location: str) -> bool:
    """Whether a location has a scheme, such as ``s3a://`` or ``file:/``."""
    return bool(_URI.match(location))


def local_path(location: str | os.PathLike[str]) -> Path | None:
    """The path on this machine that a path or a ``file:`` URI names; None for any other URI.

    >>> local_path("file:///tmp/a b").as_posix(), local_path("s3a://bucket/a")
    ('/tmp/a b', None)
    """
    text = os.fspath(location)
    if not is_uri(text):
        return Path(text)
    if found := re.fullmatch(r"file:(?://(?:localhost)?(?=/)|(?!//))(/.*)", text, re.DOTALL | re.IGNORECASE):
        return Path(found[1])
    if not isinstance(location, str):
        raise InputError(f"{text} is a URI inside a Path, which drops a slash from it. Give it as text.")
    return None


def local_folder(location: str | os.PathLike[str]) -> Path:
    """The path of a folder to write to. Raises ``InputError`` unless it is on this machine."""
    if (path := local_path(os.fspath(location))) is None:
        raise InputError(
            "This command writes to a folder on this machine, not to a URI. Name a local folder."
        )
    return path


def write_text(path: Path, text: str) -> None:
    """Write the whole of ``text`` or nothing, and make the folder if need be."""
    try:
        if path.exists() and not path.is_file():  # A pipe or a device, which must not be replaced.
            path.write_text(text, encoding="utf-8")
            return
        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{target.name}.{os.getpid()}")
        draft.write_text(text, encoding="utf-8")
        draft.replace(target)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Name another file.") from None

"""Writes a local file that others may be reading."""

import os
from pathlib import Path

from repbid.errors import InputError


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

"""What logs and sheets share as text: white space, byte order marks and the names of encodings."""

import codecs

#: What ``str.strip`` removes.
WHITE_SPACE = "".join(filter(str.isspace, map(chr, range(0x3001))))

#: UTF-32's marks come first: one of them starts with one of UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte order mark declares.

    >>> marked_encoding("a".encode("utf-16")), marked_encoding(b"a")
    ('utf-16', None)
    """
    return next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)


def codec_name(name: str) -> str:
    """Python's own name for a text encoding. Raises ``ValueError`` for any other codec or word.

    >>> codec_name("Windows-1252")
    'cp1252'
    """
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f"{name!r} is not a known encoding; use a name such as 'windows-1252'") from None
    return codecs.lookup(name).name

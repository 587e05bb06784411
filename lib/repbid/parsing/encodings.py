"""Recognises the encoding of text, and defines its white space, for logs and sheets alike."""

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


def wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32 without a byte-order mark, known by where the zero bytes of its ASCII fall."""
    head = data[:4096]
    zeros = [head[offset::4].count(0) for offset in range(4)]
    if sum(zeros) <= len(head) // 16:
        return None
    if len(head) // 4 in (zeros[0], zeros[3]) and min(zeros[1:3]) > len(head) // 8:
        return "utf-32-le" if zeros[3] > zeros[0] else "utf-32-be"
    return "utf-16-le" if zeros[1] + zeros[3] > zeros[0] + zeros[2] else "utf-16-be"


def is_wide(encoding: str) -> bool:
    """Whether a line end takes more than one byte, so that Spark cannot split the file into lines."""
    return encoding.startswith(("utf-16", "utf-32"))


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

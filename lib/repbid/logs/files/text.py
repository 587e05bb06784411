"""Looks at the two ends of a text file: how it is compressed and encoded, and whether it is whole."""

import bz2
import codecs
import io
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import pyarrow as pa

from repbid.errors import InputError
from repbid.logs.files.listing import OpenFile
from repbid.parsing.encodings import is_wide, marked_encoding

#: How much of a file's text is looked at.
HEAD = 2**17


def _gunzip(data: bytes) -> bytes:
    text = b""
    while data.startswith(b"\x1f\x8b") and len(text) < HEAD:
        member = zlib.decompressobj(wbits=31)
        text += member.decompress(data, HEAD)
        data = member.unused_data
    return text[:HEAD]


def _unzstd(data: bytes) -> bytes:
    stream, text = pa.CompressedInputStream(io.BytesIO(data), "zstd"), b""
    with suppress(OSError):  # The data stops in mid-stream wherever the file is longer.
        while len(text) < HEAD and (more := stream.read(1024)):
            text += more
    return text


class _Codec(NamedTuple):
    name: str
    magic: bytes
    suffixes: tuple[str, ...]
    enough: int  #: Stored bytes that are sure to hold a whole block.
    expand: Callable[[bytes], bytes]


_CODECS = (
    _Codec("gzip", b"\x1f\x8b", (".gz",), HEAD, _gunzip),
    _Codec("bzip2", b"BZh", (".bz2",), 2**20, lambda data: bz2.BZ2Decompressor().decompress(data, HEAD)),
    _Codec("zstd", b"\x28\xb5\x2f\xfd", (".zst", ".zstd"), 2**19, _unzstd),
)

_SUFFIXES = tuple(suffix for codec in _CODECS for suffix in codec.suffixes)

_NOT_TEXT = {
    b"PAR1": 'Parquet. Set logs.format = "parquet"',
    b"PK\x03\x04": "a zip archive or a workbook. Unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook. Save it as CSV",
    b"\xfd7zXZ": "compressed with xz. Use gzip, bzip2 or zstd",
    b"\x04\x22\x4d\x18": "compressed with lz4. Use gzip, bzip2 or zstd",
}


class Text(NamedTuple):
    """The encoding, the first lines and the end of a text file."""

    encoding: str  #: Python's name for it.
    lines: list[str]  #: The first lines, each of them whole.
    open_line: str  #: The last line if no line end follows it, and if it can be seen.


def peek(file: OpenFile, code_page: str | None) -> Text:
    """Read the start and the end of a file. Raises ``InputError`` if it cannot be read as text."""
    if file.first_lines is None:
        stored = file.read(0, HEAD)
        codec = _codec(file, stored)
        head = stored if codec is None else _expand(file, codec, stored)
    else:  # Spark has decompressed them if the name asks for it, so a codec's mark means that it does not.
        head = file.first_lines
        codec = None if file.path.endswith(_SUFFIXES) else _codec(file, head)
    encoding = _encoding(file, head, code_page)
    lines = _lines(_decode(file, head, encoding).removeprefix("\ufeff"))
    if len(head) < HEAD and file.first_lines is None:
        return Text(encoding, lines, lines[-1])
    open_line = ""
    if codec is None and file.first_lines is None and not is_wide(encoding):
        tail = file.read(-HEAD, HEAD)
        if (end := max(tail.rfind(b"\n"), tail.rfind(b"\r"))) >= 0:
            open_line = tail[end + 1 :].decode(encoding, "replace")
    return Text(encoding, lines[:-1], open_line)


def truncated(path: str, sign: str) -> InputError:
    """The error for a file that stops short."""
    return InputError(f"{path} is truncated or damaged: {sign}. Copy it again, or move it out of logs.path.")


def _lines(text: str) -> list[str]:
    return (text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text).split("\n")


def _codec(file: OpenFile, stored: bytes) -> _Codec | None:
    """A file's compression, if any. Spark goes by the suffix alone, so a false suffix is refused."""
    for magic, what in _NOT_TEXT.items():
        if stored.startswith(magic):
            raise InputError(f"{file.path} is {what}, or move it out of logs.path.")
    for codec in _CODECS:
        is_named, is_packed = file.path.endswith(codec.suffixes), stored.startswith(codec.magic)
        if is_named and is_packed:
            return codec
        if is_packed:
            raise InputError(
                f"{file.path} is compressed with {codec.name}. End its name with {codec.suffixes[0]}."
            )
        if is_named and len(stored) < len(codec.magic):
            raise truncated(file.path, "it is empty")
        if is_named:
            raise InputError(f"{file.path} is not compressed with {codec.name}, as its name says. Rename it.")
    return None


def _expand(file: OpenFile, codec: _Codec, stored: bytes) -> bytes:
    if min(codec.enough, file.size) > len(stored):
        stored = file.read(0, codec.enough)
    if codec.name == "bzip2" and not _ends_bzip2(file.read(-11, 11)):
        raise truncated(file.path, "the bzip2 stream has no end")
    try:
        head = codec.expand(stored)
    except (OSError, zlib.error) as error:
        raise truncated(file.path, str(error)) from None
    # Spark finds a long stream's missing end. A short one may hold no rows, and never get to Spark.
    if len(head) < HEAD and len(stored) == file.size and codec.name != "bzip2":
        try:
            pa.CompressedInputStream(io.BytesIO(stored), codec.name).read()
        except OSError:
            raise truncated(file.path, f"the {codec.name} stream has no end") from None
    return head


def _ends_bzip2(tail: bytes) -> bool:
    """Whether a stream ends in its marker, a checksum and padding. Hadoop accepts a cut between blocks."""
    bits = int.from_bytes(tail)
    return any((bits >> (32 + padding)) % 2**48 == 0x177245385090 for padding in range(8))


def _encoding(file: OpenFile, head: bytes, code_page: str | None) -> str:
    if marked := marked_encoding(head):
        return marked.removesuffix("-sig")
    if b"\0" in head[:64]:
        if code_page is not None and is_wide(code_page):
            return code_page
        raise InputError(
            f"{file.path} is not text, or is UTF-16 or UTF-32 with no byte-order mark. Save it as UTF-8, "
            'or set logs.encoding, as in "utf-16-le".'
        )
    if code_page is None or is_wide(code_page) or code_page == "utf-8-sig":
        return "utf-8"
    if not head.isascii():
        with suppress(UnicodeDecodeError):
            codecs.getincrementaldecoder("utf-8")().decode(head)
            return "utf-8"
    return code_page


def _decode(file: OpenFile, head: bytes, encoding: str) -> str:
    try:
        return codecs.getincrementaldecoder(encoding)().decode(head)
    except UnicodeDecodeError as error:
        line = head.count(b"\n", 0, error.start) + 1
        raise undecodable(f"{file.path}, line {line}", encoding) from None


def undecodable(place: str, encoding: str) -> InputError:
    """The error for bytes that are not text in the encoding that they were read in."""
    return InputError(
        f"{place}: the text is not valid {encoding.upper()}. Save the file as UTF-8, or for CSV set "
        'logs.encoding to its code page, such as "windows-1252" or "shift_jis".'
    )

"""Telling the format of records from their first bytes."""

import re

import msgpack

from pyclass.errors import PyclassError
from pyclass.formats.text.decoding import wide_encoding

STREAM_FORMATS = ("csv", "json", "msgpack")
TAPE_MAGIC = b"\x89pyclass-tp\n"
_MAP_OR_ARRAY = re.compile(rb"[\x80-\x9f\xdc-\xdf]")
_JSON = re.compile(rb'\{|\[\s*($|[-\d"{\[\]]|null|true|false|NaN)')  # but not a name such as [s]
_BRACKETED_CELL = rb"\[[^\n\]\[{]*\][ \t]*[^\s\[]|\[\d+[-:/]"  # as in "[12:00],1,2"
_LEADING = rb"^(?:\xff\xfe|\xfe\xff)?[\xef\xbb\xbf\s]*"  # byte-order marks and blanks
_ABOVE_JSON = rb"(?:(?://|```).*\n\s*)+(?=[{\[])"
_DOCUMENT = re.compile(rb'\[\s*[{\[]|[{\[] *[\r\n]|\{(?!.*\n\s*\{).*"\s*:\s*\[\s*\{')
_LONGEST_DOUBT = 1 << 16  # bytes
_UNREADABLE = {
    TAPE_MAGIC: "a tape cannot be read from a stream; give its path",
    b"\xd0\xcf\x11\xe0": "it is an old or encrypted Excel file; save it as .xlsx or CSV",
    b"\x28\xb5\x2f\xfd": "it is compressed with zstd; pipe it through zstdcat",
    b"\x89HDF": "it is an HDF5 file; read it into an array or a frame",
}


def _first_text(start: bytes) -> bytes:
    text = re.sub(_LEADING, b"", start[:4096].replace(b"\0", b""))
    return text[remarks.end() :] if (remarks := re.match(_ABOVE_JSON, text)) else text


def format_of(start: bytes, strict: bool = False) -> str | None:
    """Guess "csv", "json" or "msgpack", or return None if it is too early to tell.

    If `strict` is true, a first cell in brackets is not taken for JSON.
    """
    if _MAP_OR_ARRAY.match(start) and not _is_legacy_text(start):
        return "msgpack"
    if not (text := _first_text(start)):
        return None
    return (
        "json" if _JSON.match(text) and not (strict and re.match(_BRACKETED_CELL, text)) else "csv"
    )


def starts_msgpack(start: bytes) -> bool | None:
    """Tell msgpack from text after a stray byte, or return None if it is too early.

    Any ASCII letter is also a small integer in msgpack, so only what follows can show it.
    """
    unpacker = msgpack.Unpacker()
    unpacker.feed(start[:_LONGEST_DOUBT])
    try:
        unpacker.skip()
    except msgpack.OutOfData:
        if re.search(rb"(?:^[\x80-\xff]+|\n)[\t -~]{3,}\r?\n", start[:_LONGEST_DOUBT]):
            return False
        return True if len(start) >= _LONGEST_DOUBT else None
    except (ValueError, msgpack.UnpackException):
        return False
    size = unpacker.tell()
    if size < len(start):
        return bool(_MAP_OR_ARRAY.match(start, size)) or not re.search(rb"[\t-~]{3}", start[1:])
    return None if re.fullmatch(rb"[\t\n\r -~]*", start[1:]) else True


def _is_legacy_text(start: bytes) -> bool:
    """Tell whether this is text in a code page, whose letters can look like msgpack."""
    sample = start[:_LONGEST_DOUBT]
    plain = not re.search(rb"[\0-\x08\x0e-\x1f]", sample) and sample.count(b"\n") > 2
    return plain and len(re.findall(rb"[,;\t].*", sample)) > 1


def is_document(start: bytes) -> bool:
    """Tell whether this is JSON that does not keep each record to a line."""
    return _DOCUMENT.match(_first_text(start)) is not None


def refuse_binary(start: bytes, origin: str) -> None:
    """Raise an error that names a remedy, if these first bytes are not those of text."""
    for magic, problem in _UNREADABLE.items():
        if start.startswith(magic):
            raise PyclassError(f"{origin}: {problem}")
    sample = start[:1024].rstrip(b"\0")
    controls = len(re.findall(rb"\0+|[\x01-\x08\x0e-\x19]", sample))
    if controls > max(2, len(sample) / 25) and not wide_encoding(start):
        raise PyclassError(
            f"{origin}: the file is not text, nor Parquet, Arrow, .xlsx or .npy; save it as one. "
            "Sound may be WAV or FLAC, and raw samples need --format"
        )

"""From stored bytes to UTF-8, a piece at a time."""

import codecs
import importlib
import re
from collections.abc import Callable
from typing import Any

from pyclass.errors import PyclassError
from pyclass.formats.batches import Notify
from pyclass.schema import Dialect

READ_BYTES = 1 << 19
WESTERN = "cp1252"
_PADDING = rb"[\0\x1a](?:(?<!\w.)|(?!\w))[\0\x1a]*"  # but not one byte within a word
_COMPRESSED = {b"\x1f\x8b": "gzip", b"BZh91AY": "bz2", b"\xfd7zXZ\0": "lzma"}
_MARKED = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_UNMARKED = {"utf_16_le": "utf-16-le", "utf_16_be": "utf-16-be"}
# UTF-16 puts zeros between digits and delimiters. Without them, cp1252 could pass for Chinese.
_SPACED = re.compile(rb"[\t-~]\0[\t-~]")
_WINDOWS = {"shift_jis": "cp932", "gb2312": "gbk", "euc_kr": "cp949"}  # with more characters
_FEWEST_BYTES, _SAMPLE_BYTES = 16, 256  # by which such text is judged


class ByteStream:
    """A stream of bytes that can be peeked into, and whose failures are `PyclassError`s."""

    def __init__(self, read: Callable[[int], Any], origin: str) -> None:
        self._read, self.origin = read, origin
        self._ahead = b""
        self.is_decoded = False  # whether it gave text, which is then passed on as UTF-8

    def read(self, size: int = READ_BYTES) -> bytes:
        data = self._ahead or self._more(size)
        self._ahead = data[size:]
        return data[:size]

    def peek(self, size: int) -> bytes:
        """Return at least `size` bytes if there are that many, and leave them to be read."""
        while len(self._ahead) < size and (more := self._more(READ_BYTES)):
            self._ahead += more
        return self._ahead

    def _more(self, size: int) -> bytes:
        try:
            data = self._read(size)
        except PyclassError:
            raise
        except Exception as error:  # each decompressor has classes of its own
            raise PyclassError(f"{self.origin}: cannot read: {error}") from error
        self.is_decoded = self.is_decoded or isinstance(data, str)
        return data.encode(errors="replace") if isinstance(data, str) else bytes(data or b"")


def decompress(stream: ByteStream) -> ByteStream:
    """Return the stream, or what it holds if it is compressed."""
    start = stream.peek(1)
    for magic, module in _COMPRESSED.items():
        if start and magic.startswith(start[:2]) and stream.peek(len(magic)).startswith(magic):
            return ByteStream(importlib.import_module(module).open(stream).read1, stream.origin)
    return stream


def wide_encoding(start: bytes) -> str | None:
    """Return the form of UTF-16 or UTF-32 that the text starts in, or None if it is in neither."""
    for mark, encoding in _MARKED.items():
        if start.startswith(mark):
            return encoding
    if not _SPACED.search(start, 0, _SAMPLE_BYTES):
        return None
    from charset_normalizer import from_bytes  # imported late, as few files need it

    sample = start[: min(len(start), _SAMPLE_BYTES) // 2 * 2]
    best = from_bytes(sample, cp_isolation=[*_UNMARKED, "utf_8", WESTERN], threshold=1).best()
    return _UNMARKED.get(best.encoding) if best else None


def as_text(data: bytes) -> str:
    """Decode UTF-8, and take any invalid byte as Western European."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return _western(data.decode(errors="surrogateescape"))


def _western(escaped: str) -> str:
    letters = bytes(range(128, 256)).decode(WESTERN, "replace")
    return escaped.translate(dict(enumerate(letters, 0xDC80)))


class Transcoder:
    """Turns bytes into UTF-8, a piece at a time.

    It goes by a byte-order mark, then a given encoding, then UTF-8, and then the remembered code
    page. Other bytes are taken as Western European if `guess` is true, and else left alone.
    """

    def __init__(self, origin: str, dialect: Dialect, note: Notify, guess: bool = True) -> None:
        self.encoding, self.is_given = "utf-8", "encoding" in dialect.given
        self._origin, self._dialect, self._note, self._guess = origin, dialect, note, guess
        self._decoder: codecs.IncrementalDecoder | None = None
        self._held, self._opening = b"", True

    def feed(self, data: bytes, last: bool = False) -> bytes:
        data, self._held = self._held + data, b""
        if self._opening:
            short = len(data) < 4 and b"\n" not in data
            if not last and (short or (len(data) < _FEWEST_BYTES and _SPACED.search(data))):
                self._held = data
                return b""
            data = self._open(data)
        if self._decoder is None and not data.isascii():
            data = self._whole_characters(data, last)
        if self._decoder is not None:
            data = self._decode(self._decoder, data)
        # A memory card is padded with zeros, and DOS ends a file with Ctrl-Z.
        return re.sub(_PADDING, b" ", data) if b"\0" in data or b"\x1a" in data else data

    def _open(self, data: bytes) -> bytes:
        self._opening = False
        if wide := wide_encoding(data):
            self._use(wide)
        elif self.is_given and not data.startswith(codecs.BOM_UTF8):
            self._use(self._dialect.encoding)
        return data.removeprefix(codecs.BOM_UTF8)

    def _use(self, encoding: str) -> None:
        self.encoding = encoding
        self._decoder = codecs.getincrementaldecoder(encoding)(
            "strict" if self._guess else "replace"
        )

    def _whole_characters(self, data: bytes, last: bool) -> bytes:
        try:
            size = codecs.utf_8_decode(data, "strict", last)[1]
        except UnicodeDecodeError:
            return self._legacy(data, last)
        self._held = data[size:]
        return data[:size]

    def _legacy(self, data: bytes, last: bool) -> bytes:
        remembered = self._dialect.encoding
        if remembered != WESTERN and not codecs.lookup(remembered).name.startswith("utf"):
            self._use(remembered)
            return data
        if not self._guess and remembered != WESTERN:
            return data
        if WESTERN not in (self.encoding, remembered):
            self._note(
                f"{self._origin}: the text is not UTF-8, so it was read as {WESTERN}; "
                "give --encoding if letters look wrong"
            )
        text, size = codecs.utf_8_decode(data, "surrogateescape", last)
        self.encoding, self._held = WESTERN, data[size:]
        return _western(text).encode()

    def _decode(self, decoder: codecs.IncrementalDecoder, data: bytes) -> bytes:
        try:  # never final: half a character at the end is part of a line cut short
            return decoder.decode(data).encode(errors="replace")
        except ValueError:
            if not self._guess:
                return data
            wider = _WINDOWS.get(codecs.lookup(self.encoding).name)
            remedy = f"try --encoding {wider}" if wider else "give its own with --encoding"
            problem = f"the text is not {self.encoding}; {remedy}"
            raise PyclassError(f"{self._origin}: {problem}") from None


class TextStream:
    """A stream as UTF-8."""

    def __init__(self, stream: ByteStream, dialect: Dialect, note: Notify) -> None:
        self.origin, self._stream = stream.origin, stream
        stream.peek(1)
        self._transcoder = Transcoder(
            self.origin, Dialect() if stream.is_decoded else dialect, note
        )
        self._ended = False

    @property
    def encoding(self) -> str:
        return self._transcoder.encoding

    def read(self, size: int = READ_BYTES) -> bytes:
        while not self._ended:
            data = self._stream.read(size)
            self._ended = not data
            if text := self._transcoder.feed(data, self._ended):
                return text
        return b""

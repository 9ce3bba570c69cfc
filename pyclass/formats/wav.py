"""WAV and FLAC, in units of 16-bit PCM whatever their depth.

soundfile decodes them. It needs to seek, and reads a file that is cut short without complaint, so
a WAV header is also read here: for its length, and to pass on a pipe's samples as they come.
"""

import os
import struct
from collections.abc import Iterator
from typing import IO, NamedTuple

from pyclass.errors import PyclassError
from pyclass.extras import library_faults, optional
from pyclass.formats.arrays import MemoryBatch
from pyclass.formats.batches import RawBatch, batch_rows
from pyclass.formats.request import Request
from pyclass.formats.samples import SampleCutter, channel_header
from pyclass.formats.text.decoding import ByteStream
from pyclass.schema.dialect import FULL_SCALE

_CHUNK = struct.Struct("<4sI")  # name, size
_FMT = struct.Struct("<HHI4xHH")  # encoding, channels, rate, bytes in a row, bits in a sample
_RIFF_BYTES = 12
_LONGEST_HEADER = 1 << 24
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_PLAIN = {
    (_PCM, 8): "u8",
    (_PCM, 16): "s16le",
    (_PCM, 24): "s24le",
    (_PCM, 32): "s32le",
    (_FLOAT, 32): "f32le",
    (_FLOAT, 64): "f64le",
}
# A writer that cannot go back to fill in the length leaves 0, or about 2 or 4 GiB.
_NO_LENGTH = (range(1), range(0x7FFF0000, 0x80000001), range(0xFFFF0000, 1 << 32))


class WavHeader(NamedTuple):
    format: str | None  # of the samples, unless they need a codec
    channels: int
    rate: int
    start: int  # of the samples
    size: int | None  # of the samples in bytes, if it is stated


def peek_header(stream: ByteStream) -> WavHeader:
    """Parse a WAV header, and leave its bytes in the stream."""
    at, fmt, long_size = _RIFF_BYTES, b"", 0
    while at < _LONGEST_HEADER and len(data := stream.peek(at + _CHUNK.size)) >= at + _CHUNK.size:
        name, size = _CHUNK.unpack_from(data, at)
        at += _CHUNK.size
        if name == b"data" and len(fmt) >= _FMT.size:
            encoding, channels, rate, row_bytes, bits = _FMT.unpack_from(fmt)
            if not (channels and rate):
                break
            if encoding == _EXTENSIBLE:
                encoding = int.from_bytes(fmt[24:26], "little")
            form = _PLAIN.get((encoding, bits)) if 8 * row_bytes == channels * bits else None
            stated = not any(size in sizes for sizes in _NO_LENGTH)
            return WavHeader(form, channels, rate, at, size if stated else long_size or None)
        if name == b"ds64":  # RF64 gives the sizes of the file and of its samples in 64 bits.
            long_size = int.from_bytes(stream.peek(at + 16)[at + 8 : at + 16], "little")
        if name == b"fmt " and size < _LONGEST_HEADER:
            fmt = stream.peek(at + size)[at : at + size]
        at += size + size % 2
    raise PyclassError(f"{stream.origin}: the WAV header is damaged or cut short; copy it again")


def read_as_it_comes(stream: ByteStream, wav: WavHeader, request: Request) -> Iterator[RawBatch]:
    """Yield uncompressed WAV samples as they arrive, with no need to seek."""
    assert wav.format

    def pieces() -> Iterator[bytes]:
        stream.read(wav.start)
        done = 0
        while done != wav.size and (data := stream.read()):
            data = data if wav.size is None else data[: wav.size - done]
            done += len(data)
            yield data
        _require_all(stream.origin, done, wav.size or 0, "bytes of samples")

    header = channel_header(stream.origin, wav.channels, request.dialect, wav.rate)
    return SampleCutter(header, wav.format).read(pieces(), request)


def read(file: IO[bytes], origin: str, request: Request) -> Iterator[RawBatch]:
    """Yield the batches of a WAV or FLAC file."""
    soundfile = optional("soundfile", "soundfile", f"{origin}: reading WAV or FLAC")
    stream = ByteStream(file.read, origin)
    if stream.peek(4).startswith((b"RIFF", b"RF64")):
        wav = peek_header(stream)
        _require_all(
            origin, file.seek(0, os.SEEK_END) - wav.start, wav.size or 0, "bytes of samples"
        )
    file.seek(0)
    with library_faults(origin, "sound"):
        sound = soundfile.SoundFile(file)
    with sound:
        header = channel_header(origin, sound.channels, request.dialect, sound.samplerate)
        done, wanted = 0, min(sound.frames, request.limit)
        while True:
            with library_faults(origin, "sound"):
                values = sound.read(min(batch_rows(sound.channels), wanted - done), always_2d=True)
            yield MemoryBatch(header, values.T * FULL_SCALE, len(values), done)
            done += len(values)
            if done == wanted or not len(values):
                break
        _require_all(origin, done, wanted, "samples")


def _require_all(origin: str, found: int, stated: int, unit: str) -> None:
    if found < stated:
        raise PyclassError(
            f"{origin}: it is cut short, with {found:,} of the {stated:,} {unit} that its header "
            "states; copy or record it again"
        )

"""Raw samples: little-endian numbers, channel after channel, with nothing between them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from pyclass.formats.arrays import MemoryBatch
from pyclass.formats.batches import Header, RawBatch, Values, check_width, made_up_names
from pyclass.formats.framing import ArrivalKind
from pyclass.formats.request import Consumer, Request
from pyclass.formats.text.policy import Reject
from pyclass.schema import Dialect
from pyclass.schema.dialect import SAMPLE_FORMATS, SampleDialect


def channel_header(origin: str, channels: int, dialect: Dialect, rate: float | None) -> Header:
    """Return the header of a recording, whose channels are the unnamed columns x0, x1, ..."""
    check_width(origin, channels)
    return Header(origin, made_up_names(channels), False, dialect.for_storage(), rate=rate)


class SampleCutter:
    """Makes batches of bytes that may stop anywhere in a sample."""

    def __init__(self, header: Header, form: str) -> None:
        self.header, self._format = header, SAMPLE_FORMATS[form]
        self.row_bytes = self._format.size * len(header.names)
        self.n_rows = 0
        self.pending = bytearray()

    @classmethod
    def of(cls, origin: str, dialect: SampleDialect, consumer: Consumer) -> SampleCutter:
        channels = dialect.channels or (len(consumer.schema.columns) if consumer.schema else 1)
        return cls(channel_header(origin, channels, dialect, None), dialect.format)

    def take(self) -> MemoryBatch:
        """Remove the whole rows that are pending, and return them as a batch."""
        n_rows = len(self.pending) // self.row_bytes
        data = bytes(self.pending[: n_rows * self.row_bytes])
        del self.pending[: len(data)]
        values = self._values(data).reshape(n_rows, len(self.header.names))
        self.n_rows += n_rows
        return MemoryBatch(self.header, values.T, n_rows, self.n_rows - n_rows)

    def _values(self, data: bytes) -> Values:
        kind, size, scale, zero = self._format
        if size == 3:  # NumPy has no such type, so each fills the top of an int32
            wide = np.zeros((len(data) // 3, 4), np.uint8)
            wide[:, 1:] = np.frombuffer(data, np.uint8).reshape(-1, 3)
            numbers = wide.view("<i4") >> 8
        else:
            numbers = np.frombuffer(data, f"<{kind}{size}")
        with np.errstate(invalid="ignore", over="ignore"):  # any bits may come as a float
            return np.asarray((numbers.astype(np.float64) - zero) * scale)

    def read(self, pieces: Iterable[bytes], request: Request) -> Iterator[RawBatch]:
        """Yield the batches of a whole file, each as soon as its bytes come."""
        for piece in pieces:
            self.pending += piece
            if len(self.pending) >= self.row_bytes:
                left = request.limit - self.n_rows
                yield from self.take().slices(left)
                if self.n_rows >= request.limit:
                    return
        if not self.n_rows:
            yield self.take()
        if self.pending:
            request.note(f"{self.header.origin}: {self.unfinished()}")

    def unfinished(self) -> str:
        return (
            f"the last sample is cut short, at {len(self.pending)} of its {self.row_bytes} bytes, "
            "and was left out; check the format and the number of channels"
        )


class SampleDecoder:
    """Decodes one sender's samples, which run on from one message to the next."""

    def __init__(self, cutter: SampleCutter, reject: Reject) -> None:
        self._cutter, self._reject = cutter, reject
        self._to_skip = 0  # bytes, up to the first whole row after a loss
        self._broken = False  # whether the next sample does not follow from the last

    def add(self, kind: ArrivalKind, data: bytes) -> Iterator[RawBatch]:
        cutter = self._cutter
        cutter.pending += data[self._to_skip :]
        self._to_skip = max(0, self._to_skip - len(data))
        if kind in (ArrivalKind.RESTART, ArrivalKind.CLOSE, ArrivalKind.END):
            yield from self.drain()
            if cutter.pending:
                place = f"{cutter.header.origin}, row {cutter.n_rows}"
                self._reject(place, cutter.unfinished(), bytes(cutter.pending))
            self._restart(0)

    def lose(self, n_bytes: int) -> Iterator[RawBatch]:
        """Keep in step with the sender, though this many of its bytes were dropped."""
        yield from self.drain()
        cutter = self._cutter
        self._restart((self._to_skip - len(cutter.pending) - n_bytes) % cutter.row_bytes)

    def _restart(self, to_skip: int) -> None:
        self._cutter.pending.clear()
        self._to_skip, self._broken = to_skip, True

    def drain(self) -> Iterator[RawBatch]:
        if (batch := self._cutter.take()).n_rows:
            batch.begins_file, self._broken = self._broken, False
            yield batch

"""How far each file has been answered, so that a later run can go on from there."""

import os
import zlib
from collections import deque
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from pyclass.formats.paths import open_file
from pyclass.transports.rotation import is_named_after

_BLOCK_BYTES = 1 << 18
_RECEIPTS = 10_000  # Some brokers send far ahead of the acknowledgements that they have read.

Message = tuple[str, bytes, int | None]  # This is a sender, its bytes and a receipt.


class Place(NamedTuple):
    """A file's first `n_rows` rows are answered, and its first `n_refused` bad lines reported.

    A later run parses them again in silence. That restores the header, the line count and any
    unfinished record, whatever the format.
    """

    inode: int = 0
    done: int = 0  # A followed file is answered up to this byte.
    n_more: int = 0  # Release 2 had no `n_rows`, and counted the rows that came after `done`.
    seen: int = 0  # bytes, which hold all those records
    checksum: int = 0  # their CRC-32, by which the file is known under any name
    earlier: tuple[int, ...] = ()  # the inodes of the last files that had its name before it
    n_rows: int = 0
    n_refused: int = 0
    ended: bool = False  # This says that those bytes were read to their end.


class Bookmarks:
    """The place in each file, by its absolute path, and the latest messages."""

    def __init__(self, places: dict[str, Place] | None = None) -> None:
        self.places = places or {}
        self._inherited = dict(self.places)
        self.starts: dict[str, Place] = {}  # These are the places that `recall` has found.
        self.receipts: deque[int] = deque(maxlen=_RECEIPTS)  # These are answered.
        self.in_hand: list[Message] = []  # These have been taken, and are not all answered.
        self.journal: Callable[[list[Message]], None] | None = None

    def resumes(self, sender: str) -> bool:
        """Tell whether a sender goes on from an earlier run, as all do but a new file."""
        place = self.starts.get(sender)
        return place is None or bool(place.n_rows)

    def get(self, path: str) -> Place | None:
        return self.places.get(str(Path(path).absolute()))

    def put(self, path: str, place: Place) -> None:
        self.places[str(Path(path).absolute())] = place

    def recall(self, path: str) -> Place:
        """Find how far earlier runs got in a file that is about to be read to its end.

        The file is known by the bytes that they saw, so it may have grown, or have a new name.
        """
        with open_file(path) as file:
            status, checksum = os.fstat(file.fileno()), cache(partial(checksum_of, file.fileno()))
            size, name = status.st_size, Path(path).name
            known = [
                place
                for other, place in self._inherited.items()
                if place.inode == status.st_ino
                or place.seen == size
                or other.endswith(name)
                or (Path(other).stem in name and is_named_after(other, path))
                if checksum(place.seen) == place.checksum
            ]
            last = max(known, key=lambda place: (place.n_rows, place.seen), default=Place())
            self.starts[path] = Place(
                status.st_ino,
                seen=size,
                checksum=checksum(size) or 0,
                n_rows=last.n_rows,
                n_refused=last.n_refused,
                ended=last.ended and last.seen == size,
            )
        return self.starts[path]


def checksum_of(descriptor: int, size: int) -> int | None:
    """Return the CRC-32 of a file's first bytes, if it has so many. This moves its position."""
    if os.fstat(descriptor).st_size < size:
        return None
    os.lseek(descriptor, 0, os.SEEK_SET)
    checksum = 0
    for offset in range(0, size, _BLOCK_BYTES):
        checksum = zlib.crc32(os.read(descriptor, min(_BLOCK_BYTES, size - offset)), checksum)
    return checksum

"""How far each followed file has been answered, so that a later run can go on from there."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple


class Place(NamedTuple):
    """Answered are the records that a file's first `done` bytes complete, and `n_more` after them.

    A later run parses those bytes again in silence. That restores the header, the line count and
    any unfinished record, whatever the format.
    """

    inode: int = 0
    done: int = 0
    n_more: int = 0
    seen: int = 0  # bytes, which hold all those records
    checksum: int = 0  # their CRC-32, by which the file is known under any name
    earlier: tuple[int, ...] = ()  # the inodes of the last files that had its name before it


class Bookmarks:
    def __init__(self, places: dict[str, Place] | None = None) -> None:
        self.places = places or {}  # by absolute path

    def get(self, path: str) -> Place | None:
        return self.places.get(str(Path(path).absolute()))

    def put(self, path: str, place: Place) -> None:
        self.places[str(Path(path).absolute())] = place

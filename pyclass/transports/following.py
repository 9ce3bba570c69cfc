"""Files that grow, and are rotated or truncated."""

import os
import time
import zlib
from collections import deque
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO
from weakref import WeakKeyDictionary

from pyclass.errors import PyclassError
from pyclass.formats.framing import ArrivalKind
from pyclass.formats.paths import expand_glob, is_tape, open_file
from pyclass.system import read_at
from pyclass.transports import rotation
from pyclass.transports.bookmarks import Bookmarks, Place, checksum_of
from pyclass.transports.inbox import POLL_SECONDS, READ_BYTES, Arrival, Inbox

_REMEMBERED = 256  # bytes, which tell a file that was emptied and has since grown past them
_EARLIER_FILES = 1000  # that a place remembers
_MATCH_SECONDS = 0.5  # between searches for new files that match a pattern
_STALL_SECONDS = 1.0  # without a look at the name, in which a file could come and go


def follow(pattern: str, bookmarks: Bookmarks, inbox: Inbox) -> None:
    """Follow the file of this name, or each that matches it, now or later."""
    followers: dict[str, _Follower] = {}
    rotated: set[str] = set()
    waiting = False
    while not inbox.closed.is_set():
        try:
            paths = expand_glob(pattern)
        except PyclassError:
            paths = []
        if paths == [pattern]:
            _Follower(pattern, bookmarks, inbox).run()
            return
        if not (paths or followers or waiting):
            inbox.log.note(f"{pattern}: no file matches; waiting for one")
            waiting = True
        for path in set(paths).difference(followers, rotated):
            if log := rotation.log_of(path, {*paths, *followers}):
                inbox.log.note(f"{path}: taken for a rotated {log}, and not followed", "following")
                rotated.add(path)
        unknown = (path for path in paths if path not in followers and path not in rotated)
        fresh = {path: _Follower(path, bookmarks, inbox) for path in unknown}
        known = [*followers.values(), *fresh.values()]
        for path, follower in fresh.items():
            if not any(other.has_read(path) for other in known):
                followers[path] = follower
                inbox.start(follower.run)
        inbox.closed.wait(_MATCH_SECONDS)


class _Follower:
    """Reads whatever file has one name, for ever."""

    def __init__(self, path: str, bookmarks: Bookmarks, inbox: Inbox) -> None:
        self._path, self._inbox = path, inbox
        self._place = bookmarks.get(path) or Place()
        self._files: deque[IO[bytes]] = deque()  # the one being read, and then those that follow it
        self._older: set[rotation.Version] | None = None  # rotated before this one was opened
        self._looked_at, self._stalled = time.monotonic(), False
        self._origins: WeakKeyDictionary[IO[bytes], os.stat_result] = WeakKeyDictionary()
        self._finished: deque[tuple[int, int]] = deque(maxlen=_EARLIER_FILES)  # sizes and checksums

    def has_read(self, other: str) -> bool:
        """Tell whether `other` is a file that this follower read under its earlier name."""
        with suppress(OSError):
            inodes = self._place.inode, *self._place.earlier
            return (
                rotation.is_named_after(self._path, other) and Path(other).stat().st_ino in inodes
            )
        return False

    def run(self, _: Inbox | None = None) -> None:
        try:
            if not self._resume() and self._open_named():
                self._restart()
            while self._files and (change := self._read_until_changed(self._files[0].fileno())):
                if change == "truncated" and (copy := self._find_again()):
                    self._files.popleft().close()
                    self._files.appendleft(copy)  # which may hold records that were not yet read
                    continue
                if change == "truncated":
                    change += ", with no copy, so any records that were not yet read are lost"
                self._note(f"the file was {change}; reading it from its start")
                self._finished.append((self._place.seen, self._place.checksum))
                with self._files.popleft() as old:
                    if not self._files:
                        if change == "replaced":
                            self._open_missed(old)
                        if not self._open_named():
                            return
                self._restart()
                self._inbox.put(Arrival(self._path, ArrivalKind.RESTART, place=self._place))
        finally:
            for file in self._files:
                file.close()

    def _note(self, message: str) -> None:
        self._inbox.log.note(f"{self._path}: {message}", "following")

    def _open(self, path: str) -> IO[bytes]:
        """Open a file, unpacked if rotation has compressed it, and record its status."""
        file = open_file(path)
        status = os.fstat(file.fileno())
        if path != self._path and rotation.is_packed(path):
            file = rotation.unpack(file, path)
        self._origins[file] = status
        return file

    def _status(self, file: IO[bytes]) -> os.stat_result:
        """Return a file's status, or the one at opening if it was unpacked or is unread."""
        origin, status = self._origins[file], os.fstat(file.fileno())
        return status if self._place.seen and os.path.samestat(origin, status) else origin

    def _find_again(self) -> IO[bytes] | None:
        """Open the file that holds the bytes read so far, under whatever name it now has."""
        place = self._place
        for path in rotation.candidates(self._path, place.inode, place.seen > 0, self._older):
            with ExitStack() as stack, suppress(PyclassError):
                file = stack.enter_context(self._open(path))
                if checksum_of(file.fileno(), place.seen) == place.checksum:
                    stack.pop_all()
                    self._place = place._replace(inode=self._origins[file].st_ino)
                    return file
        return None

    def _resume(self) -> bool:
        """Find the file that an earlier run was reading, and pass on again what that answered."""
        if not self._place.inode:
            return False
        if not (file := self._find_again()):
            self._note(
                "the file that was being read is gone, with any records added to it since; "
                "reading the new one from its start"
            )
            return False
        self._files.append(file)
        place = self._place
        for offset in range(0, place.done, READ_BYTES):
            if self._inbox.closed.is_set():
                break
            data = read_at(file.fileno(), min(READ_BYTES, place.done - offset), offset)
            self._inbox.put(Arrival(self._path, ArrivalKind.BYTES, data, place=place, repeat=True))
        return True

    def _open_named(self) -> bool:
        path = Path(self._path)
        if not path.exists():
            self._note("no such file; waiting for it")
        while not path.exists():
            if self._inbox.closed.wait(POLL_SECONDS):
                return False
        if not path.is_file() or is_tape(path):
            raise PyclassError(f"{self._path}: only a plain file of records can be followed")
        self._older = rotation.versions(self._path)
        self._files.append(self._open(self._path))
        return True

    def _open_missed(self, last: IO[bytes]) -> None:
        """Open the files that had the name after `last`, and were rotated away unseen."""
        old = self._status(last)
        readable, doubtful = rotation.rotated_since(self._path, old, self._older)
        for path in readable:
            try:
                file = self._open(path)
            except PyclassError:
                doubtful.append(path)
                continue
            if rotation.is_packed(path) and self._is_repeat(file, last):
                file.close()
            else:
                self._files.append(file)
                self._note(f"it was rotated unseen; reading {path} first")
        for path in doubtful:
            self._note(f"{path} may have been rotated from it unseen, and is not read")
        if self._stalled and not (readable or doubtful or rotation.is_nearby(self._path, old)):
            self._note("it was replaced during a stall; a file that came and went is not read")

    def _is_repeat(self, file: IO[bytes], last: IO[bytes]) -> bool:
        """Tell by its bytes whether a compressed file has been read already."""
        size = os.fstat(file.fileno()).st_size
        checksum = checksum_of(file.fileno(), size)
        return (size, checksum) in self._finished or (
            size <= self._place.seen and checksum == checksum_of(last.fileno(), size)
        )

    def _restart(self) -> None:
        inode, *earlier = self._origins[self._files[0]].st_ino, *self._place.earlier
        earlier += [self._place.inode] * bool(self._place.inode)
        self._place = Place(inode, earlier=tuple(earlier[-_EARLIER_FILES:]))

    def _read_until_changed(self, descriptor: int) -> str | None:
        place = self._place
        offset, checksum, n_more = place.done, place.checksum, place.n_more
        if place.seen != offset:
            checksum = checksum_of(descriptor, offset) or 0
        last = read_at(descriptor, min(offset, _REMEMBERED), max(offset - _REMEMBERED, 0))
        replaced = False
        while not self._inbox.closed.is_set():
            # Asked before the read, so that the old file is drained.
            replaced = replaced or len(self._files) > 1 or self._is_replaced()
            if not (offset or replaced) and self._stalled and self._was_copied():
                return "replaced"
            data = read_at(descriptor, len(last) + READ_BYTES, offset - len(last))
            if not data.startswith(last):
                return "truncated"
            if fresh := data[len(last) :]:
                checksum, seen = zlib.crc32(fresh, checksum), offset + len(fresh)
                place = place._replace(done=offset, n_more=n_more, seen=seen, checksum=checksum)
                self._inbox.put(Arrival(self._path, ArrivalKind.BYTES, fresh, place=place))
                self._place = place._replace(done=seen, n_more=0)
                offset, last, n_more = seen, data[-_REMEMBERED:], 0
            elif replaced:
                return "replaced"
            else:
                self._inbox.closed.wait(POLL_SECONDS / 4)
        return None

    def _is_replaced(self) -> bool:
        """Tell whether a new file has the name. An empty one does not count until written."""
        then, self._looked_at = self._looked_at, time.monotonic()
        self._stalled = self._looked_at - then > _STALL_SECONDS
        with suppress(FileNotFoundError):
            named, old = Path(self._path).stat(), self._status(self._files[0])
            if not os.path.samestat(named, old):
                later = rotation.rotated_since(self._path, old, self._older)[0]
                return bool(named.st_size) or not all(map(rotation.is_packed, later))
        return False

    def _was_copied(self) -> bool:
        """Tell whether an empty file was filled, copied and emptied again between two looks."""
        old = self._origins[self._files[0]]
        with suppress(FileNotFoundError):
            is_named = os.path.samestat(Path(self._path).stat(), old)
            return is_named and bool(rotation.rotated_since(self._path, old, self._older)[0])
        return False

"""Counting and reporting what goes wrong in a stream, without flooding the reader."""

import json
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Protocol

_BURST = 10  # messages of one kind
_SECONDS_A_MESSAGE = 10.0  # once the burst is spent
_TOO_FAST = "records come faster than they are answered; send fewer, or use TCP or QoS 1"


class Writable(Protocol):
    name: str

    def write(self, lines: bytes, /) -> object: ...


class StreamLog:
    """Prints a stream's problems at a limited rate, and counts them. Any thread may use it."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self.n_rejected = self.n_dropped = 0
        self.rejects: Writable | None = None
        self._say = say
        self._allowances: dict[str, tuple[float, float]] = {}
        self._lock = threading.RLock()
        self._muted: int | None = None  # a thread

    @contextmanager
    def muted(self) -> Iterator[None]:
        """Ignore this thread's messages while it parses what an earlier run reported on."""
        self._muted = threading.get_ident()
        try:
            yield
        finally:
            self._muted = None

    def note(self, message: str, kind: str = "connection") -> None:
        """Print a message, unless too many of its `kind` have come lately."""
        if self._muted == threading.get_ident():
            return
        with self._lock:
            now = time.monotonic()
            allowance, then = self._allowances.get(kind, (_BURST, now))
            allowance = min(_BURST, allowance + (now - then) / _SECONDS_A_MESSAGE)
            self._allowances[kind] = allowance - (allowance >= 1), now
            if allowance >= 1:
                self._say(message)

    def forget(self, kind: str) -> None:
        with self._lock:
            self._allowances.pop(kind, None)

    def remark(self, note: str) -> None:
        """Say what was skipped or guessed."""
        self.note(f"note: {note}", "remark")

    def reject(self, place: str, reason: str, record: bytes) -> None:
        """Count and report a malformed record, and write it to any file of rejects."""
        if self._muted == threading.get_ident():
            return
        self.n_rejected += 1
        self.note(f"{place}: {reason} ({self.n_rejected:,} rejected so far)", "reject")
        if self.rejects is None:
            return
        text = record.decode(errors="backslashreplace")
        entry = json.dumps({"place": place, "reason": reason, "record": text})
        try:
            self.rejects.write(entry.encode() + b"\n")
        except OSError as error:
            self.note(f"{self.rejects.name}: cannot write: {error.strerror}", "rejects file")

    def drop(self, origin: str, count: int, reason: str = _TOO_FAST) -> None:
        """Count and report records that were lost before they were read."""
        with self._lock:
            self.n_dropped += count
            self.note(f"{origin}: {reason} ({self.n_dropped:,} dropped so far)", reason)

    def conclude(self, n_records: int) -> None:
        """Print the totals, if any record was rejected or dropped."""
        if self.n_rejected or self.n_dropped:
            self._say(
                f"{n_records:,} read, {self.n_rejected:,} rejected, {self.n_dropped:,} dropped"
            )

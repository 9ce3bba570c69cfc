"""The bounded queue between the threads that receive and the one that answers."""

from __future__ import annotations

import threading
from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

from pyclass.records.blocks import Block
from pyclass.records.live.log import Log

READ_BYTES = 1 << 18
WAIT_ABOVE = 1 << 20  # bytes queued, for a sender that can be made to wait
DROP_ABOVE = 1 << 24  # for one that cannot
POLL_SECONDS = 0.1  # how soon a waiting thread sees that it should stop
_OVERHEAD = 256  # bytes that an arrival takes beside its data


class Event(Enum):
    BYTES = auto()  # which may stop anywhere in a record
    MESSAGE = auto()  # whole records
    GAP = auto()  # bytes were lost, so what follows starts anywhere in a record
    RESTART = auto()  # the sender begins again, perhaps with a header
    CLOSE = auto()  # the sender has gone, perhaps in the middle of a record
    END = auto()  # of a file, whose last line needs no line end


class Arrival(NamedTuple):
    sender: str
    event: Event
    data: bytes = b""
    acknowledge: Callable[[], None] | None = None  # called once its records are answered
    block: Block | None = None  # from a tape, which needs no parsing

    @property
    def size(self) -> int:
        cells = self.block.n_rows * len(self.block.header.names) if self.block else 0
        return _OVERHEAD + len(self.data) + 8 * cells


class Inbox:
    def __init__(self, log: Log) -> None:
        self.log = log
        self.closed = threading.Event()  # nothing more is wanted
        self.released = threading.Event()  # and nothing more will be acknowledged
        self.failure: BaseException | None = None
        self._arrivals: list[Arrival] = []
        self._size = self._running = 0
        self._changed = threading.Condition()

    def start(self, receive: Callable[[Inbox], None]) -> threading.Thread:
        def run() -> None:
            try:
                receive(self)
            except BaseException as error:
                self.failure = self.failure or error
            with self._changed:
                self._running -= 1
                self._changed.notify_all()

        with self._changed:
            self._running += 1
        thread = threading.Thread(target=run, daemon=True)
        thread.start()
        return thread

    def put(self, arrival: Arrival) -> None:
        """Wait for room, which in turn makes the sender wait."""
        with self._changed:
            self._changed.wait_for(lambda: self._size < WAIT_ABOVE or self.closed.is_set())
            self._add(arrival)

    def offer(self, *arrivals: Arrival, records: int = 1) -> bool:
        """If there is no room, drop the arrivals and count their records."""
        with self._changed:
            if self._size < DROP_ABOVE:
                for arrival in arrivals:
                    self._add(arrival)
                return True
        self.log.drop(arrivals[0].sender, records)
        return False

    def _add(self, arrival: Arrival) -> None:
        if not self.closed.is_set():
            self._arrivals.append(arrival)
            self._size += arrival.size
            self._changed.notify_all()

    def take(self) -> list[Arrival] | None:
        """All that has come, after a short wait if nothing has. None once no more can."""
        with self._changed:
            self._changed.wait_for(lambda: self._arrivals or self._over(), POLL_SECONDS)
            arrivals, self._arrivals, self._size = self._arrivals, [], 0
            self._changed.notify_all()
            return arrivals if arrivals or not self._over() else None

    def _over(self) -> bool:
        return not self._running or self.failure is not None or self.closed.is_set()

    def close(self) -> None:
        with self._changed:
            self.closed.set()
            self._changed.notify_all()

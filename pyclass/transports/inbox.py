"""The bounded queue between the threads that receive and the one that answers."""

import threading
from collections.abc import Callable
from typing import NamedTuple

from pyclass.formats.batches import RawBatch
from pyclass.formats.framing import ArrivalKind
from pyclass.transports.bookmarks import Place
from pyclass.transports.log import StreamLog

READ_BYTES = 1 << 18
WAIT_ABOVE = 1 << 20  # bytes queued, for a sender that can be made to wait
DROP_ABOVE = 1 << 24  # for one that cannot
POLL_SECONDS = 0.1  # how soon a waiting thread sees that it should stop
_OVERHEAD = 256  # bytes that an arrival takes beside its data


Receiver = Callable[["Inbox"], None]  # runs in a thread of its own until the inbox is closed


class Arrival(NamedTuple):
    """Bytes from a sender, or word that it has closed, restarted or lost some."""

    sender: str
    kind: ArrivalKind
    data: bytes = b""
    acknowledge: Callable[[], None] | None = None  # called once its records are answered
    batch: RawBatch | None = None  # in place of data, from a file that is read whole
    n_lost: int = 0  # bytes, in a gap
    place: Place | None = None  # in a followed file, where these bytes begin
    repeat: bool = False  # an earlier run answered them, and they only restore the parser
    receipt: int | None = None  # This joins a broker's number for it, and its CRC-32.
    resent: bool = False  # The broker says that it may have sent it before.

    @property
    def size(self) -> int:
        cells = self.batch.n_rows * len(self.batch.header.names) if self.batch else 0
        return _OVERHEAD + len(self.data) + 8 * cells


class Inbox:
    """A bounded queue of arrivals, with the threads that fill it."""

    def __init__(self, log: StreamLog, raw: bool = False) -> None:
        self.raw = raw  # whether senders send raw samples, which have no line ends
        self.log = log
        self.closed = threading.Event()  # nothing more is wanted
        self.released = threading.Event()  # and nothing more will be acknowledged
        self.failure: BaseException | None = None
        self._arrivals: list[Arrival] = []
        self._size = self._running = 0
        self._changed = threading.Condition()

    def start(self, receive: Receiver) -> threading.Thread:
        """Run a receiver in a new thread. Its error, if any, becomes the inbox's `failure`."""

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
        """Queue an arrival once there is room, which makes the sender wait too."""
        with self._changed:
            self._changed.wait_for(lambda: self._size < WAIT_ABOVE or self.closed.is_set())
            self._add(arrival)

    def offer(self, *arrivals: Arrival, records: int = 1) -> bool:
        """Queue the arrivals if there is room, or else count them as dropped and return False."""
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
        """Return all that has come, after a short wait if nothing has, or None at the end."""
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

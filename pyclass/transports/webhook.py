"""Posting events to an HTTP endpoint from a thread of their own, so that scoring never waits."""

import base64
import ssl
import threading
from collections import deque
from collections.abc import Callable
from contextlib import closing
from functools import partial
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from string import punctuation
from urllib.parse import quote, unquote_to_bytes, urlsplit

from pyclass.errors import PyclassError
from pyclass.transports.log import StreamLog

MOST_WAITING = 10_000  # Beyond these events, the oldest is dropped.
_TIMEOUT, _FIRST_PAUSE, _LONGEST_PAUSE = 10.0, 0.25, 30.0  # These and the next are in seconds.
_PATIENCE = 3.0  # The end of a run waits so long for each event, and a stop for all of them.
_UNAVAILABLE = 408, 429, 502, 503, 504  # These say nothing against the event itself.
_TRIES = 5  # An event gets so many other server errors, or it could hold up the rest for ever.


class Webhook:
    """Posts lines of JSON in order. Only the URL's host and port appear in a message."""

    def __init__(self, url: str, log: StreamLog, stopping: Callable[[], bool]) -> None:
        try:
            parts = urlsplit(url)
            host, port = (parts.hostname or "").encode("idna").decode(), parts.port
            self._connect: Callable[[], HTTPConnection]
            if parts.scheme == "https":
                secure = partial(HTTPSConnection, context=ssl.create_default_context())
                self._connect = partial(secure, host, port or 443, timeout=_TIMEOUT)
            else:
                self._connect = partial(HTTPConnection, host, port or 80, _TIMEOUT)
            if not self._connect().host:
                raise ValueError
            self._path = quote(
                (parts.path or "/") + (parts.query and f"?{parts.query}"), punctuation
            )
        except (ValueError, HTTPException):
            raise PyclassError(
                "--events: not a valid address; write http[s]://HOST[:PORT]/PATH"
            ) from None
        self._headers = {"Content-Type": "application/json", "User-Agent": "pyclass"}
        if parts.username is not None:
            secret = unquote_to_bytes(f"{parts.username}:{parts.password or ''}")
            self._headers["Authorization"] = f"Basic {base64.b64encode(secret).decode()}"
        self._name = f"events to {parts.netloc.rpartition('@')[2]}"
        self._log, self._stopping = log, stopping
        self.n_taken = self.n_posted = self.n_dropped = 0
        self._waiting: deque[bytes] = deque()
        self._changed, self._closed = threading.Condition(), threading.Event()
        threading.Thread(target=self._work, daemon=True).start()

    @property
    def n_waiting(self) -> int:
        with self._changed:
            return self.n_taken - self.n_posted - self.n_dropped

    def write(self, lines: bytes) -> None:
        with self._changed:
            for line in lines.splitlines():
                self._waiting.append(line)
                self.n_taken += 1
                if len(self._waiting) > MOST_WAITING:
                    self._waiting.popleft()
                    self._drop("too many are waiting")
            self._changed.notify_all()

    def close(self) -> None:
        """Wait for as long as the endpoint takes events, and then count the rest as dropped."""
        with self._changed:
            while self.n_waiting and not self._stopping() and self._changed.wait(_PATIENCE):
                pass
            self._changed.wait_for(lambda: not self.n_waiting, _PATIENCE * self._stopping())
            self.n_dropped += self.n_waiting
            self._closed.set()
            self._changed.notify_all()
        if self.n_dropped:
            counts = f"{self.n_posted:,} posted, {self.n_dropped:,} dropped"
            self._log.note(f"note: {self._name}: {counts}", "total")

    def _drop(self, reason: str) -> None:
        self.n_dropped += 1
        self._log.note(f"note: {self._name}: {reason} ({self.n_dropped:,} dropped so far)", "drop")

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._closed.is_set())
                if self._closed.is_set():
                    return
                event = self._waiting.popleft()
            status = self._deliver(event)
            with self._changed:
                if self._closed.is_set():
                    return
                if status // 100 == 2:
                    self.n_posted += 1
                else:
                    self._drop(f"one was refused with status {status}")
                self._changed.notify_all()

    def _deliver(self, event: bytes) -> int:
        """Return the endpoint's last word on an event."""
        pause, n_errors = _FIRST_PAUSE, 0
        while True:
            try:
                with closing(self._connect()) as connection:
                    connection.request("POST", self._path, event, self._headers)
                    status = connection.getresponse().status
                n_errors += status not in _UNAVAILABLE
                if status not in _UNAVAILABLE and (status < 500 or n_errors == _TRIES):
                    return status
                trouble = f"status {status}"
            except (OSError, HTTPException) as error:  # Its own text may repeat the request.
                trouble = getattr(error, "strerror", None) or type(error).__name__
            if pause == _FIRST_PAUSE:
                self._log.note(f"note: {self._name}: {trouble}; trying again")
            if self._closed.wait(pause):
                return 0
            pause = min(2 * pause, _LONGEST_PAUSE)

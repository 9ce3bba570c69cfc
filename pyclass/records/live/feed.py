"""Several sources as one stream of sound records."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from pyclass.errors import PyclassError
from pyclass.records.live import files
from pyclass.records.live.address import parse
from pyclass.records.live.decoder import Decoder
from pyclass.records.live.inbox import Arrival, Event, Inbox
from pyclass.records.live.log import Log
from pyclass.records.live.parcel import Parcel
from pyclass.records.live.screen import Screen
from pyclass.records.request import Request
from pyclass.records.urls import is_url

MAX_SENDERS = 4096
_BACKLOG = 1024  # arrivals, beyond which each sender's are gathered though others came between
_PARTING_SECONDS = 3.0
_TRANSPORTS = {"mqtt": "mqtt", "mqtts": "mqtt", "serial": "serial"}
_LAST_EVENTS = (Event.CLOSE, Event.END)

Receiver = Callable[[Inbox], None]


class Delivery(NamedTuple):
    """Records from a sender, or word that it has gone, or neither when all is quiet."""

    sender: str = ""
    records: Parcel | None = None
    gone: bool = False


@dataclass(frozen=True)
class Sources:
    names: Sequence[str]
    follow: bool = False
    listen: bool = False
    format: str | None = None
    reconnect: bool = True
    max_records: int | None = None

    @property
    def endless(self) -> bool:
        return self.follow or any(map(is_url, self.names))

    def receivers(self, request: Request) -> list[Receiver]:
        """Those that end are read in turn, and the others side by side."""
        addresses = [parse(name, self.listen) for name in self.names if is_url(name)]
        paths = [name for name in self.names if not is_url(name)]
        followed = [path for path in paths if self.follow and path != "-"]
        if self.listen and not any(a.scheme in ("tcp", "udp", "unix") for a in addresses):
            raise PyclassError("--listen needs a source such as tcp://:9000 or unix:///PATH")
        if self.follow and not followed:
            raise PyclassError("--follow needs a file as the source")
        receivers: list[Receiver] = [partial(files.follow, path) for path in followed]
        for address in addresses:
            module = f"{__package__}.{_TRANSPORTS.get(address.scheme, 'sockets')}"
            receivers.append(
                partial(importlib.import_module(module).receive, address, self.reconnect)
            )
        ending = [path for path in paths if path not in followed]
        return [*receivers, partial(files.read_in_turn, ending, request)]


class Feed:
    def __init__(
        self, sources: Sources, screen: Screen, log: Log, stopping: Callable[[], bool] = bool
    ) -> None:
        self.n_records = 0
        request = Request(screen.dialect, screen.schema, log.remark)
        self._receivers, self._format = sources.receivers(request), sources.format
        self._limit = sources.max_records or sys.maxsize
        self._screen, self._log, self._stopping = screen, log, stopping
        self._decoders: dict[str, Decoder] = {}  # the longest silent first

    def deliveries(self) -> Generator[Delivery, None, None]:
        """Asking for the next says that the last is dealt with, and may be acknowledged.

        Once `stopping` is true, what is already queued is delivered, and no more.
        """
        inbox = Inbox(self._log)
        threads = [inbox.start(receive) for receive in self._receivers]
        try:
            while self.n_records < self._limit and (arrivals := inbox.take()) is not None:
                yield from self._deliver(arrivals) if arrivals else [Delivery()]
                if self._stopping() or inbox.failure:
                    inbox.close()
            if inbox.failure and self.n_records < self._limit:
                raise inbox.failure
        finally:
            inbox.close()
            inbox.released.set()
            for thread in threads:
                thread.join(_PARTING_SECONDS)

    def _deliver(self, arrivals: list[Arrival]) -> Iterator[Delivery]:
        answered: set[int] = set()
        for run in _runs(arrivals):
            if (yield from self._deliver_run(run)):
                answered.update(map(id, run))
            if self.n_records == self._limit:
                break
        for arrival in arrivals:  # a broker expects them in the order that it sent
            if arrival.acknowledge and id(arrival) in answered:
                arrival.acknowledge()

    def _deliver_run(self, run: list[Arrival]) -> Generator[Delivery, None, bool]:
        """Returns whether all its records were within the limit."""
        sender = run[0].sender
        decoder = self._decoders.pop(sender, None)
        decoder = decoder or Decoder(sender, self._format, self._screen, self._log)
        for parcel in decoder.parcels(run):
            wanted = min(parcel.n_rows, self._limit - self.n_records)
            self.n_records += wanted
            if wanted:
                yield Delivery(sender, parcel.rows(slice(wanted)))
            if wanted < parcel.n_rows:
                return False
        if run[-1].event in _LAST_EVENTS:
            yield Delivery(sender, gone=True)
        else:
            self._decoders[sender] = decoder
            yield from self._forget_one(run[-1].event)
        return True

    def _forget_one(self, event: Event) -> Iterator[Delivery]:
        """Senders of messages never say that they have gone."""
        if event is Event.MESSAGE and len(self._decoders) > MAX_SENDERS:
            sender = next(s for s in self._decoders if s.startswith(("udp://", "mqtt")))
            del self._decoders[sender]
            yield Delivery(sender, gone=True)


def _runs(arrivals: list[Arrival]) -> list[list[Arrival]]:
    """Arrivals that can be parsed together: from one sender, and up to its going."""
    runs: list[list[Arrival]] = []
    growing: dict[str, list[Arrival]] = {}
    for arrival in arrivals:
        run = growing.get(arrival.sender)
        if run is None or (run is not runs[-1] and len(arrivals) <= _BACKLOG):
            run = growing[arrival.sender] = []
            runs.append(run)
        run.append(arrival)
        if arrival.event in _LAST_EVENTS:
            del growing[arrival.sender]
    return runs

"""Serial ports."""

from typing import Any

from pyclass.errors import PyclassError
from pyclass.extras import optional
from pyclass.formats.framing import ArrivalKind
from pyclass.transports.address import Address
from pyclass.transports.inbox import POLL_SECONDS, Arrival, Inbox
from pyclass.transports.retry import keep_reading

_BAUD = "115200"


def receive(address: Address, reconnect: bool, inbox: Inbox) -> None:
    serial = optional("serial", "serial", "reading a serial port")
    baud = address.options.get("baud", _BAUD)

    def session() -> None:
        try:
            port = serial.Serial(address.path, int(baud), timeout=POLL_SECONDS, exclusive=True)
        except (ValueError, OverflowError):
            raise PyclassError(
                f"{address.name}: cannot set the baud rate {baud!r}; give one such as {_BAUD}"
            ) from None
        with port:
            try:
                _read(port, address.name, inbox)
            finally:
                inbox.put(Arrival(address.name, ArrivalKind.CLOSE))

    keep_reading(address.name, session, inbox, reconnect)


def _read(port: Any, name: str, inbox: Inbox) -> None:
    # A device that is already talking is joined in mid-record: 23.5 could be read as 3.5.
    while not inbox.raw and port.read(1) not in (b"", b"\n", b"\r") and not inbox.closed.is_set():
        pass
    if inbox.raw and (first := port.read(1)):
        inbox.log.note(
            f"{name}: it is already sending, so its bytes and channels may be read out of step; "
            "have it begin after the port is opened"
        )
        inbox.put(Arrival(name, ArrivalKind.BYTES, first))
    inbox.log.note(f"reading {name}")
    gap: list[Arrival] = []
    while not inbox.closed.is_set():
        if data := port.read(max(1, port.in_waiting)):
            records = 1 if inbox.raw else data.count(b"\n")
            taken = inbox.offer(*gap, Arrival(name, ArrivalKind.BYTES, data), records=records)
            n_lost = len(data) + sum(earlier.n_lost for earlier in gap)
            gap = [] if taken else [Arrival(name, ArrivalKind.GAP, n_lost=n_lost)]

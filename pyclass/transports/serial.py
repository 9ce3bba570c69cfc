"""Serial ports."""

import re
from typing import Any

from pyclass.errors import PyclassError
from pyclass.extras import optional
from pyclass.formats.framing import ArrivalKind
from pyclass.transports.address import Address
from pyclass.transports.inbox import POLL_SECONDS, Arrival, Inbox
from pyclass.transports.retry import keep_reading

_BAUD = "115200"
_LONGEST_LINE = 1 << 16  # This many bytes are taken for a line, if none of them ends it.
_LINES_AHEAD = 8  # So many lines may come between a header and its first record.
_LINE_ENDS = (b"\n", b"\r")


def receive(address: Address, reconnect: bool, inbox: Inbox) -> None:
    """Put a serial port's bytes in the inbox, and reopen the port if `reconnect` is true."""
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
    first = port.read(1) if inbox.raw else _line(port, inbox, waits=False)
    inbox.log.note(f"reading {name}")
    if first and inbox.raw:
        inbox.log.note(
            f"{name}: it is already sending, so its bytes and channels may be read out of step; "
            "have it begin after the port is opened"
        )
        inbox.put(Arrival(name, ArrivalKind.BYTES, first))
    elif first.strip():
        inbox.put(Arrival(name, ArrivalKind.BYTES, _join(port, name, inbox, first)))
    gap: list[Arrival] = []
    while not inbox.closed.is_set():
        if data := port.read(max(1, port.in_waiting)):
            records = 1 if inbox.raw else data.count(b"\n")
            taken = inbox.offer(*gap, Arrival(name, ArrivalKind.BYTES, data), records=records)
            n_lost = len(data) + sum(earlier.n_lost for earlier in gap)
            gap = [] if taken else [Arrival(name, ArrivalKind.GAP, n_lost=n_lost)]


def _join(port: Any, name: str, inbox: Inbox, first: bytes) -> bytes:
    """Return the opening lines of a device that sent `first` as soon as the port was opened.

    If it was already talking, that line is cut, and 23.5 could be read as 3.5. So the line is kept
    only if it is a header: it has no number, and as many cells as a line that follows.
    """
    lines = [first]
    while first.endswith(_LINE_ENDS) and len(lines) <= _LINES_AHEAD and not _has_number(lines[-1]):
        lines.append(_line(port, inbox, waits=True))
        if len(_cells(lines[-1])) == len(_cells(first)):
            return b"".join(lines)
    shown = first.strip()[:60].decode(errors="replace")
    inbox.log.remark(f"{name}: skipped {shown!r}, which may be only the end of a line")
    return b"".join(lines[1:])


def _line(port: Any, inbox: Inbox, waits: bool) -> bytes:
    """Read to the end of a line, or unless it `waits`, to a pause."""
    line = bytearray()
    while not (line.endswith(_LINE_ENDS) or len(line) == _LONGEST_LINE or inbox.closed.is_set()):
        if not ((byte := port.read(1)) or waits):
            break
        line += byte
    return bytes(line)


def _cells(line: bytes) -> list[bytes]:
    cells = re.split(rb"[,;\t|]", line)
    return cells if len(cells) > 1 else line.split()


def _has_number(line: bytes) -> bool:
    """Tell whether a line has a number, or an empty first cell from which one may be cut."""
    return any(re.search(rb"(^|[=:])[ \"]*[-+.]*\d", cell) for cell in _cells(line)) or (
        _cells(line)[:1] == [b""]
    )

"""TCP, UDP and Unix sockets."""

import os
import select
import selectors
import socket
import struct
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from pyclass.errors import PyclassError
from pyclass.formats.framing import ArrivalKind
from pyclass.transports.address import Address
from pyclass.transports.inbox import POLL_SECONDS, READ_BYTES, Arrival, Inbox
from pyclass.transports.retry import cause, keep_reading

MAX_CONNECTIONS = 500 if os.name == "nt" else 512  # Windows watches 512 sockets at most.
_CONNECT_SECONDS = 10.0
# TCP_KEEPALIVE is macOS's name for TCP_KEEPIDLE.
_KEEP_ALIVE = {"TCP_KEEPIDLE": 60, "TCP_KEEPALIVE": 60, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 3}
_DATAGRAM_BYTES = 1 << 16
_RECEIVE_BUFFER = 1 << 22
_SO_MEMINFO, _MEMINFO = 55, struct.Struct("32xI")  # Linux: the count of drops is the ninth word


def receive(address: Address, reconnect: bool, inbox: Inbox) -> None:
    """Connect to a sender, or listen for senders, and put their bytes in the inbox."""
    if address.scheme == "unix" and not hasattr(socket, "AF_UNIX"):
        raise PyclassError(f"{address.name}: this system has no Unix sockets; use tcp://HOST:PORT")
    if address.connects:
        keep_reading(address.name, lambda: _read_connection(address, inbox), inbox, reconnect)
        return
    with _bind(address) as server:
        name = _name(address, server.getsockname())
        inbox.log.note(f"listening on {name}", name)
        if address.scheme == "udp":
            _read_datagrams(server, address, inbox)
        else:
            _Listener(server, address, inbox).serve()


def _name(address: Address, endpoint: Any) -> str:
    if address.scheme == "unix":
        return address.name
    host, port = endpoint[:2]
    return f"{address.scheme}://{f'[{host}]' if ':' in host else host}:{port}"


def _keep_alive(connection: socket.socket) -> None:
    """Have the system notice a sender that loses power, and so never closes."""
    with suppress(OSError):
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option, value in _KEEP_ALIVE.items():
            if hasattr(socket, option):
                connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)


def _connect(address: Address) -> socket.socket:
    if address.scheme == "tcp":
        return socket.create_connection((address.host, address.port), _CONNECT_SECONDS)
    with ExitStack() as on_failure:
        connection = on_failure.enter_context(socket.socket(socket.AF_UNIX))
        connection.settimeout(_CONNECT_SECONDS)
        connection.connect(address.path)
        on_failure.pop_all()
    return connection


def _read_connection(address: Address, inbox: Inbox) -> None:
    with _connect(address) as connection:
        _keep_alive(connection)
        try:
            while not inbox.closed.is_set():
                if not select.select([connection], [], [], POLL_SECONDS)[0]:
                    continue
                if not (data := connection.recv(READ_BYTES)):
                    return
                inbox.put(Arrival(address.name, ArrivalKind.BYTES, data))
        finally:
            inbox.put(Arrival(address.name, ArrivalKind.CLOSE))


@contextmanager
def _bind(address: Address) -> Iterator[socket.socket]:
    with ExitStack() as stack:
        try:
            server = _bind_path(address, stack) if address.path else _bind_port(address, stack)
            if address.scheme != "udp":
                server.listen(MAX_CONNECTIONS)
        except OSError as error:
            raise PyclassError(
                f"{address.name}: cannot listen: {cause(error)}; choose another address"
            ) from error
        yield server


def _bind_port(address: Address, stack: ExitStack) -> socket.socket:
    kind = socket.SOCK_DGRAM if address.scheme == "udp" else socket.SOCK_STREAM
    family, *_, endpoint = min(socket.getaddrinfo(address.host, address.port, type=kind))
    server = stack.enter_context(socket.socket(family, kind))
    if kind == socket.SOCK_DGRAM:
        with suppress(OSError):
            server.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER)
    elif os.name == "posix":  # On Windows this would let two servers listen on one port.
        server.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    server.bind(endpoint)
    return server


def _bind_path(address: Address, stack: ExitStack) -> socket.socket:
    path = Path(address.path)
    if path.is_socket():
        try:
            _connect(address).close()
        except ConnectionRefusedError:  # left by a listener that was killed
            path.unlink()
    server = stack.enter_context(socket.socket(socket.AF_UNIX))
    server.bind(os.fspath(path))
    stack.callback(path.unlink, missing_ok=True)
    return server


def _read_datagrams(server: socket.socket, address: Address, inbox: Inbox) -> None:
    server.settimeout(POLL_SECONDS)
    counted = 0
    while not inbox.closed.is_set():
        with suppress(TimeoutError):
            data, peer = server.recvfrom(_DATAGRAM_BYTES)
            inbox.offer(Arrival(_name(address, peer), ArrivalKind.MESSAGE, data))
        if (dropped := _dropped_by_system(server)) > counted:
            inbox.log.drop(address.name, dropped - counted)
            counted = dropped


def _dropped_by_system(server: socket.socket) -> int:
    if sys.platform == "linux":
        with suppress(OSError, struct.error):
            figures = server.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO.size)
            return int(_MEMINFO.unpack(figures)[0])
    return 0


class _Listener:
    """Reads from each connection that has something, in turn, and never waits for one."""

    def __init__(self, server: socket.socket, address: Address, inbox: Inbox) -> None:
        self._server, self._address, self._inbox = server, address, inbox
        self._selector = selectors.DefaultSelector()
        self._senders: dict[Any, str] = {}  # by connection, the longest silent first
        self._serials = count(1)

    def serve(self) -> None:
        self._server.setblocking(False)
        with self._selector:
            self._selector.register(self._server, selectors.EVENT_READ)
            while not self._inbox.closed.is_set():
                for key, _ in self._selector.select(POLL_SECONDS):
                    if key.fileobj is self._server:
                        self._accept()
                    elif key.fileobj in self._senders:
                        self._read(key.fileobj)
            for connection in list(self._senders):
                self._close(connection)

    def _accept(self) -> None:
        try:
            connection, peer = self._server.accept()
        except (BlockingIOError, ConnectionError):
            return
        except OSError as error:  # most likely, out of file descriptors
            self._make_room(cause(error))
            return
        if len(self._senders) >= MAX_CONNECTIONS:
            self._make_room(f"the limit is {MAX_CONNECTIONS} connections")
        connection.setblocking(False)
        _keep_alive(connection)
        serial = f", connection {next(self._serials)}" if self._address.path else ""
        self._senders[connection] = _name(self._address, peer) + serial
        self._selector.register(connection, selectors.EVENT_READ)

    def _make_room(self, reason: str) -> None:
        if not self._senders:
            raise PyclassError(f"{self._address.name}: cannot accept a connection: {reason}")
        connection, sender = next(iter(self._senders.items()))
        self._inbox.log.note(f"{sender}: closed, as the longest silent; {reason}")
        self._close(connection)

    def _read(self, connection: Any) -> None:
        try:
            data = connection.recv(READ_BYTES)
        except BlockingIOError:
            return
        except OSError as error:
            self._inbox.log.note(f"{self._senders[connection]}: {cause(error)}")
            data = b""
        if data:
            sender = self._senders[connection] = self._senders.pop(connection)
            self._inbox.put(Arrival(sender, ArrivalKind.BYTES, data))
        else:
            self._close(connection)

    def _close(self, connection: Any) -> None:
        self._selector.unregister(connection)
        connection.close()
        self._inbox.put(Arrival(self._senders.pop(connection), ArrivalKind.CLOSE))

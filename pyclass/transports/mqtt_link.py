"""A connection to an MQTT broker, in version 5 if the broker has it and otherwise in 3.1.1."""

import os
import socket
import ssl
import sys
import threading
import time
from contextlib import suppress
from typing import Any, NamedTuple

from pyclass.errors import PyclassError
from pyclass.extras import optional
from pyclass.transports.address import Address
from pyclass.transports.log import StreamLog
from pyclass.transports.retry import FIRST_DELAY, LONGEST_DELAY, STEADY_SECONDS, cause
from pyclass.transports.urls import PASSWORD_VARIABLE

KEEP_ALIVE_SECONDS = 30
_BUSY = ("Server unavailable", "Server busy", "Quota exceeded", "Connection rate exceeded")
_LOGIN = f"check the user in the URL, and the password in {PASSWORD_VARIABLE}"
_REMEDIES = dict.fromkeys(_BUSY, "") | {
    "Bad user name or password": _LOGIN,
    "Not authorized": f"{_LOGIN}; it may also allow only some ?client= names",
    "Client identifier not valid": "give a name that it allows, with ?client=NAME",
}
_CERTIFICATE = "give a client certificate that the broker trusts, with ?cert=FILE&key=FILE"


class _Setback(NamedTuple):
    problem: str
    remedy: str = ""  # if trying again is unlikely to help
    may_be_old: bool = False  # it is how a broker without version 5 might behave


def paho() -> Any:
    return optional("paho.mqtt.client", "mqtt", "MQTT")


def properties(packet: str, **values: int) -> Any:
    """Return the MQTT 5 properties for a kind of packet, such as "CONNECT"."""
    made = paho().Properties(getattr(paho().PacketTypes, packet))
    for name, value in values.items():
        setattr(made, name, value)
    return made


def new_client(address: Address, version_5: bool, **settings: Any) -> Any:
    """Make a paho client with the address's user, password and TLS settings."""
    protocol = paho().MQTTv5 if version_5 else paho().MQTTv311
    client = paho().Client(paho().CallbackAPIVersion.VERSION2, protocol=protocol, **settings)
    if address.user:
        client.username_pw_set(address.user, os.environ.get(PASSWORD_VARIABLE))
    if address.scheme == "mqtts":
        client.tls_set_context(_tls_context(address))
    client.reconnect_delay_set(FIRST_DELAY, LONGEST_DELAY)
    client.on_socket_open = _send_at_once
    return client


def _tls_context(address: Address) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=address.options.get("ca"))
        if "ca" in address.options:
            # Python 3.13 demands extensions that home-made certificates lack, such as key usage.
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if "cert" in address.options:
            context.load_cert_chain(address.options["cert"], address.options.get("key"), "")
    except OSError as error:
        raise PyclassError(
            f"{address.name}: cannot load the certificates: {cause(error)}; give PEM files"
        ) from error
    return context


def _send_at_once(client: Any, userdata: Any, connection: socket.socket) -> None:
    with suppress(OSError):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


class Link:
    """A connection that reconnects. A lasting problem with the first attempt sets `failure`."""

    def __init__(self, address: Address, log: StreamLog, patient: bool) -> None:
        self.failure: PyclassError | None = None
        self._address, self._log, self._patient = address, log, patient
        self._version_5 = True
        self._id = address.options.get("client") or f"pyclass{os.urandom(8).hex()}"
        self._has_connected, self._leaving = threading.Event(), threading.Event()
        self._attempted = threading.Event()  # an attempt at the first connection has ended
        self._setback: _Setback | None = None
        self._client: Any = None
        self._rejoined_at: float | None = None  # This is set while on any but the first connection.
        self._replacing = threading.Lock()  # the client

    def _new_client(self) -> tuple[Any, dict[str, Any]]:
        """Return a client for the version being tried, and its settings for connecting."""
        raise NotImplementedError

    def _on_session(self, remembered: bool, limits: Any) -> None:
        """Act on a new connection, given the limits that the broker states."""

    def _suspects(self) -> list[str]:
        """Say what may make the broker end one connection after another."""
        shared = f"another process may have the client name {self._id!r}, so give each its own"
        return [shared] if self._address.options.get("client") else []

    def open(self) -> None:
        self._attempt(version_5=True)
        threading.Thread(target=self._establish, daemon=True).start()

    def close(self) -> None:
        with self._replacing:
            self._leaving.set()
        self._attempted.set()
        self._client.disconnect()
        with suppress(AttributeError):  # paho's thread may end just as it is about to be joined
            self._client.loop_stop()

    def _attempt(self, version_5: bool) -> None:
        with self._replacing:
            if self._leaving.is_set():
                return
            self._version_5, self._setback = version_5, None
            self._attempted.clear()
            client, settings = self._new_client()
            client.on_connect, client.on_connect_fail = self._on_connect, self._on_connect_fail
            client.on_disconnect, self._client = self._on_disconnect, client
            address = self._address
            try:
                client.connect_async(address.host, address.port, KEEP_ALIVE_SECONDS, **settings)
            except ValueError as error:
                raise PyclassError(f"{address.name}: not a valid address: {error}") from error
            client.loop_start()

    def _establish(self) -> None:
        """Make the first connection, which settles the version. Paho makes any later ones."""
        delay = FIRST_DELAY
        while self._attempted.wait() and (setback := self._setback) and not self._leaving.is_set():
            try_older = self._version_5 and setback.may_be_old
            if not try_older:
                if setback.remedy or not self._patient:
                    self._fail(f"{setback.problem}; {setback.remedy or 'is the broker up?'}")
                    return
                self._log.note(f"{self._address.name}: {setback.problem}; trying again")
                self._leaving.wait(delay)
                delay = min(2 * delay, LONGEST_DELAY)
            try:
                self._attempt(version_5=not try_older)
            except PyclassError as error:
                self.failure = error
                return

    def _fail(self, problem: str) -> None:
        self.failure = self.failure or PyclassError(f"{self._address.name}: {problem}")

    def _trouble(self, client: Any, setback: _Setback) -> None:
        if self._leaving.is_set() or self.failure:
            return
        if self._has_connected.is_set():
            self._log.note(f"{self._address.name}: {setback.problem}; trying again")
            return
        client.on_connect = client.on_connect_fail = client.on_disconnect = None
        client.loop_stop()
        self._setback = setback
        self._attempted.set()

    def _on_connect(self, client: Any, userdata: Any, flags: Any, reason: Any, limits: Any) -> None:
        if not reason.is_failure:
            self._on_session(flags.session_present, limits)
            self._rejoined_at = time.monotonic() if self._has_connected.is_set() else None
            self._has_connected.set()
            self._attempted.set()
            return
        remedy = _REMEDIES.get(str(reason), "see the broker's log")
        problem = f"the broker refused the connection: {reason}"
        old = reason == "Unsupported protocol version"
        self._trouble(client, _Setback(problem, remedy, old))

    def _on_connect_fail(self, client: Any, *_: Any) -> None:
        error = sys.exc_info()[1]  # paho calls this while it handles the error
        if isinstance(error, ssl.SSLCertVerificationError):
            problem = f"the broker's certificate is not trusted: {error.verify_message}"
            remedy = "check the host name, or name its authority with ?ca=FILE"
            if authority := self._address.options.get("ca"):
                remedy = f"it must be in date, name this host, and be signed by {authority}"
            setback = _Setback(problem, remedy)
        elif isinstance(error, ssl.SSLError) and "ALERT" in str(error.reason):
            setback = _Setback(f"the broker refused the handshake: {error.reason}", _CERTIFICATE)
        elif isinstance(error, ssl.SSLError | ConnectionResetError):
            setback = _Setback(f"cannot connect: {cause(error)} (a port without TLS needs mqtt://)")
        else:
            setback = _Setback(f"cannot connect: {cause(error)}")
        self._trouble(client, setback)

    def _on_disconnect(self, client: Any, userdata: Any, flags: Any, reason: Any, _: Any) -> None:
        why = f" ({reason})" if flags.is_disconnect_packet_from_server else ""
        since, self._rejoined_at = self._rejoined_at, None
        # Not every broker says why it ends a connection, but a lasting cause soon ends the next.
        is_brief = since is not None and time.monotonic() - since < STEADY_SECONDS
        if is_brief or reason == "Session taken over":
            why += "".join(f"; {suspect}" for suspect in self._suspects())
        if self._has_connected.is_set():
            setback = _Setback(f"the connection was lost{why}")
        elif self._address.scheme == "mqtt":
            problem = "the broker closed the connection unanswered (a port with TLS needs mqtts://)"
            setback = _Setback(problem, may_be_old=True)
        else:
            # In TLS 1.3 a client's certificate is refused only after the handshake seems done.
            problem = "the broker refused the connection just after the TLS handshake"
            setback = _Setback(problem, _CERTIFICATE, may_be_old=True)
        self._trouble(client, setback)

"""Records from an MQTT broker, and results to one."""

from __future__ import annotations

import os
import socket
import ssl
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from pyclass.errors import PyclassError
from pyclass.extras import optional
from pyclass.formats.framing import ArrivalKind
from pyclass.transports.address import PASSWORD_VARIABLE, Address
from pyclass.transports.inbox import POLL_SECONDS, Arrival, Inbox
from pyclass.transports.log import StreamLog
from pyclass.transports.retry import FIRST_DELAY, LONGEST_DELAY, cause

_KEEP_ALIVE_SECONDS = 30
_UNCONFIRMED = 1000  # results on their way to the broker
_PARTING_SECONDS = 5.0  # how long they may take once the command is told to stop


def _paho() -> Any:
    return optional("paho.mqtt.client", "mqtt", "MQTT")


def _client(address: Address, **settings: Any) -> Any:
    paho = _paho()
    client = paho.Client(paho.CallbackAPIVersion.VERSION2, **settings)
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


def would_hear(source: Address, results: Address) -> bool:
    """Whether a subscription would receive what is published to `results`."""
    same_broker = (source.host, source.port) == (results.host, results.port)
    return same_broker and bool(_paho().topic_matches_sub(source.path, results.path))


class _Link:
    """A connection that mends itself. What retrying is unlikely to cure is a `failure` at first."""

    def __init__(self, address: Address, log: StreamLog, patient: bool, **settings: Any) -> None:
        self.failure: PyclassError | None = None
        self._address, self._log, self._patient = address, log, patient
        self._has_connected = self._leaving = False
        self._client = client = _client(address, **settings)
        client.on_connect, client.on_connect_fail = self._on_connect, self._on_connect_fail
        client.on_disconnect = self._on_disconnect

    def open(self) -> None:
        try:
            self._client.connect_async(self._address.host, self._address.port, _KEEP_ALIVE_SECONDS)
        except ValueError as error:
            raise PyclassError(f"{self._address.name}: not a valid address: {error}") from error
        self._client.loop_start()

    def close(self) -> None:
        self._leaving = True
        self._client.disconnect()
        self._client.loop_stop()

    def _fail(self, problem: str) -> None:
        self.failure = PyclassError(f"{self._address.name}: {problem}")

    def _trouble(self, problem: str, remedy: str = "") -> None:
        if not self._has_connected and (remedy or not self._patient):
            self._fail(f"{problem}; {remedy or 'is the broker up?'}")
        elif not (self._leaving or self.failure):
            self._log.note(f"{self._address.name}: {problem}; trying again")

    def _on_connect(self, client: Any, userdata: Any, flags: Any, reason: Any, _: Any) -> None:
        if reason.is_failure:
            remedy = f"check the user in the URL, and the password in {PASSWORD_VARIABLE}"
            busy = reason == "Server unavailable"
            self._trouble(f"the broker refused the connection: {reason}", "" if busy else remedy)
        else:
            self._on_session(flags.session_present)
            self._has_connected = True

    def _on_session(self, remembered: bool) -> None:
        pass

    def _on_connect_fail(self, *_: Any) -> None:
        error = sys.exc_info()[1]  # paho calls this while it handles the error
        if isinstance(error, ssl.SSLCertVerificationError):
            problem = f"the broker's certificate is not trusted: {error.verify_message}"
            self._trouble(problem, "check the host name, or name its authority with ?ca=FILE")
        else:
            self._trouble(f"cannot connect: {cause(error)}")

    def _on_disconnect(self, *_: Any) -> None:
        if not self.failure:
            self._trouble("the connection was lost")


class _Subscriber(_Link):
    """The broker keeps its session, and so sends again whatever was not acknowledged."""

    def __init__(self, address: Address, patient: bool, inbox: Inbox) -> None:
        self._id = address.options.get("client") or f"pyclass{os.urandom(8).hex()}"
        settings = {"client_id": self._id, "clean_session": False, "manual_ack": True}
        super().__init__(address, inbox.log, patient, **settings)
        self._inbox, self._broker = inbox, "/".join(address.name.split("/")[:3])
        self._connection, self._lock = 0, threading.RLock()
        self._client.on_message, self._client.on_subscribe = self._on_message, self._on_subscribe

    def _on_session(self, remembered: bool) -> None:
        if self._has_connected and not remembered:
            self._log.note(
                f"{self._address.name}: the broker forgot the subscription, and any records "
                "that it held; turn on its persistence"
            )
        try:
            self._client.subscribe(self._address.path, qos=1)
        except ValueError:
            self._fail("not a valid topic; + and # stand for whole levels, and # comes last")

    def _on_subscribe(self, client: Any, userdata: Any, mid: int, reasons: Any, _: Any) -> None:
        if reasons[0].is_failure:
            self._fail("the broker refused the subscription; check the user's rights to the topic")
        else:
            self._log.note(f"subscribed to {self._address.name}")

    def _on_disconnect(self, *_: Any) -> None:
        with self._lock:
            self._connection += 1
        super()._on_disconnect()

    def _on_message(self, client: Any, userdata: Any, message: Any) -> None:
        try:
            sender = f"{self._broker}/{message.topic}"
        except UnicodeDecodeError:
            sender = self._address.name
        payload = b"" if message.retain else message.payload  # a retained message is old
        if message.qos:
            receipt = partial(self._acknowledge, self._connection, message.mid, message.qos)
            self._inbox.put(Arrival(sender, ArrivalKind.MESSAGE, payload, receipt))
        else:
            self._inbox.offer(Arrival(sender, ArrivalKind.MESSAGE, payload))

    def _acknowledge(self, connection: int, mid: int, qos: int) -> None:
        with self._lock:
            if connection == self._connection:  # on a later one, it could name another message
                self._client.ack(mid, qos)

    def close(self) -> None:
        was_connected = self._client.is_connected()
        super().close()
        if was_connected and not self._address.options.get("client"):
            self._end_session()

    def _end_session(self) -> None:
        """Nobody will come back under a made-up name, so the broker need keep nothing for it."""
        client = _client(self._address, client_id=self._id, clean_session=True)
        with suppress(OSError):
            client.connect(self._address.host, self._address.port)
            client.loop(1.0)
            client.disconnect()


def receive(address: Address, reconnect: bool, inbox: Inbox) -> None:
    subscriber = _Subscriber(address, reconnect, inbox)
    subscriber.open()
    while not inbox.released.wait(POLL_SECONDS):
        inbox.failure = inbox.failure or subscriber.failure
    subscriber.close()


class Publisher(_Link):
    def __init__(self, address: Address, log: StreamLog, stopping: Callable[[], bool]) -> None:
        if "+" in address.path or "#" in address.path:
            raise PyclassError(f"{address.name}: results need one topic; remove the wildcard")
        super().__init__(address, log, True, client_id=address.options.get("client", ""))
        self._stopping, self._confirmed = stopping, threading.Semaphore(0)
        self._client.on_publish = lambda *_: self._confirmed.release()

    def publish(self, messages: Sequence[bytes]) -> None:
        """Return once the broker has confirmed them all, however long it is away."""
        for start in range(0, len(messages), _UNCONFIRMED):
            part = messages[start : start + _UNCONFIRMED]
            for message in part:
                self._client.publish(self._address.path, message, qos=1)
            for _ in part:
                self._await_confirmation()

    def _await_confirmation(self) -> None:
        deadline = time.monotonic() + _PARTING_SECONDS
        while not self._confirmed.acquire(timeout=POLL_SECONDS):
            if self._stopping() and time.monotonic() > deadline:
                self._fail("stopped before the broker confirmed the last results")
            if self.failure:
                raise self.failure

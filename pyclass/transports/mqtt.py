"""Records from an MQTT broker, and results to one."""

import os
import re
import threading
import time
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, ClassVar

from pyclass.errors import PyclassError
from pyclass.formats.framing import ArrivalKind
from pyclass.transports.address import Address, check_names_differ, same_broker
from pyclass.transports.inbox import POLL_SECONDS, Arrival, Inbox
from pyclass.transports.log import StreamLog
from pyclass.transports.mqtt_link import Link, new_client, paho, properties

UNACKNOWLEDGED = 100  # the most messages that may repeat after a kill
UNNAMED_EXPIRY_SECONDS = 600  # for which a broker keeps the queue of a client with no name
_WINDOW = UNACKNOWLEDGED - 10  # taken ahead: paho reads a few more before it sends their receipts
_NEVER = 0xFFFFFFFF  # as an expiry
_LARGEST_IDENTIFIER = (1 << 28) - 1  # of a subscription
_LARGEST_PACKET = (1 << 28) + 4  # that MQTT can frame
_UNCONFIRMED = 1000  # results on their way to the broker
_PAHO_IN_FLIGHT = 20  # of those, how many paho sends ahead
_PARTING_SECONDS = 5.0  # how long they may take once the command is told to stop
_LAST_REPLY_SECONDS = 2.0
_SHARING = re.compile(r"^\$(share/[^/]+|queue)/")
_OLD_TOPIC = "the session's earlier subscription brought it; end that with a new ?client= name"


def _matches(subscription: str, topic: str) -> bool:
    """Tell whether a subscription covers a topic, apart from any prefix for sharing."""
    return bool(paho().topic_matches_sub(_SHARING.sub("", subscription), topic))


def would_hear(source: Address, results: Address) -> bool:
    """Tell whether a subscription would receive what is published to `results`."""
    return _matches(source.path, results.path) and same_broker(source, results)


class _Subscriber(Link):
    """A subscription in a lasting session, so the broker resends what was not acknowledged."""

    def __init__(self, address: Address, patient: bool, inbox: Inbox) -> None:
        super().__init__(address, inbox.log, patient)
        self._named = bool(address.options.get("client"))
        self._inbox, self._broker = inbox, "/".join(address.name.split("/")[:3])
        self._connection, self._lock = 0, threading.RLock()
        self._replied, self._room = threading.Event(), threading.Semaphore(_WINDOW)
        self._last: tuple[str, bytes] | None = None  # the latest message
        self._last_routes: set[tuple[int, ...]] = set()  # the subscriptions that have brought it

    def _new_client(self) -> tuple[Any, dict[str, Any]]:
        session = {} if self._version_5 else {"clean_session": False}
        client = new_client(
            self._address, self._version_5, client_id=self._id, manual_ack=True, **session
        )
        client.on_message, client.on_subscribe = self._on_message, self._on_subscribe
        client.on_unsubscribe = lambda *_: self._replied.set()
        expiry = _NEVER if self._named else UNNAMED_EXPIRY_SECONDS
        asked = properties("CONNECT", SessionExpiryInterval=expiry, ReceiveMaximum=_WINDOW)
        return client, {"clean_start": False, "properties": asked} if self._version_5 else {}

    def _on_session(self, remembered: bool, limits: Any) -> None:
        if self._has_connected.is_set() and not remembered:
            self._log.note(
                f"{self._address.name}: the broker forgot the subscription, and any records "
                "that it held; turn on its persistence"
            )
        topic, label = self._address.path, None
        if self._version_5 and getattr(limits, "SubscriptionIdentifierAvailable", True):
            number = 1 + zlib.crc32(topic.encode()) % _LARGEST_IDENTIFIER
            label = properties("SUBSCRIBE", SubscriptionIdentifier=number)
        try:
            self._client.subscribe(topic, qos=1, properties=label)
        except ValueError:
            self._fail("not a valid topic; + and # stand for whole levels, and # comes last")

    def _on_subscribe(self, client: Any, userdata: Any, mid: int, reasons: Any, _: Any) -> None:
        if reasons[0].is_failure:
            self._fail("the broker refused the subscription; check the user's rights to the topic")
            return
        if reasons[0] == "Granted QoS 0":
            self._log.remark(
                f"{self._address.name}: the broker grants only QoS 0, so records are lost while "
                "the command is cut off or too far behind; allow QoS 1 on the broker"
            )
        self._log.note(f"subscribed to {self._address.name}")

    def _on_disconnect(self, *details: Any) -> None:
        with self._lock:
            self._connection += 1
        super()._on_disconnect(*details)

    def _on_message(self, client: Any, userdata: Any, message: Any) -> None:
        try:
            sender = f"{self._broker}/{message.topic}"
            wanted = not self._named or _matches(self._address.path, message.topic)
        except UnicodeDecodeError:
            sender, wanted = self._address.name, True
        payload = b"" if self._is_copy(sender, message) else message.payload
        if payload and (message.retain or not wanted) and not self._inbox.closed.is_set():
            self._log.drop(sender, 1, "a retained message is old" if wanted else _OLD_TOPIC)
            payload = b""  # it still waits its turn to be acknowledged
        if message.qos:
            acknowledge = partial(self._acknowledge, self._connection, message.mid, message.qos)
            self._await_room()
            arrival = Arrival(sender, ArrivalKind.MESSAGE, payload, acknowledge, resent=message.dup)
            checksum = zlib.crc32(payload, zlib.crc32(sender.encode(errors="replace")))
            self._inbox.put(arrival._replace(receipt=message.mid << 32 | checksum))
        elif payload:
            self._inbox.offer(Arrival(sender, ArrivalKind.MESSAGE, payload))

    def _await_room(self) -> None:
        """Wait for room in the window, as some brokers ignore the receive maximum."""
        while not (self._inbox.closed.is_set() or self._room.acquire(timeout=POLL_SECONDS)):
            pass

    def _is_copy(self, sender: str, message: Any) -> bool:
        """Tell whether MQTT 5 is repeating a message for another of the subscriptions."""
        route = tuple(getattr(message.properties, "SubscriptionIdentifier", ()))
        if self._last == (sender, message.payload) and route not in self._last_routes:
            self._last_routes.add(route)
            return True
        self._last = None if message.retain else (sender, message.payload)
        self._last_routes = {route}
        return False

    def _acknowledge(self, connection: int, mid: int, qos: int) -> None:
        with self._lock:
            if connection == self._connection:  # on a later one, it could name another message
                self._client.ack(mid, qos)
        self._room.release()

    def close(self) -> None:
        was_connected = self._client.is_connected()
        if was_connected and self._named:
            self._await_acknowledgements()
        super().close()
        if was_connected and not self._named:
            self._end_session()

    def _await_acknowledgements(self) -> None:
        """Wait until the broker has read every acknowledgement, as closing could lose them.

        It reads in order, so its reply to a request that changes nothing shows that it has all.
        """
        self._client.unsubscribe(f"pyclass/{os.urandom(8).hex()}")
        self._replied.wait(_LAST_REPLY_SECONDS)

    def _end_session(self) -> None:
        """Have the broker drop the session of a made-up name, to which nobody will return."""
        client = new_client(self._address, self._version_5, client_id=self._id)  # a clean start
        with suppress(OSError):
            client.connect(self._address.host, self._address.port)
            client.loop(1.0)
            client.disconnect()


def receive(address: Address, reconnect: bool, inbox: Inbox) -> None:
    """Put a topic's messages in the inbox, until nothing more will be acknowledged."""
    subscriber = _Subscriber(address, reconnect, inbox)
    subscriber.open()
    while not inbox.released.wait(POLL_SECONDS):
        inbox.failure = inbox.failure or subscriber.failure
    subscriber.close()


class Publisher(Link):
    """Publishes results or events to one topic, within the broker's limits."""

    _open: ClassVar[list[Address]] = []  # results and events may each have one

    def __init__(self, address: Address, log: StreamLog, stopping: Callable[[], bool]) -> None:
        if "+" in address.path or "#" in address.path:
            raise PyclassError(f"{address.name}: results need one topic; remove the wildcard")
        for other in self._open:
            check_names_differ(other, address)
        super().__init__(address, log, True)
        self._stopping, self._confirmed = stopping, threading.Semaphore(0)
        self._at_once, self._qos, self._largest = _UNCONFIRMED, 1, _LARGEST_PACKET
        self._in_flight = 0  # This is the size of the largest packet that paho may send again.

    def open(self) -> None:
        super().open()
        self._open.append(self._address)

    def close(self) -> None:
        self._open.remove(self._address)
        super().close()

    def _new_client(self) -> tuple[Any, dict[str, Any]]:
        client = new_client(self._address, self._version_5, client_id=self._id)
        client.on_publish = self._on_publish
        return client, {}

    def _on_session(self, remembered: bool, limits: Any) -> None:
        most = getattr(limits, "ReceiveMaximum", _PAHO_IN_FLIGHT)
        self._at_once = most if most < _PAHO_IN_FLIGHT else _UNCONFIRMED
        qos = min(1, getattr(limits, "MaximumQoS", 1))
        if qos < self._qos:
            self._log.remark(
                f"{self._address.name}: the broker takes only QoS 0, so it confirms no result, "
                "and some may be lost; allow QoS 1 on the broker"
            )
        self._qos, self._largest = qos, getattr(limits, "MaximumPacketSize", _LARGEST_PACKET)
        if self._in_flight > self._largest or (self._in_flight and not qos):
            self._fail("the broker came back with limits that the last results break; start again")
        if not (self._version_5 or self._has_connected.is_set()):
            self._log.remark(
                f"{self._address.name}: the broker lacks MQTT 5, so it will not say if it refuses "
                "results; check that they arrive"
            )

    def _suspects(self) -> list[str]:
        size = f"the broker may not take a result of {self._in_flight:,} bytes"
        return super()._suspects() + [size] * bool(self._in_flight)

    def _on_publish(self, client: Any, userdata: Any, mid: int, reason: Any, _: Any) -> None:
        if reason.is_failure:
            self._fail(
                f"the broker refused a result: {reason}; check the user's rights to the topic"
            )
        elif self._in_flight:
            self._confirmed.release()

    def publish(self, messages: Sequence[bytes]) -> None:
        """Return once the broker has confirmed them all, however long it is away."""
        self._await(self._has_connected.wait)
        done = 0
        while done < len(messages):  # At QoS 0, paho neither keeps nor resends a message.
            self._await(self._is_connected)
            qos = self._qos
            part = messages[done : done + (self._at_once if qos else 1)]
            size = self._packet_size(max(map(len, part)), qos)
            if size > self._largest:
                raise PyclassError(
                    f"{self._address.name}: a result needs a packet of {size:,} bytes, and the "
                    f"broker's Maximum Packet Size is {self._largest:,}; raise that, or write "
                    "fewer columns"
                )
            self._in_flight = size if qos else 0
            sent = [self._client.publish(self._address.path, message, qos) for message in part]
            if qos:
                for _ in part:
                    self._await(self._confirmed.acquire)
            else:
                self._await(partial(_has_left, sent[0]))
            self._in_flight = 0
            if qos or not sent[0].rc:
                done += len(part)

    def _is_connected(self, timeout: float) -> bool:
        if not (connected := bool(self._client.is_connected())):
            time.sleep(timeout)
        return connected

    def _packet_size(self, n_bytes: int, qos: int) -> int:
        """Count the topic and its length, the identifier, the properties' length and the head."""
        rest = 2 + len(self._address.path.encode()) + 2 * qos + self._version_5 + n_bytes
        return 1 + -(-rest.bit_length() // 7) + rest

    def _await(self, wait: Callable[..., bool]) -> None:
        deadline = time.monotonic() + _PARTING_SECONDS
        while not wait(timeout=POLL_SECONDS):
            if self._stopping() and time.monotonic() > deadline:
                self._fail("stopped before the broker confirmed the last results")
            if self.failure:
                raise self.failure


def _has_left(message: Any, timeout: float) -> bool:
    """Tell whether a QoS 0 message has left paho's queue, either sent or lost."""
    with suppress(RuntimeError):
        message.wait_for_publish(timeout)
        return bool(message.is_published())
    return True

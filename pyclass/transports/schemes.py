"""The table of transports, and the parsing of their URLs.

To add a transport, write a module here with `receive(address, reconnect, inbox)`, and give it a
row in `TRANSPORTS`. The function runs in a thread of its own, and puts an `Arrival` in the inbox
for whatever comes, until `inbox.closed` is set. `serial.py` is the shortest example.
"""

import importlib
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple
from urllib.parse import parse_qsl, unquote, urlsplit

from pyclass.errors import PyclassError
from pyclass.transports.address import Address
from pyclass.transports.inbox import Receiver
from pyclass.transports.urls import refuse_password

_LOOPBACK = "127.0.0.1"


class Transport(NamedTuple):
    """The module that reads one scheme of URL, and the form that its URLs take."""

    module: str  # in this package; imported only when a URL needs it
    form: str  # of what follows "://": a path, or a host and port, with a path if one is shown
    options: tuple[str, ...] = ()  # that may follow "?". With "listen", it otherwise connects
    port: int | None = None  # the default


TRANSPORTS = {
    "tcp": Transport("sockets", "HOST:PORT", ("listen",)),
    "udp": Transport("sockets", "HOST:PORT"),
    "unix": Transport("sockets", "/PATH", ("listen",)),
    "mqtt": Transport("mqtt", "HOST[:PORT]/TOPIC", ("client",), 1883),
    "mqtts": Transport("mqtt", "HOST[:PORT]/TOPIC", ("client", "ca", "cert", "key"), 8883),
    "serial": Transport("serial", "/DEVICE", ("baud",)),
}


def receiver_for(address: Address, reconnect: bool) -> Receiver:
    module = importlib.import_module(f"{__package__}.{TRANSPORTS[address.scheme].module}")
    return partial(module.receive, address, reconnect)


def parse_url(url: str, listen: bool = False) -> Address:
    """Check a URL against its transport's form and options, and return its parts."""
    refuse_password(url)
    name, _, query = url.partition("?")
    scheme, _, rest = name.partition("://")
    options = dict(parse_qsl(query, keep_blank_values=True))
    if scheme not in TRANSPORTS:
        raise PyclassError(f"cannot read a {scheme} URL; use one of {', '.join(TRANSPORTS)}")
    _, form, allowed, _ = TRANSPORTS[scheme]
    if not set(options).issubset(allowed):
        raise PyclassError(f"{name}: unknown option; {scheme} takes {', '.join(allowed) or 'none'}")
    connects = "listen" in allowed and not (listen or "listen" in options)
    try:
        if not rest or not unquote(name).isprintable():
            raise ValueError(name)
        if form.startswith("/"):
            return Address(name, scheme, options, unquote(rest), connects=connects)
        return _network_address(name, scheme, options, connects)
    except ValueError:
        raise PyclassError(f"{name}: not a valid address; write {scheme}://{form}") from None


def _network_address(name: str, scheme: str, options: Mapping[str, str], connects: bool) -> Address:
    parts = urlsplit(name, allow_fragments=False)  # in a topic, # is a wildcard
    port = TRANSPORTS[scheme].port if parts.port is None else parts.port
    host, path = parts.hostname or _LOOPBACK, unquote(parts.path[1:])
    host.encode("idna")
    if port is None or bool(path) != ("/" in TRANSPORTS[scheme].form):
        raise ValueError(name)
    return Address(name, scheme, options, path, host, port, unquote(parts.username or ""), connects)

"""What a URL says."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from urllib.parse import parse_qsl, unquote, urlsplit

from pyclass.errors import PyclassError

PASSWORD_VARIABLE = "PYCLASS_MQTT_PASSWORD"
_LOOPBACK = "127.0.0.1"
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_FORMS = {  # what follows the scheme, and the options
    "tcp": ("HOST:PORT", ("listen",)),
    "udp": ("HOST:PORT", ()),
    "unix": ("/PATH", ("listen",)),
    "mqtt": ("HOST[:PORT]/TOPIC", ("client",)),
    "mqtts": ("HOST[:PORT]/TOPIC", ("client", "ca", "cert", "key")),
    "serial": ("/DEVICE", ("baud",)),
}


@dataclass(frozen=True)
class Address:
    name: str  # for messages
    scheme: str
    options: Mapping[str, str]
    path: str  # of a file, or a topic
    host: str = ""
    port: int = 0
    user: str = ""

    @property
    def connects(self) -> bool:
        """Whether it leads to one sender, whose close can end the stream."""
        return self.scheme in ("tcp", "unix") and "listen" not in self.options


def parse(url: str, listen: bool = False) -> Address:
    name, _, query = url.partition("?")
    scheme, _, rest = name.partition("://")
    options = dict(parse_qsl(query, keep_blank_values=True))
    if re.match(r"[^/:\[]*:.*@", url.partition("://")[2], re.DOTALL) or "password" in options:
        raise PyclassError(
            f"a {scheme} URL holds a password, which others could see; put it in the environment "
            f"as {PASSWORD_VARIABLE}, and write any @ in a topic as %40"
        )
    if scheme not in _FORMS:
        raise PyclassError(f"cannot read a {scheme} URL; use one of {', '.join(_FORMS)}")
    form, allowed = _FORMS[scheme]
    if not set(options).issubset(allowed):
        raise PyclassError(f"{name}: unknown option; {scheme} takes {', '.join(allowed) or 'none'}")
    if listen and "listen" in allowed:
        options["listen"] = ""
    try:
        if not rest or not unquote(name).isprintable():
            raise ValueError(name)
        if form.startswith("/"):
            return Address(name, scheme, options, unquote(rest))
        return _on_a_network(name, scheme, options)
    except ValueError:
        raise PyclassError(f"{name}: not a valid address; write {scheme}://{form}") from None


def _on_a_network(name: str, scheme: str, options: Mapping[str, str]) -> Address:
    parts = urlsplit(name, allow_fragments=False)  # in a topic, # is a wildcard
    port = _PORTS.get(scheme) if parts.port is None else parts.port
    host, topic = parts.hostname or _LOOPBACK, unquote(parts.path[1:])
    host.encode("idna")
    if port is None or bool(topic) != (scheme in _PORTS):
        raise ValueError(name)
    return Address(name, scheme, options, topic, host, port, unquote(parts.username or ""))

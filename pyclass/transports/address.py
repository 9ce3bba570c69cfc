"""What a URL says."""

import socket
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from pyclass.errors import PyclassError


@dataclass(frozen=True)
class Address:
    """A parsed URL of a source or a target."""

    name: str  # for messages
    scheme: str
    options: Mapping[str, str]
    path: str  # of a file, or a topic
    host: str = ""
    port: int = 0
    user: str = ""
    connects: bool = False  # whether it leads to one sender, whose close can end the stream


def _hosts(address: Address) -> set[object]:
    with suppress(OSError):
        return {address.host, *(found[4][0] for found in socket.getaddrinfo(address.host, None))}
    return {address.host}


def same_broker(one: Address, other: Address) -> bool:
    return one.port == other.port and (one.host == other.host or bool(_hosts(one) & _hosts(other)))


def check_names_differ(one: Address, other: Address) -> None:
    """Refuse two URLs that would use the same client name on one broker."""
    name = one.options.get("client")
    if name and name == other.options.get("client") and same_broker(one, other):
        raise PyclassError(
            f"{other.name}: {one.name} has the client name {name!r} too, and the broker would "
            "evict each in turn; give each URL its own ?client="
        )

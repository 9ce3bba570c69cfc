"""What a URL says."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

PASSWORD_VARIABLE = "PYCLASS_MQTT_PASSWORD"


@dataclass(frozen=True)
class Address:
    name: str  # for messages
    scheme: str
    options: Mapping[str, str]
    path: str  # of a file, or a topic
    host: str = ""
    port: int = 0
    user: str = ""
    connects: bool = False  # whether it leads to one sender, whose close can end the stream

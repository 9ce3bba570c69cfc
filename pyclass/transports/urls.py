"""Telling a URL from a path, and refusing one that holds a password."""

import re
from typing import Any, TypeGuard

from pyclass.errors import PyclassError

PASSWORD_VARIABLE = "PYCLASS_MQTT_PASSWORD"
_URL = re.compile(r"[A-Za-z][A-Za-z0-9+]+://")
_WEB = re.compile(r"https?://.*", re.DOTALL | re.IGNORECASE)
_WITH_PASSWORD = re.compile(
    r"://([^/:\[]*:.*@|.*[?&][\w.-]*(pass|pwd|secret|token)[\w.-]*=)", re.DOTALL | re.IGNORECASE
)


def is_url(source: Any) -> TypeGuard[str]:
    return isinstance(source, str) and _URL.match(source) is not None


def is_webhook(target: str) -> bool:
    return _WEB.match(target) is not None


def without_webhook(message: str) -> str:
    """Cut a message at any HTTP URL, since any part of one may be a secret."""
    return _WEB.sub("a URL", message)


def refuse_password(text: str) -> None:
    """Refuse text that has a URL with a password in it, without repeating any of that text."""
    if _WITH_PASSWORD.search(text):
        raise PyclassError(
            "a URL holds a password, which others could see; put it in the environment "
            f"as {PASSWORD_VARIABLE}, and write any @ in a topic as %40"
        )

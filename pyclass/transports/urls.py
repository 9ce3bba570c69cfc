"""Telling a URL from a path, and keeping a password out of messages."""

from __future__ import annotations

import re
from typing import Any, TypeGuard

_URL = re.compile(r"[A-Za-z][A-Za-z0-9+]+://")
_PASSWORD = re.compile(r"(://[^/:\[\s]*:)(?:(?!: |, ).)*@", re.DOTALL)  # within one clause


def is_url(source: Any) -> TypeGuard[str]:
    return isinstance(source, str) and _URL.match(source) is not None


def without_password(text: str) -> str:
    return _PASSWORD.sub(r"\1***@", text)

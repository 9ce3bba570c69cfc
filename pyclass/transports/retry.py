"""Connecting again, with back-off."""

import time
from collections.abc import Callable

from pyclass.errors import PyclassError
from pyclass.transports.inbox import Inbox

FIRST_DELAY, LONGEST_DELAY = 0.25, 30.0
STEADY_SECONDS = 15.0  # a connection that lasts this long starts the delays afresh


def cause(error: BaseException | None) -> str:
    """Return the system's words for an error, without its number."""
    return str(getattr(error, "strerror", None) or error)


def keep_reading(name: str, session: Callable[[], None], inbox: Inbox, reconnect: bool) -> None:
    """Run `session`, which connects and reads until the sender closes, as often as it takes."""
    delay = FIRST_DELAY
    while True:
        began, ending = time.monotonic(), "the sender closed"
        try:
            session()
        except OSError as error:
            ending = cause(error)
            if not reconnect:
                raise PyclassError(f"{name}: cannot read: {ending}; is the sender up?") from error
        if not reconnect or inbox.closed.is_set():
            return
        if time.monotonic() - began > STEADY_SECONDS:
            delay = FIRST_DELAY
        inbox.log.note(f"{name}: {ending}; trying again in {delay:g} s")
        if inbox.closed.wait(delay):
            return
        delay = min(2 * delay, LONGEST_DELAY)

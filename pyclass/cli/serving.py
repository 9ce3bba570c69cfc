"""`--serve`: the live page, the metrics and the health check. See docs/reference/serving.md."""

import gzip
import io
import logging
import re
import socket
import threading
import time
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from pyclass.cli.console import say
from pyclass.cli.metrics import Metrics
from pyclass.errors import PyclassError
from pyclass.extras import optional
from pyclass.pipeline.chunks import Chunk
from pyclass.pipeline.stage import Stage, States
from pyclass.report.timeline import Timeline
from pyclass.report.timeline_page import timeline_page
from pyclass.transports.webhook import Webhook

# Readers share the interpreter with scoring. So they are answered one at a time with a pause
# between them, and drawing gets a share of the time, which it may save up for a while.
_PAUSE, _DRAWING_SHARE, _SAVING_SECONDS = 0.05, 0.04, 30
_MOST_PAGES = 8  # These are kept for when there is no time to draw.
_MOST_CONNECTIONS, _IDLE_SECONDS = 200, 20
STALLED_SECONDS = 60
_TEXT, _HTML = "text/plain; charset=utf-8", "text/html; charset=utf-8"


class Pulse(Stage):
    """A stage that notes when the pipeline last took records, or found none to take."""

    name = "pulse"
    remembers = False

    def __init__(self) -> None:
        self.wait()

    def wait(self) -> None:
        self.last = time.monotonic()

    def step(self, chunk: Chunk, states: States) -> Chunk:
        self.wait()
        return chunk


class _Reply(NamedTuple):
    status: str
    body: bytes
    kind: str = _TEXT
    headers: tuple[tuple[str, str], ...] = ()


class Site:
    """The WSGI application behind `--serve`. It must run on one thread."""

    def __init__(
        self, timeline: Timeline, keep: Sequence[str], metrics: Metrics, pulse: Pulse
    ) -> None:
        self._timeline, self._keep, self._metrics, self._pulse = timeline, keep, metrics, pulse
        self._pages: dict[str, tuple[bytes, bytes]] = {}  # Each is plain and compressed.
        self._paid = self._answered = -float("inf")  # Drawing is paid for up to the first time.

    def __call__(self, request: dict[str, Any], start: Callable[..., object]) -> Any:
        time.sleep(max(self._answered + _PAUSE - time.monotonic(), 0))
        status, body, kind, headers = self._reply(request)
        fixed = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
        fixed |= {"Content-Type": kind, "Content-Length": str(len(body))}
        start(status, [*fixed.items(), *headers])
        self._answered = time.monotonic()
        # The server sends a file by itself, so a slow reader holds neither this thread nor a copy.
        is_head = request["REQUEST_METHOD"] == "HEAD"
        return [] if is_head else request["wsgi.file_wrapper"](io.BytesIO(body))

    def _reply(self, request: dict[str, Any]) -> _Reply:
        path = request["PATH_INFO"]
        if request["REQUEST_METHOD"] not in ("GET", "HEAD"):
            return _Reply(
                "405 Method Not Allowed", b"read-only\n", _TEXT, (("Allow", "GET, HEAD"),)
            )
        if path == "/metrics":
            return _Reply(
                "200 OK", self._metrics.text(), "text/plain; version=0.0.4; charset=utf-8"
            )
        if path == "/health":
            if time.monotonic() - self._pulse.last > STALLED_SECONDS:
                return _Reply("503 Service Unavailable", b"scoring has stalled\n")
            return _Reply("200 OK", b"ok\n")
        asked = re.search(r"(?:^|&)device=([0-9]{1,18})", request["QUERY_STRING"])
        key = asked[1] if asked else ""
        only = self._timeline.devices.get(int(key)) if key else None
        if path != "/" or (key and not only):
            return _Reply("404 Not Found", b"no such page or device\n")
        if self._paid <= (began := time.monotonic()):
            page = timeline_page(self._timeline, self._keep, is_live=True, only=only).encode()
            self._pages.pop(key, None)
            self._pages[key] = page, gzip.compress(page, 1)
            self._pages = dict([*self._pages.items()][-_MOST_PAGES:])
            cost = (time.monotonic() - began) / _DRAWING_SHARE
            self._paid = max(self._paid, began - _SAVING_SECONDS) + cost
        if key not in self._pages:
            again = ("Retry-After", "5"), ("Refresh", "5")
            return _Reply("503 Service Unavailable", b"busy; try again shortly\n", _TEXT, again)
        if "gzip" in request.get("HTTP_ACCEPT_ENCODING", ""):
            return _Reply("200 OK", self._pages[key][1], _HTML, (("Content-Encoding", "gzip"),))
        return _Reply("200 OK", self._pages[key][0], _HTML)


def _listen(address: str) -> socket.socket:
    found = re.fullmatch(r"(?:\[([\w:.%]+)\]|([\w.-]*)):([0-9]{1,5})", address)
    if not found or int(found[3]) > 65535:
        raise PyclassError("--serve takes [HOST]:PORT, such as :9100 or 0.0.0.0:9100")
    host, family = found[1] or found[2], socket.AF_INET6 if found[1] else socket.AF_INET
    try:
        return socket.create_server((host or "127.0.0.1", int(found[3])), family=family)
    except (OSError, TypeError) as error:
        raise PyclassError(f"--serve {address}: cannot listen there: {error}") from None


@contextmanager
def serving(arguments: Namespace, timeline: Timeline, webhook: Webhook | None) -> Iterator[Pulse]:
    """Serve until the block ends. The health check needs this stage in the pipeline."""
    metrics, pulse = Metrics(timeline, arguments.log, webhook), Pulse()
    optional("jinja2", "serve", "--serve")
    waitress = optional("waitress", "serve", "--serve")
    logging.getLogger("waitress").setLevel(logging.ERROR)  # A queue of readers is no fault here.
    with _listen(arguments.serve) as listener:
        channels: dict[int, Any] = {}
        server = waitress.create_server(
            Site(timeline, arguments.keep, metrics, pulse),
            channels,
            sockets=[listener],
            threads=1,
            connection_limit=_MOST_CONNECTIONS,
            channel_timeout=_IDLE_SECONDS,
            cleanup_interval=_IDLE_SECONDS // 4,
            max_request_body_size=1 << 12,
            asyncore_use_poll=True,
            log_socket_errors=False,
        )
        host, port = listener.getsockname()[:2]
        say(f"serving http://{f'[{host}]' if ':' in host else host}:{port}/")
        thread = threading.Thread(target=server.run, daemon=True)
        thread.start()
        try:
            yield pulse
        finally:
            server.trigger.pull_trigger(lambda: waitress.wasyncore.close_all(channels))
            thread.join()
            server.task_dispatcher.shutdown()
